package forward

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

const (
	// After eagerHops, the nodes disagree or the slot is half moved, so each further
	// try waits for retryDelay.
	eagerHops  = 3
	retryDelay = 10 * time.Millisecond
)

var invalidateAll = []byte(">2\r\n$10\r\ninvalidate\r\n_\r\n")

// redirect is what Cluster nodes have said of a request.
type redirect struct {
	last     *cluster.Redirect
	to       *upstream.Node // where that led
	hops     int
	deadline time.Duration
	renewals []redirectedRenewal

	anchored    bool // it is an EXEC, whose WATCH cannot move with it
	loneRenewal bool // it is a renewal that was parted from its command
}

// A redirectedRenewal was turned away although its command ran.
type redirectedRenewal struct {
	step int
	to   cluster.Redirect
}

// noteRedirect returns true if the error is a redirect that will be dealt with.
func (r *Request) noteRedirect(st plan.Step, reply resp.Reply) bool {
	d, pool := cluster.ParseRedirect(reply), r.forwarder.Pool
	switch ran := !st.Queued || r.wrapping.bare; {
	case d.Kind == cluster.NoRedirect:
		if reply.HasCode("CLUSTERDOWN") {
			pool.Rediscover()
		}
		return false
	case st.Role == plan.Answer && (r.Slot == cluster.NoSlot && r.Node != nil || ran && r.Is(plan.Freeform)):
		pool.Rediscover()
		return false
	case st.Role == plan.Answer || st.Role == plan.Exec || !ran || r.redirect.loneRenewal:
		r.trip.sequel, r.redirect.last = redirected, new(d)
	case st.Role == plan.Renewal:
		r.redirect.renewals = append(r.redirect.renewals, redirectedRenewal{r.trip.at - 1, d})
	default:
		r.spoilFill()
	}
	return true
}

// redirectRenewals sends after their keys the renewals of a command that itself ran.
func (r *Request) redirectRenewals() {
	for _, turned := range r.redirect.renewals {
		alone := r.forwarder.newRequest(r.Profile.As(upstream.Shared))
		alone.RepeatRenewals(&r.Plan, []int{turned.step})
		alone.Slot, alone.trip.answered = slot.Of(alone.KeyOf(&alone.Updates[0])), true
		alone.redirect = redirect{last: &turned.to, loneRenewal: true}
		alone.follow()
	}
}

// follow sends a redirected request to where it belongs.
func (r *Request) follow() {
	f, d := r.forwarder, &r.redirect
	if d.hops++; d.hops == 1 {
		d.deadline = f.loop.Now() + f.Pool.Timeout
	}
	to, asking := f.Pool.Follow(*d.last, r.finalNode(r.node())), d.last.Kind == cluster.Ask
	r.spoilFill()
	switch {
	case d.anchored: // as if a watched key had changed, so the client starts again
		r.abort(r.Profile.Protocol.AppendNullArray(nil))
		return
	case f.loop.Now() > d.deadline:
		r.trip.at = 0 // so that its renewals count as failed
		r.abort(upstream.OwnError("the key's slot is still moving after " + f.Pool.Timeout.String()))
		return
	}
	r.Lengthen()
	r.SetAsking(asking)
	if l := r.line; l != nil && asking && l.state.Tracking.On && l.state.Protocol == resp.RESP3 {
		// ASKING cancels CLIENT CACHING, so the client must not keep what it reads.
		f.loop.Post(func() { l.Reply(invalidateAll) })
	}
	send := func() {
		if d.to = to; to == nil {
			d.to = r.node()
		}
		r.resend(d.to)
	}
	if to != nil && d.hops <= eagerHops {
		send()
		return
	}
	r.detour()
	f.loop.After(retryDelay, send)
}

func (r *Request) finalNode(first *upstream.Node) *upstream.Node {
	if r.redirect.to != nil {
		return r.redirect.to
	}
	return first
}

// Anchor notes that r, a Barrier that has just been answered, has left a WATCH or a
// subscription on its node.
func (r *Request) Anchor() { r.line.Lease.Anchor = r.finalNode(r.line.order.Last.Node) }

// StayAnchored is for an EXEC, which must run where the client's WATCH is, or not at all.
func (r *Request) StayAnchored(l *Line) { r.Node, r.redirect.anchored = l.Lease.Anchor, true }
