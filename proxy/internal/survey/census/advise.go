package census

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A proposal is a rule, and the group that called for it.
type proposal struct {
	text  string
	rule  ttipolicy.Rule
	group *group
}

type proposals []proposal

// with returns the list with one more rule at its end, unless that rule could never apply.
func (list proposals) with(g *group, fields string) proposals {
	text := g.match + " " + fields
	rule, err := ttipolicy.ParseRule(text)
	if err != nil {
		return list
	}
	longer := append(slices.Clip(list), proposal{text, rule, g})
	if set := longer.set(); set.HiddenBy(set.Len()-1) >= 0 {
		return list
	}
	return longer
}

func (list proposals) set() *ttipolicy.Set {
	rules := make([]ttipolicy.Rule, len(list))
	for i, p := range list {
		rules[i] = p.rule
	}
	return ttipolicy.NewSet(rules...)
}

// takes judges by the group's example.
func (p proposal) takes(g *group) bool {
	return (p.rule.DB == ttipolicy.AnyDB || p.rule.DB == g.db) && ttipolicy.Match([]byte(p.rule.Match), []byte(g.example))
}

// advise proposes rules that shorten no key's life.
//
// So no rule has a fixed window or a max-life. A TTL shows only what is left of it, and a sample
// can miss the few logins that were given a longer one. idle=auto needs neither: it leaves a key
// alone until the application sets its TTL, and then renews that same TTL.
func advise(groups []*group) (rules, reasons []string) {
	// Stores come first, the narrowest ahead. Otherwise a wide rule saves the narrow ones.
	groups = slices.SortedStableFunc(slices.Values(groups), func(a, b *group) int {
		if a.knownStore() != nil && b.knownStore() != nil {
			return len(b.match) - len(a.match)
		}
		return cmp.Or(trueLast(a.knownStore() == nil, b.knownStore() == nil), len(a.match)-len(b.match))
	})
	logins := ofKind(groups, Login)
	if len(logins) == 0 {
		logins = ofKind(groups, MaybeLogin)
	}
	var sliding, exempt proposals
	for _, g := range logins {
		sliding = sliding.with(g, loginFields(g, logins))
	}
	for _, g := range ofKind(groups, Lock, Counter, ShortLived, OneTime, Bookkeeping) {
		if !slices.ContainsFunc(sliding, func(p proposal) bool { return p.takes(g) }) {
			continue
		}
		for _, fields := range []string{"idle=off", fmt.Sprintf("idle=off db=%d", g.db)} {
			if alone := (proposals{}).with(g, fields); len(alone) > 0 && !slices.ContainsFunc(logins, alone[0].takes) {
				exempt = exempt.with(g, fields)
				break
			}
		}
	}
	rules, reasons = []string{}, []string{}
	for _, p := range exempt {
		rules = append(rules, p.text)
		reasons = append(reasons, fmt.Sprintf("These keys (%s) must end on time, and a later rule would make them slide.", p.group.kind()))
	}
	for _, p := range sliding {
		var taken tally
		logins = slices.DeleteFunc(logins, func(g *group) bool {
			if p.takes(g) {
				taken.add(g.tally)
			}
			return p.takes(g)
		})
		rules, reasons = append(rules, p.text), append(reasons, p.reason(taken))
	}
	return rules, reasons
}

func ofKind(groups []*group, kinds ...Kind) []*group {
	return slices.DeleteFunc(slices.Clone(groups), func(g *group) bool { return !slices.Contains(kinds, g.kind()) })
}

// loginFields names the store only where it is sure, since the wrong store's tombstone could drop a login.
func loginFields(g *group, logins []*group) string {
	store := g.knownStore()
	foreign := func(other *group) bool {
		return other.knownStore() != store && ttipolicy.Match([]byte(g.match), []byte(other.example))
	}
	switch {
	case store == nil || store.common && slices.ContainsFunc(logins, foreign):
		return "idle=auto"
	case store.name == "spring":
		return "store=spring"
	case store.name == "laravel" && g.db != 0:
		return fmt.Sprintf("store=laravel idle=auto db=%d", g.db)
	}
	return fmt.Sprintf("store=%s idle=auto", store.name)
}

// reason explains a rule for logins, which takes the given ones.
func (p proposal) reason(taken tally) string {
	if p.rule.Mode == ttipolicy.Off {
		return "This store renews its logins itself, so the rule only keeps a late save from undoing a logout."
	}
	var sentences []string
	say := func(when bool, format string, args ...any) {
		if when {
			sentences = append(sentences, fmt.Sprintf(format, args...))
		}
	}
	ttls := taken.ttls
	shortest, longest := roughly(ttls.Shortest), roughly(ttls.Longest)
	say(p.group.kind() == MaybeLogin, "Only their random ids suggest logins, so leave this rule out if they are something else.")
	say(ttls.Longest > 0 && shortest == longest, "The TTLs are about %s, and idle=auto also spares any longer ones that the sample missed.", longest)
	say(shortest != longest, "The TTLs run from %s to %s, so a fixed window could cut the longest logins short.", shortest, longest)
	say(ttls.None > 0, "%d of %d keys have no TTL, and idle=auto gives them none; to end them when unused, choose a window such as idle=30d.",
		ttls.None, taken.keys)
	say(taken.integers > 0 && taken.integers < taken.keys, "%d of %d values are integers. If they are counters, this rule would keep them from "+
		"ever ending, so narrow it or exempt them first.", taken.integers, taken.keys)
	say(p.rule.Store.NeedsMaxLife(), "Add max-life with the store's Lifetime, which it does not check itself.")
	say(p.rule.Store != "" && p.group.fits < p.group.keys, "Cached values or throttles share this pattern; move them to another database first.")
	say(p.rule.Store != "" && p.group.store.common, "Only the form of the keys suggests this store, so remove store=%s if you use another. "+
		"It drops a write to a key that was just deleted; a dry run counts those.", p.rule.Store)
	return strings.Join(sentences, " ")
}

// roughly writes a TTL of so many milliseconds in one unit, rounded up: 24m, 14d.
func roughly(ms int64) string {
	unit, symbol := time.Second, "s"
	switch {
	case ms > 2*day.Milliseconds():
		unit, symbol = day, "d"
	case ms > 2*time.Hour.Milliseconds():
		unit, symbol = time.Hour, "h"
	case ms > 2*time.Minute.Milliseconds():
		unit, symbol = time.Minute, "m"
	}
	return fmt.Sprint((ms-1)/unit.Milliseconds()+1, symbol)
}
