// Package cluster decides how commands meet a Redis Cluster: where a slot lives, what
// a redirect says, and how a command is split over nodes and its replies are merged.
package cluster

import (
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

// NoSlot is the slot of a command without keys, and of any outside a Cluster.
const NoSlot = -1

// ErrCrossSlot is Redis's refusal of a command whose keys are in several slots.
const ErrCrossSlot = "CROSSSLOT Keys in request don't hash to the same slot"

// SlotOf returns the slot of a call's first key, and whether all are in it.
func SlotOf(args [][]byte, effects []command.Effect) (first int, same bool) {
	if len(effects) == 0 {
		return NoSlot, true
	}
	first = slot.Of(args[effects[0].Key])
	return first, !slices.ContainsFunc(effects[1:], func(e command.Effect) bool { return slot.Of(args[e.Key]) != first })
}

// A Map knows the node of each slot. The zero value knows none.
type Map[Node comparable] struct{ owners []Node }

// Assign gives n the slots from first to last, and reports whether that is news.
func (m *Map[Node]) Assign(first, last int, n Node) (changed bool) {
	if m.owners == nil {
		m.owners = make([]Node, slot.Count)
	}
	for s := first; s <= last; s++ {
		changed = changed || m.owners[s] != n
		m.owners[s] = n
	}
	return changed
}

// Owner returns the node of slot s, or the zero Node.
func (m *Map[Node]) Owner(s int) (n Node) {
	if s == NoSlot || m.owners == nil {
		return n
	}
	return m.owners[s]
}

// OtherDatabase returns the error for a call that needs a database other than 0, or "".
// Valkey 9 can be set to allow those, so the nodes cannot be left to refuse them.
func OtherDatabase(spec *command.Spec, args [][]byte, effects []command.Effect) (failure string) {
	switch {
	case spec.Name == "move" || spec.Name == "swapdb":
		return "ERR " + strings.ToUpper(spec.Name) + " is not allowed in cluster mode"
	case spec.Name == "copy" && len(effects) > 1 && effects[1].DB > 0:
		return "ERR Copying to another database is not allowed in cluster mode"
	case spec.Role == command.Select:
		if db, ok := resp.ParseInt(args[1]); ok && db != 0 {
			return "ERR SELECT is not allowed in cluster mode"
		}
	}
	return ""
}
