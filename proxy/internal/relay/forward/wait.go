package forward

import (
	"cmp"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// fences knows on which nodes a WAIT over the client's own connection would cover all of
// its writes; see [plan.Plan.AddFence].
type fences struct {
	needed bool                        // it has written over a connection that is not its own for good
	held   map[*upstream.Node]struct{} // since then
}

func (f *fences) wroteElsewhere(n *upstream.Node) {
	if f.needed = true; f.held != nil {
		delete(f.held, n)
	}
}

func (f *fences) cover(n *upstream.Node) bool {
	_, held := f.held[n]
	return held || !f.needed
}

func (f *fences) hold(n *upstream.Node) {
	if f.held == nil {
		f.held = make(map[*upstream.Node]struct{})
	}
	f.held[n] = struct{}{}
}

// Wait makes the request for a WAIT or WAITAOF, which claims no replica unless it covers
// the client's writes.
func (l *Line) Wait(frame []byte) *Request {
	l.Pin()
	f, r, blocks := l.forwarder, l.NewRequest(), !l.session.InTransaction()
	node := cmp.Or(l.order.WriteNode, f.Pool.NodeOf(cluster.NoSlot))
	if r.Set(plan.Blocking, blocks); f.Pool.Cluster {
		r.Node = node
	}
	if !l.fences.cover(node) {
		if blocks { // in a transaction it would come too late
			r.AddFence()
		}
		r.Finish = func(reply resp.Reply) resp.Reply {
			if !reply.IsError() && blocks && plan.FenceHeld(r.Captured, f.Pool.Cluster) {
				l.fences.hold(node)
			} else if !reply.IsError() && !l.fences.cover(node) {
				f.noisy.Warn("a client's WAIT cannot cover its earlier writes, and reports 0; see docs/commands.md")
				return plan.Unfenced(reply)
			}
			return reply
		}
	}
	r.Add(frame, plan.Answer)
	return r
}

// noteOwnWrite takes a write that was replicated for a fence.
func (l *Line) noteOwnWrite(r *Request, reply resp.Reply) {
	if n, _ := reply.Int(); l.Pinned() && !r.trip.merged && (n > 0 || string(reply) == "+OK\r\n") {
		l.fences.hold(r.finalNode(l.order.Last.Node))
	}
}
