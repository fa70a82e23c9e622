package command

import (
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A KeySpec is one of the key specifications that COMMAND gives from Redis 7.0 on.
type KeySpec struct {
	Flags []string
	Begin Begin // nil if the upstream does not know, or we do not understand it
	Find  Find  // likewise
}

// A Begin says at which word the search for keys starts: an [Index] or a [Keyword].
type Begin interface {
	// start returns an index in args that is not the command's name, or 0.
	start(args [][]byte) int
}

// A Find says which words from there on are keys: a [Range] or a [KeyCount].
type Find interface {
	// span returns the indexes of the keys, of which there are none if last < first.
	span(args [][]byte, start int) (first, last, step int)
	sound() bool
}

// An Index starts at that word.
type Index int

// A Keyword starts after that word. It is sought from word From on, or backwards if
// From is negative and so counts from the end.
type Keyword struct {
	Word string
	From int
}

// A Range ends Last words after its start. A negative Last counts from the end, or with a
// Limit above 1 from the end of that fraction of the remaining words.
type Range struct{ Last, Step, Limit int }

// A KeyCount has the number of keys CountAt words after its start, and the first key
// First words after its start.
type KeyCount struct{ CountAt, First, Step int }

// maxPosition keeps sums of the upstream's numbers from overflowing.
const maxPosition = 1 << 24

func within(n, least int) bool { return least <= n && n <= maxPosition }

func (i Index) start(args [][]byte) int {
	if i < 1 || int(i) >= len(args) {
		return 0
	}
	return int(i)
}

func (k Keyword) start(args [][]byte) int {
	i, step := max(k.From, 1), 1
	if k.From < 0 {
		i, step = len(args)+min(k.From, -2), -1
	}
	for ; 1 <= i && i < len(args)-1; i += step {
		if resp.Is(args[i], k.Word) {
			return i + 1
		}
	}
	return 0
}

func (r Range) sound() bool {
	return within(r.Last, -maxPosition) && within(r.Step, 1) && within(r.Limit, 0)
}

func (r Range) span(args [][]byte, start int) (first, last, step int) {
	if r.Last >= 0 {
		return start, min(start+r.Last, len(args)-1), r.Step
	}
	return start, start + (len(args)-start)/max(r.Limit, 1) + r.Last, r.Step
}

func (c KeyCount) sound() bool {
	return within(c.CountAt, 0) && within(c.First, 0) && within(c.Step, 1)
}

func (c KeyCount) span(args [][]byte, start int) (first, last, step int) {
	if first = start + c.First; first >= len(args) || start+c.CountAt >= len(args) {
		return 1, 0, 1
	}
	n, ok := resp.ParseInt(args[start+c.CountAt])
	if !ok || n < 1 || n-1 > int64((len(args)-1-first)/c.Step) {
		return 1, 0, 1
	}
	return first, first + int(n-1)*c.Step, c.Step
}

func (k KeySpec) has(flag string) bool {
	return slices.ContainsFunc(k.Flags, func(f string) bool { return strings.EqualFold(f, flag) })
}

func (k KeySpec) usable() bool { return k.Begin != nil && k.Find != nil && k.Find.sound() }

// A keyGroup is a usable KeySpec, with what the command does to its keys.
type keyGroup struct {
	begin  Begin
	find   Find
	action Action
}

func (k KeySpec) group(action Action) keyGroup {
	if keyword, ok := k.Begin.(Keyword); ok {
		k.Begin = Keyword{strings.ToLower(keyword.Word), keyword.From}
	}
	return keyGroup{k.Begin, k.Find, action}
}

func (g keyGroup) appendEffects(dst []Effect, args [][]byte) []Effect {
	start := g.begin.start(args)
	if start == 0 {
		return dst
	}
	first, last, step := g.find.span(args, start)
	for i := first; i <= last; i += step {
		dst = append(dst, Effect{Key: i, DB: SameDB, Action: g.action})
	}
	return dst
}
