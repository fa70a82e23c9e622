package relay

import (
	"bytes"
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

func (rl *Relay) slotOfKey(key []byte) int {
	if !rl.cluster {
		return noSlot
	}
	return slot.Of(key)
}

// slotOf returns the slot of a call's first key, and whether all are in it.
func (rl *Relay) slotOf(c call, effects []command.Effect) (first int, same bool) {
	if !rl.cluster {
		return noSlot, true
	}
	return cluster.SlotOf(c.Args, effects)
}

// gather has send start n requests, each with the finish that it is given, and
// answers the client with what merge makes of them.
func (s *session) gather(n int, send func(i int, finish func(resp.Reply) resp.Reply), merge cluster.Merger) {
	parts := make([]resp.Reply, n)
	for i := range parts {
		send(i, func(reply resp.Reply) resp.Reply {
			parts[i] = bytes.Clone(reply)
			return nil
		})
	}
	s.conclude(func(dst []byte) []byte {
		if slices.ContainsFunc(parts, func(part resp.Reply) bool { return len(part) == 0 }) {
			return dst // the session was lost
		}
		return merge(dst, parts)
	})
}

// spread handles c and returns true if it concerns more than one Cluster node.
func (s *session) spread(c call, oneSlot bool) bool {
	switch spread := c.spec.Spread; {
	case c.spec.Name == "role": // the real reply names the replicas
		s.answer(func() []byte { return []byte(facade.Role) })
	case !oneSlot && (s.tx != nil || spread == command.OneNode):
		s.refuse(cluster.ErrCrossSlot)
	case !oneSlot:
		s.splitBySlot(c)
	default:
		return s.fanOut(c, nil)
	}
	return true
}

// fanOut handles c and returns true if every primary must run it. each, unless nil,
// rewrites their replies.
func (s *session) fanOut(c call, each func(resp.Reply) resp.Reply) bool {
	merge, nodes := cluster.FanOut(c.spec, c.Args), s.relay.primaries
	if merge == nil || !s.relay.cluster || s.tx != nil {
		return false
	}
	if len(nodes) == 0 {
		s.reply(s.relay.unmapped())
		return true
	}
	s.gather(len(nodes), func(i int, finish func(resp.Reply) resp.Reply) {
		r := s.forward(c.Raw)
		r.node, r.sweeps, r.finish = nodes[i], c.spec.Is(command.Sweeps), finish
		if each != nil {
			r.finish = func(reply resp.Reply) resp.Reply { return finish(each(reply)) }
		}
		s.submit(r)
	}, merge)
	return true
}

func (s *session) splitBySlot(c call) {
	parts, merge := cluster.Split(c.spec, c.Args)
	if parts == nil {
		s.refuse(backend.ErrArity(c.spec.Name))
		return
	}
	s.gather(len(parts), func(i int, finish func(resp.Reply) resp.Reply) { s.data(c.part(parts[i], finish)) }, merge)
}

// part returns a call like c with other words.
func (c call) part(words [][]byte, finish func(resp.Reply) resp.Reply) call {
	c.Command, c.finish = &resp.Command{Raw: resp.AppendCommand(nil, words...), Args: words}, finish
	return c
}
