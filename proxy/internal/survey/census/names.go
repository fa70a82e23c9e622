package census

import (
	"cmp"
	"slices"
	"strings"
)

const (
	// minNamedKeys is how many keys must share a name for it to be printed.
	minNamedKeys = 10
	// So many names may stand alone before an id, and still be taken for an application's
	// prefixes. Before random tokens they are sooner those of users.
	maxPrefixes, maxTokenPrefixes = 16, 2
)

// An entry is a shape with its keys.
type entry struct {
	shape
	*tally
}

// hideNames returns the shapes, with an id in place of each name that may be a user's or a token.
//
// Nothing in the word tells acme:session:* from alice:session:*. The company that it keeps does:
// an application's name has many keys, and no other word takes its place before the same rest.
func (c *Census) hideNames() []entry {
	entries := make([]entry, 0, len(c.shapes))
	for s, t := range c.shapes {
		entries = append(entries, entry{s, t})
	}
	// The order decides which example a pattern gets.
	slices.SortFunc(entries, func(a, b entry) int {
		return cmp.Or(cmp.Compare(b.keys, a.keys), strings.Compare(a.example, b.example))
	})
	for level := range maxNames {
		hideAt(level, entries)
	}
	return entries
}

// A position is a place for a name: in a database, and after certain others.
type position struct {
	db    int
	after [maxNames]name
}

// A context is a position together with what follows it.
type context struct {
	position
	rest  string
	token bool
}

type placedName struct {
	position
	text string
}

func (e *entry) contextAt(level int) context {
	c := context{position: position{db: e.db}, rest: e.rest, token: e.token && e.rest == "" && level == 0}
	copy(c.after[:], e.names[:level])
	return c
}

func hideAt(level int, entries []entry) {
	keys, rivals := make(map[placedName]int64), make(map[context]map[string]bool)
	for i := range entries {
		e := &entries[i]
		if n, c := e.names[level], e.contextAt(level); n.text != "" && !n.listed {
			keys[placedName{c.position, n.text}] += e.keys
			if rivals[c] == nil {
				rivals[c] = make(map[string]bool)
			}
			rivals[c][n.text] = true
		}
	}
	hidden := make(map[placedName]bool)
	for c, names := range rivals {
		rare := 0
		for text := range names {
			if at := (placedName{c.position, text}); keys[at] < minNamedKeys {
				hidden[at] = true
				rare++
			}
		}
		varies := len(names) > 1
		if level == 0 && c.rest == "" { // an application has several prefixes, but few that are rare
			varies = len(names) > maxPrefixes || c.token && len(names) > maxTokenPrefixes || rare >= 3 && 2*rare >= len(names)
		}
		for text := range names {
			if varies {
				hidden[placedName{c.position, text}] = true
			}
		}
	}
	for i := range entries {
		if e := &entries[i]; hidden[placedName{e.contextAt(level).position, e.names[level].text}] {
			e.hide(level)
		}
	}
}
