package forward

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
)

// requestOf returns nil for a message of the proxy's own, such as a heartbeat.
func requestOf(m upstream.Message) *Request {
	rc, _ := m.Receiver.(receiver)
	return rc.Request
}

// Stalled looks for a reason why c is silent that leaves other connections free to serve.
func (o observer) Stalled(c *upstream.Conn) (excused bool) {
	if o.leaveNode(c); !c.Ready() {
		return false
	}
	// Without such a reason c may have died, and its reads must not be answered without
	// their renewals.
	key := []byte("tti:pause")
	for _, m := range slices.Backward(c.Waiting()) {
		if r := requestOf(m); r != nil && len(r.Updates) > 0 {
			key = r.KeyOf(&r.Updates[0])
		}
	}
	if excused = c.WritesPaused(key) || c.Busy(); excused {
		o.overtake(c, nil)
	}
	return excused
}

// Streaming lets other clients' reads pass the long reply. Redis has run their renewals.
func (o observer) Streaming(c *upstream.Conn) {
	if first := requestOf(c.Waiting()[0]); first != nil && first.line != nil {
		o.overtake(c, first.line)
	}
}

// leaveNode moves the commands that any node of a Cluster could answer off a silent one.
func (f *Forwarder) leaveNode(c *upstream.Conn) {
	if n := f.Pool.NodeOf(cluster.NoSlot); f.Pool.Cluster && n != c.Node() {
		f.moveReads(c, func(r *Request) bool { return r.Slot == cluster.NoSlot && r.Node == nil && !r.own() }, func(r *Request) { r.resend(n) })
	}
}

// overtake moves the reads that are stuck behind a paused write or a script to a spare
// connection. Redis would answer them, and it is only our renewals and our sharing of
// connections that hold them up. Those renewals stay where they are, and run afterwards.
func (f *Forwarder) overtake(c *upstream.Conn, except *Line) {
	if purpose := c.Profile().Purpose; purpose == upstream.Shared || purpose == upstream.Tracked {
		f.moveReads(c, func(r *Request) bool {
			return r.line != except && r.movable()
		}, func(r *Request) {
			r.leaveCache(upstream.Spare)
			f.Pool.AvoidHeldUp(c.Node(), r.Profile)
			r.resend(c.Node())
		})
	}
}

func (r *Request) movable() bool { return r.Manner != upstream.Login && !r.Is(plan.Freeform) }

func (f *Forwarder) moveReads(c *upstream.Conn, wanted func(*Request) bool, resend func(*Request)) {
	waiting := c.Waiting()
	for i := range waiting {
		r := requestOf(waiting[i])
		if r == nil || !r.mayOvertake() || r.trip.detoured && r.Is(plan.Migratable) || !wanted(r) {
			continue
		}
		rest := f.newRequest(r.Profile)
		rest.trip = trip{sentAt: r.trip.sentAt, sentMs: r.trip.sentMs, at: r.trip.at, answered: true}
		r.Abandon(&rest.Plan)
		waiting[i].Wire, waiting[i].Receiver = rest.Wire, receiver{rest}
		resend(r)
	}
}

// mayOvertake reports whether r may be sent again over another connection.
func (r *Request) mayOvertake() bool {
	writing := func(r *Request) bool { return r.line.order.Writing() }
	return r.line != nil && r.Is(plan.Replayable) && !r.trip.answered && r.line.phase == serving &&
		!writing(r) && !slices.ContainsFunc(r.fill.followers, writing)
}
