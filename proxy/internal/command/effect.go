package command

import (
	"math"
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// SameDB is the DB of an Effect in the client's own database.
const SameDB = -1

// An Effect is what one call does to one key.
type Effect struct {
	Key    int // index in the arguments
	DB     int // where MOVE or COPY puts the key, or SameDB
	Action Action
	TTL    TTL
	// Inherits says that the key takes over from the Leave effect before it.
	Inherits bool
	// Receives says that what is written to the key is taken from another, and so is the only copy.
	Receives  bool
	Condition Condition
}

// A Condition says that Redis may decline a write, and how one can tell that it has not.
type Condition uint8

const (
	// Unconditional writes are a use of their key whatever comes of them.
	Unconditional Condition = iota
	// IfAbsent writes apply only by creating the key, with no TTL but one that they state.
	IfAbsent
	// IfFree writes are IfAbsent, but hand on another key's TTL. They answer 0 if declined.
	IfFree
	// IfReplaces writes leave the key no TTL but one that they state.
	IfReplaces
	// IfCounts writes keep the key's TTL, and answer 0 if declined.
	IfCounts
)

// Creates reports whether the write applies only to a key that does not exist.
func (c Condition) Creates() bool { return c == IfAbsent || c == IfFree }

// Counted reports whether only the write's reply shows that it applied.
func (c Condition) Counted() bool { return c == IfFree || c == IfCounts }

// MayNeedCap reports whether the key's TTL may have to be shortened after the call, since
// neither rewriting it nor a plain renewal would do. watching says that the client has a
// WATCH, which a renewal could abort.
func (e Effect) MayNeedCap(watching bool) bool {
	switch ttl := e.TTL; ttl.Form {
	case Absolute:
		return true
	case Relative:
		return ttl.Syntax == Opaque || ttl.Compares || ttl.MayOverflow()
	}
	return (watching || e.Condition != Unconditional) && e.TTL.Syntax != Option && Modify <= e.Action && e.Action <= Expire
}

// Effects adds to dst what a call does to each of its keys. A call with the
// wrong number of words does nothing.
func (s *Spec) Effects(dst []Effect, args [][]byte) []Effect {
	if !s.hasKeys() || !s.Accepts(len(args)) {
		return dst
	}
	if s.groups != nil {
		for _, g := range s.groups {
			dst = g.appendEffects(dst, args)
		}
		return dst
	}
	start := len(dst)
	if s.keys.target {
		dst = append(dst, Effect{Key: 1, DB: SameDB, Action: Write})
	}
	first, last := s.keys.span(args)
	if last > first {
		dst = slices.Grow(dst, (last-first)/s.keys.step+1)
	}
	for i := first; i <= last; i += s.keys.step {
		dst = append(dst, Effect{Key: i, DB: SameDB, Action: s.action})
	}
	if s.refine == nil || len(dst) == start {
		return dst
	}
	return append(dst[:start], s.refine(args, dst[start:])...)
}

type layoutKind uint8

const (
	noKeys       layoutKind = iota
	positional              // from first to last
	counted                 // the word at first says how many follow
	afterStreams            // the first half of the words after STREAMS
)

// A layout says where a command's keys are.
type layout struct {
	kind        layoutKind
	first, last int // a negative last counts from the end
	step        int
	target      bool // word 1 is written, and the span holds the sources
}

func at(first, last int) layout { return layout{kind: positional, first: first, last: last, step: 1} }
func countAt(index int) layout  { return layout{kind: counted, first: index, step: 1} }
func (l layout) every(step int) layout {
	l.step = step
	return l
}

func into(sources layout) layout {
	sources.target = true
	return sources
}

// span returns the indexes of the first and last key; last < first if none.
func (l layout) span(args [][]byte) (first, last int) {
	switch l.kind {
	case counted:
		n, ok := resp.ParseInt(args[l.first])
		if !ok || n < 1 || n > int64((len(args)-l.first-1)/l.step) {
			return 1, 0
		}
		return l.first + 1, l.first + int(n)*l.step
	case afterStreams:
		first, _ = streamOptions(args)
		return first, first + (len(args)-first)/2 - 1
	}
	if l.last < 0 {
		return l.first, len(args) + l.last
	}
	return l.first, min(l.last, len(args)-1)
}

// streamOptions reads XREAD's or XREADGROUP's options.
func streamOptions(args [][]byte) (firstKey int, blocks bool) {
	for i := 1; i < len(args); i++ {
		switch {
		case resp.Is(args[i], "streams"):
			return i + 1, blocks
		case resp.Is(args[i], "group"):
			i += 2
		case resp.Is(args[i], "block"):
			blocks = true
		}
	}
	return len(args), blocks
}

// transfers is for commands that take from one key and add to the next.
func transfers(_ [][]byte, e []Effect) []Effect {
	e[1].Action, e[1].Receives = Write, true
	return e
}

func renames(_ [][]byte, e []Effect) []Effect {
	e[1].Action, e[1].Inherits, e[1].Receives = Write, true, true
	return e
}

func renamesIfFree(args [][]byte, e []Effect) []Effect {
	e[1].Condition = IfFree
	return renames(args, e)
}

// conditional is for commands whose every call has that condition.
func conditional(c Condition) func([][]byte, []Effect) []Effect {
	return func(_ [][]byte, e []Effect) []Effect {
		for i := range e {
			e[i].Condition = c
		}
		return e
	}
}

// unlessReplacing returns c unless options holds REPLACE.
func unlessReplacing(options [][]byte, c Condition) Condition {
	if slices.ContainsFunc(options, func(word []byte) bool { return resp.Is(word, "replace") }) {
		return Unconditional
	}
	return c
}

func moves(args [][]byte, e []Effect) []Effect {
	db, ok := parseDB(args[2])
	if !ok {
		return nil
	}
	return append(e, Effect{Key: 1, DB: db, Action: Write, Inherits: true, Receives: true, Condition: unlessReplacing(args[3:], IfFree)})
}

func copies(args [][]byte, e []Effect) []Effect {
	e[1].Action, e[1].Condition = Write, unlessReplacing(args[3:], IfFree)
	for i := 3; i+1 < len(args); i++ {
		if db, ok := parseDB(args[i+1]); ok && resp.Is(args[i], "db") {
			e[1].DB = db
		}
	}
	return e
}

func parseDB(arg []byte) (int, bool) {
	db, ok := resp.ParseInt(arg)
	return int(db), ok && db >= 0 && db <= math.MaxInt32
}

// stores is for commands that write to the key after a STORE option. Their
// options start at word from; those of SORT named in skip take a pattern, which
// could itself be the word "store".
func stores(from int, skip ...string) func([][]byte, []Effect) []Effect {
	return func(args [][]byte, e []Effect) []Effect {
		for i := from; i+1 < len(args); i++ {
			if resp.Is(args[i], "store") || resp.Is(args[i], "storedist") {
				i++
				e = append(e[:1], Effect{Key: i, DB: SameDB, Action: Write})
				continue
			}
			for _, option := range skip {
				if resp.Is(args[i], option) {
					i++
					break
				}
			}
		}
		return e
	}
}

// migrates finds MIGRATE's keys, which follow KEYS if the key argument is empty.
func migrates(args [][]byte, e []Effect) []Effect {
	if len(args[3]) > 0 {
		return e
	}
	for i := 6; i < len(args); i++ {
		switch {
		case resp.Is(args[i], "auth"):
			i++
		case resp.Is(args[i], "auth2"):
			i += 2
		case resp.Is(args[i], "keys"):
			e = e[:0]
			for i++; i < len(args); i++ {
				e = append(e, Effect{Key: i, DB: SameDB, Action: Delete})
			}
		}
	}
	return e
}

// combines is for BITOP, whose first key is its target.
func combines(_ [][]byte, e []Effect) []Effect {
	e[0].Action = Write
	return e
}
