package relay

import (
	"slices"
	"strconv"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// spread handles c and returns true if it is not simply for one node of the Cluster.
func (s *session) spread(c call, effects []command.Effect, oneSlot bool) bool {
	switch failure := cluster.OtherDatabase(c.spec, c.Args, effects); {
	case failure != "":
		s.fail(failure)
	case c.spec.Name == "role":
		s.answer(func() []byte { return []byte(facade.Role) })
	case oneSlot:
		return s.fanOut(c, c.finish)
	case s.tx != nil || c.spec.Spread == command.OneNode:
		s.refuse(cluster.ErrCrossSlot)
	default:
		s.splitBySlot(c)
	}
	return true
}

// fanOut handles c and returns true if every primary must run it. each, unless nil,
// rewrites their replies.
func (s *session) fanOut(c call, each forward.Finish) bool {
	pool := s.relay.Pool
	merge, nodes := cluster.FanOut(c.spec, c.Args), pool.Primaries()
	switch {
	case merge == nil || !pool.Cluster || s.tx != nil:
		return false
	case len(nodes) == 0:
		s.line.Fail(pool.Unmapped())
		return true
	}
	s.line.Gather(len(nodes), func(i int, finish forward.Finish) {
		r := s.line.Forward(c.Raw)
		if r.Node, r.Finish = nodes[i], finish; each != nil {
			r.Finish = func(reply resp.Reply) resp.Reply { return finish(each(reply)) }
		}
		if c.spec.Interrupts(c.Args) {
			r.TakeOneOffConn()
		}
		r.Set(plan.Sweeps, c.spec.Is(command.Sweeps))
		r.Set(plan.Barrier, c.unvetted && !s.line.Pinned())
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
	s.line.Gather(len(parts), func(i int, finish forward.Finish) { s.data(c.part(parts[i], finish)) }, merge)
}

func (s *session) scanCluster(c call) {
	nodes := s.relay.Pool.Primaries()
	cursor, err := strconv.ParseUint(string(c.Args[1]), 10, 64)
	if err != nil || len(nodes) == 0 {
		s.pass(c.Raw, nil) // for the error
		return
	}
	cursors := &s.relay.cursors
	place, known := cursors.Place(cursor, len(nodes))
	if !known {
		s.fail(cluster.ErrUnknownCursor)
		return
	}
	words := slices.Clone(c.Args)
	words[1] = strconv.AppendUint(nil, place.Cursor, 10)
	r := s.line.Forward(resp.AppendCommand(nil, words...))
	r.Node = nodes[place.Primary]
	r.Finish = func(reply resp.Reply) resp.Reply {
		return facade.Scan(reply, func(given uint64) uint64 { return cursors.Next(place.Primary, given, len(nodes)) })
	}
	s.submit(r)
}

// reaches reports whether a slot is on the node that has the client's watches or
// subscriptions, if it has any.
func (s *session) reaches(slot int) bool {
	lease := &s.line.Lease
	return slot == cluster.NoSlot || !s.Watching() && !lease.Subscribed() || s.relay.Pool.NodeOf(slot) == lease.Anchor
}
