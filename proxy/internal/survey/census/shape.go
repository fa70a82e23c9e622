package census

import (
	"slices"
	"strings"
)

const (
	maxNames = 6
	// Of a longer key only so much of the start and of the end is read.
	keyHead, keyTail = 192, 64
)

// A shape is a key without its ids. acme:session:4f9c:lock has the name acme, and the
// rest session:*:lock. The rest is always safe to print, and the names only if
// [Census.hideNames] leaves them.
type shape struct {
	db    int
	names [maxNames]name
	joint string // the punctuation between the names and the rest
	rest  string // a glob that is empty, or starts with a word of the vocabulary or of a store

	sense sense // the highest in rest
	token bool  // an id looks like a random token
	store *store
}

// A name is one of a key's first words. An id ends them, with the text "*".
type name struct {
	before, text string
	listed       bool
}

const id = "*"

// shorten replaces the middle of a long key with a byte that makes an id of it.
func shorten(key string) string {
	if len(key) <= keyHead+1+keyTail {
		return key
	}
	return key[:keyHead] + "\x00" + key[len(key)-keyTail:]
}

// shapeOf returns a shape whose pattern matches the key, and has a star.
func shapeOf(db int, key, dataType string) shape {
	s := shape{db: db}
	key = shorten(key)
	if store, lead, rest := findStore(key, dataType); store != nil {
		words, end := split(lead)
		s.store, s.joint, s.rest = store, end, rest
		if taken := s.takeNames(words, plain); taken < len(words) {
			s.names[taken].before = words[taken].before
			s.hide(taken)
		}
		return s
	}
	words, end := split(key)
	s.token = slices.ContainsFunc(words, func(w word) bool { return w.inToken })
	if len(words) == 0 {
		s.hide(0)
		return s
	}
	taken := s.takeNames(words[:len(words)-1], scope)
	if markIDs(words, taken) {
		s.takeRest(words[taken:], end)
		return s
	}
	// The key has no id, and must not be spelled out. What most likely varies becomes one.
	last := &words[len(words)-1]
	if first := s.unlistedName(); first >= 0 {
		s.hide(first)
	} else if last.sense >= counter && len(words) > 1 {
		s.hide(0)
		taken = len(words) - 1
	} else {
		last.sense = unlisted
	}
	s.takeRest(words[taken:], end)
	return s
}

// takeNames takes the first words that could be names or mean no more than highest, and
// leaves room for an id. After a word such as "user" comes whose key it is, and no name.
func (s *shape) takeNames(words []word, highest sense) (taken int) {
	scoped := true
	for _, w := range words[:min(len(words), maxNames-1)] {
		if w.inEmail || w.sense > highest || w.sense == unlisted && (!scoped || !couldBeName(w.text)) {
			break
		}
		scoped = scoped && w.sense <= scope
		s.names[taken] = name{w.before, w.text, w.sense != unlisted}
		taken++
	}
	return taken
}

func (s *shape) countNames() int {
	return slices.IndexFunc(s.names[:], func(n name) bool { return n.text == "" })
}

// markIDs takes the sense from the words after the names that may be part of an id, and
// reports whether there is any id.
func markIDs(words []word, names int) (found bool) {
	for i := names; i < len(words); i++ {
		w := &words[i]
		sure := w.amongListed || i == 0 || len(w.text) >= minSureLength && (!found || w.sense >= login)
		if w.inEmail || !sure {
			w.sense = unlisted
		}
		found = found || w.sense == unlisted
	}
	return found
}

// takeRest takes the words after the names.
func (s *shape) takeRest(words []word, end string) {
	first := slices.IndexFunc(words, func(w word) bool { return w.sense != unlisted })
	if first >= 0 {
		s.joint = words[first].before
	}
	if n := s.countNames(); n > 0 && s.names[n-1].text == id {
		s.hide(n - 1)
	} else if first != 0 {
		s.names[n].before = words[0].before
		s.hide(n)
	}
	if first < 0 {
		return
	}
	var rest strings.Builder
	inID := false
	for i, w := range words[first:] {
		switch {
		case i == 0:
			rest.WriteString(w.text)
		case w.sense == unlisted && !inID:
			rest.WriteString(escape(beforeID(w.before)) + id)
		case w.sense == unlisted:
		case inID:
			rest.WriteString(escape(afterID(w.before)) + w.text)
		default:
			rest.WriteString(escape(w.before) + w.text)
		}
		inID, s.sense = w.sense == unlisted, max(s.sense, w.sense)
	}
	if !inID {
		rest.WriteString(escape(end))
	}
	s.rest = rest.String()
}

// hide makes one id of the names from the given one on.
func (s *shape) hide(from int) {
	before := beforeID(s.names[from].before)
	if from == 0 && before != "{" {
		before = ""
	}
	clear(s.names[from:])
	s.names[from], s.joint = name{before: before, text: id}, afterID(s.joint)
}

// unlistedName returns the index of the first name that is not known to be safe, or -1.
func (s *shape) unlistedName() int {
	return slices.IndexFunc(s.names[:], func(n name) bool { return n.text != "" && n.text != id && !n.listed })
}

// pattern returns the shape's glob, or [Other] if that would hold no word.
func (s *shape) pattern() string {
	if s.names[0].text == id && s.rest == "" {
		return Other
	}
	var glob strings.Builder
	for _, n := range s.names {
		glob.WriteString(escape(n.before) + n.text)
	}
	glob.WriteString(escape(s.joint) + s.rest)
	if rest, dashed := strings.CutPrefix(glob.String(), "-"); dashed { // it would be taken for a flag
		return "?" + rest
	}
	return glob.String()
}
