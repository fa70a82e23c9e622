package forward

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
)

// requestOf returns nil for a message of the proxy's own, such as a heartbeat.
func requestOf(m upstream.Message) *Request {
	rc, _ := m.Receiver.(receiver)
	return rc.Request
}

// overtake moves the reads that are stuck behind a write to a spare connection. During
// CLIENT PAUSE WRITE, as in a planned failover, Redis would answer them, and it is
// only our renewals and our sharing of connections that hold them up. Those renewals stay
// where they are, and run when the pause ends.
func (f *Forwarder) overtake(c *upstream.Conn) {
	if purpose := c.Profile().Purpose; !c.Ready() || purpose != upstream.Shared && purpose != upstream.Tracked {
		return
	}
	waiting := c.Waiting()
	if first := requestOf(waiting[0]); first == nil || first.Is(plan.Replayable) && first.Steps[first.trip.at].Role != plan.Renewal {
		return // Redis is not answering reads either
	}
	if !mayLeaveRenewals(c) {
		return
	}
	for i := range waiting {
		r := requestOf(waiting[i])
		if r == nil || !r.mayOvertake() {
			continue
		}
		rest := f.newRequest(r.Profile)
		rest.trip = trip{sentAt: r.trip.sentAt, sentMs: r.trip.sentMs, at: r.trip.at, answered: true}
		r.Abandon(&rest.Plan)
		waiting[i].Wire, waiting[i].Receiver = rest.Wire, receiver{rest}
		r.spoilFill()
		r.Profile.Purpose = upstream.Spare
		r.resend(c.Node())
	}
}

// mayLeaveRenewals reports whether the renewals on c will run later. If c has died
// they never will, and their reads must not be answered without them.
func mayLeaveRenewals(c *upstream.Conn) bool {
	for _, m := range c.Waiting() {
		if r := requestOf(m); r != nil && len(r.Updates) > 0 {
			return c.WritesPaused(r.KeyOf(&r.Updates[0]))
		}
	}
	return true
}

func (r *Request) mayOvertake() bool {
	writing := func(r *Request) bool { return r.line.order.Writing() }
	return r.line != nil && r.Is(plan.Replayable) && !r.Is(plan.Freeform) && !r.trip.answered && !r.trip.detoured &&
		r.Steps[0].Role != plan.Look && !writing(r) && !slices.ContainsFunc(r.fill.followers, writing)
}
