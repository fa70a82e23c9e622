package census

import (
	"regexp"
	"time"
)

// loginFlow is the longest that the steps of logging in, such as OAuth's state, are usually kept.
const loginFlow = 10 * time.Minute

type place struct {
	db    int
	match string
}

// A group is the keys of one pattern.
type group struct {
	place
	tally
	sense  sense
	tokens int64 // keys with a random id
	store  *store
	fits   int64 // keys that the store made
}

func (g *group) include(e entry) {
	g.add(*e.tally)
	g.sense = max(g.sense, e.sense)
	if e.token || e.store != nil {
		g.tokens += e.keys
	}
	// Laravel's logins and throttles have one pattern, and the logins decide.
	if e.store != nil && e.store != g.store && (g.store == nil || e.store.kind == Login) {
		g.store, g.fits, g.example = e.store, 0, e.example
	}
	if e.store == g.store {
		g.fits += e.keys
	}
}

// knownStore returns the store whose keys these are, or nil. Other keys may stand among its
// logins, as Laravel's cache does, unless only their form tells that they are the store's.
func (g *group) knownStore() *store {
	if g.store == nil || g.fits < g.keys && (g.store.common || g.store.kind != Login) {
		return nil
	}
	return g.store
}

// kind goes by the store, then by the pattern's words, and last by the keys' types and TTLs.
func (g *group) kind() Kind {
	random := 2*g.tokens > g.keys
	holdsLogins := 2*(g.types["string"]+g.types["hash"]+g.types["ReJSON-RL"]) > g.keys // a set is an index of them
	switch {
	case g.match == Other:
		return ""
	case g.knownStore() != nil:
		return g.store.kind
	case g.sense == lock:
		return Lock
	case g.sense == counter && (g.integers > 0 || !g.isCache()):
		return Counter
	case g.sense == oneTime, g.sense == access && random && g.ttls.None == 0 && g.ttls.Longest <= loginFlow.Milliseconds():
		return OneTime
	case holdsLogins && (g.sense == login && (random || g.keys >= minKeys) || g.sense == access && random):
		return Login
	case g.integers == g.keys && !random:
		return Counter
	case g.ttls.UpToMinute == g.keys && g.types["string"] == g.keys && !g.isCache():
		return ShortLived
	case g.integers == g.keys && g.ttls.None == g.keys:
		return Counter
	case holdsLogins && random && g.ttls.None < g.keys && !g.isCache() && !jobWords.MatchString(g.match):
		return MaybeLogin
	}
	return ""
}

var (
	cacheWord = regexp.MustCompile(`(?i)cache`)
	jobWords  = regexp.MustCompile(`(?i)job|task|queue|celery|sidekiq|resque`)
)

func (g *group) isCache() bool { return cacheWord.MatchString(g.match) }
