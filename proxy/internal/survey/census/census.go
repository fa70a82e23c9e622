// Package census infers patterns from the names of keys, guesses what each is for, and proposes
// rules for the logins among them. It does no I/O, and its memory is bounded.
//
// Keys are credentials, so a pattern is built only of what cannot be one: the prefixes of known
// stores, words of a fixed vocabulary, and first words that many keys share. All else is a star.
package census

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	// maxShapes is how many shapes keep their names. As many again are kept without.
	maxShapes   = 10000
	maxPatterns = 200
	// minKeys is the least number of keys in a pattern of no known kind.
	minKeys = 3
)

// Other is the pattern of the keys that fit no narrower one.
const Other = "*"

// A Key is what is known of one key.
type Key struct {
	DB      int
	Name    string
	Type    string // as TYPE says it
	TTL     int64  // in milliseconds, or negative for none
	Integer bool   // Redis holds its value as a number
}

// A Kind is what a pattern's keys look like. It is empty if they look like nothing known.
type Kind string

// The kinds.
const (
	Login       Kind = "login"
	MaybeLogin  Kind = "possible login" // random ids and TTLs, under a name that says nothing
	Lock        Kind = "lock"
	Counter     Kind = "counter"
	ShortLived  Kind = "lock or counter" // by their TTLs alone
	OneTime     Kind = "one-time code or ban"
	Bookkeeping Kind = "bookkeeping" // what a store keeps beside its logins
)

// A Pattern describes the keys of one form in one database. Each key is in one pattern only.
type Pattern struct {
	Match string           `json:"pattern"`
	DB    int              `json:"db"`
	Keys  int64            `json:"keys"`
	Types map[string]int64 `json:"types"`
	TTLs  TTLs             `json:"ttls"`
	Kind  Kind             `json:"kind,omitempty"`
	Store ttipolicy.Store  `json:"store,omitempty"`
}

// Findings are the result of a census. Their lists are never nil.
type Findings struct {
	Patterns []Pattern `json:"patterns"` // by database, and then the largest first
	Rules    []string  `json:"rules"`    // in the order in which to give them; none holds a quote
	Reasons  []string  `json:"reasons"`  // one for each rule
}

// A Census counts keys by their shape. The zero value is ready to use.
type Census struct {
	shapes map[shape]*tally
	limit  int // in place of maxShapes, if set
}

// Add counts a key.
func (c *Census) Add(key Key) {
	if c.shapes == nil {
		c.shapes, c.limit = make(map[shape]*tally), cmp.Or(c.limit, maxShapes)
	}
	name := strings.Clone(shorten(key.Name)) // the shape holds parts of it
	s := shapeOf(key.DB, name, key.Type)
	if first := s.unlistedName(); c.shapes[s] == nil && len(c.shapes) >= c.limit && first >= 0 {
		s.hide(first)
	}
	if c.shapes[s] == nil && len(c.shapes) >= 2*c.limit {
		s = shape{db: key.DB}
		s.hide(0)
	}
	if c.shapes[s] == nil {
		c.shapes[s] = new(tally)
	}
	one := tally{keys: 1, types: map[string]int64{key.Type: 1}, ttls: oneTTL(key.TTL), example: name}
	if key.Integer {
		one.integers = 1
	}
	c.shapes[s].add(one)
}

// Findings returns the patterns of the keys so far, and rules for them.
func (c *Census) Findings() Findings {
	groups := c.groups()
	found := Findings{Patterns: make([]Pattern, len(groups))}
	for i, g := range groups {
		found.Patterns[i] = Pattern{Match: g.match, DB: g.db, Keys: g.keys, Types: g.types, TTLs: g.ttls, Kind: g.kind()}
		if store := g.knownStore(); store != nil {
			found.Patterns[i].Store = store.name
		}
	}
	found.Rules, found.Reasons = advise(groups)
	return found
}

// groups merges the shapes by pattern, and what is too small to list into [Other].
func (c *Census) groups() []*group {
	byPlace := make(map[place]*group)
	at := func(p place) *group {
		if byPlace[p] == nil {
			byPlace[p] = &group{place: p}
		}
		return byPlace[p]
	}
	for _, e := range c.hideNames() {
		at(place{e.db, e.pattern()}).include(e)
	}
	largestFirst := func(a, b *group) int {
		return cmp.Or(cmp.Compare(b.keys, a.keys), strings.Compare(a.match, b.match), a.db-b.db)
	}
	listed := 0
	for _, g := range slices.SortedFunc(maps.Values(byPlace), largestFirst) {
		room := maxPatterns
		if g.kind() != "" { // rules depend on these, however rare
			room *= 2
		}
		switch {
		case g.match == Other:
		case listed < room && (g.keys >= minKeys || g.store != nil || g.sense >= login):
			listed++
		default:
			at(place{g.db, Other}).add(g.tally)
			delete(byPlace, g.place)
		}
	}
	return slices.SortedFunc(maps.Values(byPlace), func(a, b *group) int {
		return cmp.Or(a.db-b.db, trueLast(a.match == Other, b.match == Other), largestFirst(a, b))
	})
}

func trueLast(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}
