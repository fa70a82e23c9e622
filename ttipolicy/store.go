package ttipolicy

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A Store names a login store whose fields and exemptions a rule takes, such as "php".
type Store string

type preset struct {
	fields []Field // idle and tombstone come before the fields that depend on them
	// exempt gives the patterns of the store's other keys, for logins that match stem and a star.
	exempt  func(stem string) []string
	scripts string // what the store runs scripts for
	endless bool   // it never checks a login's age itself
}

var (
	usualTombstone = Field{"tombstone", "5m"}
	// These stores keep an id after a miss, and their pools rule out reuse=on. A late save that
	// seemed to work would put the dead id back in the cookie, and the next login would be lost.
	keepsDeadID = preset{fields: []Field{{"tombstone", "10s"}, {"late-write", "error"}}}
)

var presets = map[Store]preset{
	"express": {fields: []Field{usualTombstone, {"ignore", "MGET"}}}, // only the listing of all logins sends MGET
	"php": {
		fields:  []Field{usualTombstone, {"reuse", "on"}},
		exempt:  func(stem string) []string { return []string{stem + "*_LOCK"} },
		scripts: "to release a session's lock, if locking is on",
	},
	"laravel": { // it saves on each request, so a read need not renew
		fields:  []Field{usualTombstone, {"reuse", "on"}, {"db", "0"}, {"ignore", "GET"}, {"deadline-below", "1m"}},
		exempt:  func(stem string) []string { return []string{stem + "session:*"} },
		scripts: "for its locks and throttles",
	},
	"symfony": {fields: []Field{usualTombstone}},
	"django":  {fields: []Field{usualTombstone}},
	"flask":   keepsDeadID,
	"rails":   {fields: []Field{usualTombstone}},
	"scs":     {fields: []Field{usualTombstone}, endless: true},
	"gorilla": keepsDeadID,
	"spring":  {fields: []Field{{"idle", "off"}, usualTombstone}, exempt: springBookkeeping},
}

func springBookkeeping(stem string) []string {
	if strings.HasSuffix(stem, "sessions:") { // the other two lie outside it
		return []string{stem + "expires:*"}
	}
	return []string{stem + "*expires:*", stem + "*expirations:*", stem + "*index:*"}
}

// StoreNames lists the values that the field store can have.
func StoreNames() (names []string) {
	for _, store := range slices.Sorted(maps.Keys(presets)) {
		names = append(names, string(store))
	}
	return names
}

// ScriptUse says what the store needs scripts for, or is empty if it needs none.
func (s Store) ScriptUse() string { return presets[s].scripts }

// NeedsMaxLife reports whether the store leaves its own limit on a login's age to the key's
// TTL, so that sliding lifts it.
func (s Store) NeedsMaxLife() bool { return presets[s].endless }

func parseStore(value string) (Store, error) {
	store := Store(strings.ToLower(value))
	if _, ok := presets[store]; !ok {
		return "", fmt.Errorf("%q is none of %s", value, strings.Join(StoreNames(), ", "))
	}
	return store, nil
}

func (s Store) sets(name string) bool {
	return slices.ContainsFunc(presets[s].fields, func(f Field) bool { return f.Name == name })
}

// applyPreset sets those of the store's fields that were not given, and can hold beside those that were.
func (r *Rule) applyPreset(given []string) {
	for _, field := range presets[r.Store].fields {
		overruled := field.Name == "ignore" && slices.Contains(r.RenewOn, strings.ToLower(field.Value))
		if slices.Contains(given, field.Name) || overruled {
			continue
		}
		if next := *r; next.set(field.Name, field.Value) == nil && next.conflict(field.Name) == nil {
			*r = next
		}
	}
}

// exemptions returns rules that leave alone the locks and indexes which the store keeps among
// its logins. They match only keys that r does, and so take none from a later rule.
func (r *Rule) exemptions() (rules []Rule) {
	exempt := presets[r.Store].exempt
	if exempt == nil {
		return nil
	}
	for _, pattern := range exempt(strings.TrimSuffix(r.Match, "*")) {
		if rule := (Rule{Match: pattern, Slack: DefaultSlack, DB: r.DB}); r.takesAll(&rule) {
			rules = append(rules, rule)
		}
	}
	return rules
}
