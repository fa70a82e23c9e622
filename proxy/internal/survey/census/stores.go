package census

import (
	"regexp"
	"strings"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A store is one kind of key that a login store makes.
type store struct {
	name ttipolicy.Store
	kind Kind
	// key matches from the store's prefix to the key's end. The first group is that prefix, and
	// a second is a part of it that the application chose.
	key *regexp.Regexp
	ids string // the glob for what follows the prefix
	// common says that other applications choose the prefix too, so that only a string with an
	// id of the right form is the store's.
	common bool
}

// The prefix is APP_database_APP_cache: in Laravel 8. Later versions vary it, or end it early.
const laravelPrefix = `([_-]database[_-](?:([a-z0-9_-]*)cache[_-]?:?)?)`

// stores is searched in order.
var stores = []store{
	{name: "php", kind: Lock, key: regexp.MustCompile(`(?s)(PHPREDIS_SESSION:).+_LOCK$`), ids: "*_LOCK"},
	{name: "php", kind: Login, key: regexp.MustCompile(`(?s)(PHPREDIS_SESSION:).`), ids: "*"},
	{name: "django", kind: Bookkeeping, key: regexp.MustCompile(`(:\d{1,3}:django\.contrib\.sessions\.cached_db)\w{32}$`), ids: "*"},
	{name: "django", kind: Login, key: regexp.MustCompile(`(?s)(:\d{1,3}:django\.contrib\.sessions\.cache).`), ids: "*"},
	{name: "django", kind: Login, key: regexp.MustCompile(`(?s)(django\.contrib\.sessions\.cache).`), ids: "*"},
	{name: "laravel", kind: Lock, key: regexp.MustCompile(laravelPrefix + `session:[0-9A-Za-z]{40}$`), ids: "session:*"},
	{name: "laravel", kind: Counter, key: regexp.MustCompile(laravelPrefix + `[0-9a-f]{40}:timer$`), ids: "*:timer"},
	{name: "laravel", kind: Counter, key: regexp.MustCompile(laravelPrefix + `[0-9a-f]{40}$`), ids: "*"},
	{name: "laravel", kind: Login, key: regexp.MustCompile(laravelPrefix + `[0-9A-Za-z]{40}$`), ids: "*"},
	{name: "symfony", kind: Login, key: regexp.MustCompile(`(sf_s)[0-9A-Za-z,-]{20,}$`), ids: "*"},
	{name: "rails", kind: Login, key: regexp.MustCompile(`(?s)(rack:session:).`), ids: "*"},
	{name: "scs", kind: Login, key: regexp.MustCompile(`(?s)(scs:session:).`), ids: "*"},
	{name: "spring", kind: Bookkeeping, key: regexp.MustCompile(`(?s)(spring:session:(?:sessions:expires|expirations|index):).`), ids: "*"},
	{name: "spring", kind: Login, key: regexp.MustCompile(`(?s)(spring:session:sessions:).`), ids: "*"},
	{name: "express", kind: Login, key: regexp.MustCompile(`^(sess:)[\w-]{32}$`), ids: "*", common: true},
	{name: "flask", kind: Login, key: regexp.MustCompile(`^(session:)(?:[0-9a-f]{8}-[0-9a-f-]{27}|[\w-]{43})$`), ids: "*", common: true},
	{name: "gorilla", kind: Login, key: regexp.MustCompile(`^(session_)[A-Z2-7]{52}$`), ids: "*", common: true},
}

// findStore returns the store that made a key, if any did, with the text before the store's
// prefix and a glob for all from there on.
func findStore(key, dataType string) (found *store, lead, rest string) {
	for i := range stores {
		s := &stores[i]
		at := s.key.FindStringSubmatchIndex(key)
		if at == nil || s.common && dataType != "string" {
			continue
		}
		prefix := key[at[2]:at[3]]
		if len(at) > 4 && at[4] < at[5] && strings.TrimRight(key[at[4]:at[5]], "_-") != string(s.name) {
			prefix = key[at[2]:at[4]] + id + key[at[5]:at[3]]
		}
		return s, key[:at[2]], prefix + s.ids
	}
	return nil, "", ""
}
