package relay

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// This file hides that the upstream is sharded where a client could otherwise tell.

// slotting says whether an upstream with one address keeps transactions to one slot, as a
// sharded Redis Software does. It runs MSET across slots, but not inside our MULTI.
type slotting uint8

const (
	slotsUnknown slotting = iota
	noSlots
	slotsInMulti
)

// sendAcrossSlots sends a command of several keys to such a server, or one that may be.
func (s *session) sendAcrossSlots(c call, effects []command.Effect) {
	rl := s.relay
	if _, oneSlot := cluster.SlotOf(c.Args, effects); oneSlot || c.spec.Spread == command.OneNode || !c.spec.Is(command.Writes) ||
		!slices.ContainsFunc(effects, func(e command.Effect) bool {
			k := rl.keys.Find(s.state.DB, c.Args[e.Key])
			return k.Scripted() || k.Slides() && e.Action == command.Write
		}) {
		s.send(c, effects, cluster.NoSlot)
		return
	}
	if rl.slots == slotsInMulti {
		s.splitBySlot(c)
		return
	}
	s.send(s.retryAfter(c, func(reply resp.Reply) bool {
		if reply.HasCode("CROSSSLOT") && !rl.Pool.IsClusterNode() {
			rl.slots = slotsInMulti
		} else if !reply.IsError() && c.spec.Is(command.Grows) { // another may have run without our MULTI
			rl.slots = noSlots
		}
		return rl.slots == slotsInMulti && reply.HasCode("CROSSSLOT")
	}, s.splitBySlot), effects, cluster.NoSlot)
}

// withScript lets an EVALSHA run on a Cluster node that has yet to see its script.
func (s *session) withScript(c call) call {
	scripts := &s.relay.scripts
	scripts.Note(c.spec.Name, c.Args)
	words := scripts.WithText(c.spec.Name, c.Args)
	switch {
	case words == nil || c.finish != nil:
		return c
	case s.tx != nil: // there it could not be sent again
		return c.part(words, nil)
	}
	return s.retryAfter(c, func(reply resp.Reply) bool { return reply.HasCode("NOSCRIPT") }, func(c call) {
		if words := scripts.WithText(c.spec.Name, c.Args); words != nil {
			c = c.part(words, nil)
		}
		effects, slot, _ := s.relay.locate(c)
		s.send(c, effects, slot)
	})
}
