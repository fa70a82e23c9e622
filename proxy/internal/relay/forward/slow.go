package forward

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/pipeline"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
)

// This file keeps a client that does not read its replies from costing others anything.

const maxMergedSteps = 4096

func (l *Line) hasRoom() bool {
	if (l.load.bulks != nil || l.load.kept > 0) && !l.mayAddToLoad() {
		return false
	}
	tight := l.forwarder.env.Budget.Tight()
	if !l.flow.Slow() {
		return l.queue.Admits(&l.flow) && (!tight || l.queue.Empty() || l.load.kept > smallTransaction) // it is then its turn
	}
	return !l.Lease.Backlogged(pipeline.HighWater) && l.queue.AdmitsSlow(l.client.Buffered()) &&
		(!tight || l.queue.Empty() && !l.flow.Congested() || l.client.Exceed() == budget.Granted)
}

func (l *Line) write(reply []byte) {
	if l.phase >= silenced {
		return
	}
	if len(reply) > netloop.Large { // no buffer of that size is used twice
		l.client.Give(reply)
	} else {
		l.client.Write(reply)
	}
	l.activeAt = l.forwarder.loop.Now()
	if l.flow.Wrote(len(reply), l.client.Buffered(), l.forwarder.env.Budget.Tight(), l.forwarder.loop.Now()) {
		l.NeedTick()
		l.client.Resume() // it may have to read ahead now
	}
}

// Drained is told that the client has taken all that was written to it.
func (l *Line) Drained() {
	l.resumePaused()
	if l.flow.Congested() {
		l.flow.Drained()
		if taps := l.forwarder.taps[l]; taps != nil {
			taps.Resume()
		}
		if l.Lease.Resume(); l.queue.Empty() {
			l.idle()
		}
		l.resume()
	}
}

// checkCongestion reports whether it must be called again. In a Cluster a client
// is never slow, because a request may have to be redirected and so must be kept:
// its further commands wait in its input.
func (l *Line) checkCongestion(now time.Duration) bool {
	if l.forwarder.Pool.Cluster {
		return false
	}
	slowed, undecided := l.flow.Tick(now)
	if slowed {
		l.Borrow()
		l.resume()
	}
	return undecided
}

// sheds reports whether to drop a reply from a shared connection, which cannot wait for a
// congested client. A read can simply be asked again, over a connection that can; the
// reads behind it then have to follow.
func (l *Line) sheds(r *Request, size int) bool {
	return (l.shedding || l.flow.Congested() && l.flow.Overflows(size, l.client.Buffered(), l.forwarder.env.Budget.Tight())) && !r.trip.streams &&
		r.Is(plan.Replayable) && !r.Is(plan.Barrier|plan.Migratable) && !r.own() && r.fill.followers == nil && !l.order.Writing() && !l.Closed()
}

func (l *Line) askAgain(r *Request) {
	l.shedding = true
	l.readOnOwnConn(r)
	l.advance()
}

func (l *Line) readOnOwnConn(r *Request) {
	l.Borrow()
	r.leaveCache(upstream.Own)
	r.resend(r.node())
}

// endShedding lets further requests follow once all in flight are on the client's own
// connection. They must not wait for its replies, which wait for the client.
func (l *Line) endShedding() {
	for e := range l.queue.Sent() {
		if !e.Done && !e.Request.own() {
			return
		}
	}
	for e := range l.queue.All() {
		r := e.Request
		if r.trip.detoured = false; r.Profile == l.Profile() && !r.Is(plan.Barrier) {
			r.Profile.Purpose = upstream.Own
		}
	}
	l.shedding = false
	l.order.Regroup(l.Profile().As(upstream.Own))
}

// merge sends r as part of the request before it, so that a slow client's long
// pipeline costs only its steps.
func (l *Line) merge(r *Request) bool {
	conns := l.Lease.Conns()
	if l.queue.Empty() || l.queue.Unsent() != nil || len(conns) != 1 || l.order.InDoubt() || l.load.bulks != nil {
		return false
	}
	last := l.queue.Last().Request
	if !last.plain() || !r.plain() || last.Profile != r.Profile || len(last.Steps) >= maxMergedSteps ||
		!conns[0].Extend(receiver{last}, r.Wire, len(r.Steps)) {
		return false
	}
	if r.ForgetWritten(); !r.Is(plan.Replayable) {
		l.fences.wroteElsewhere(conns[0].Node())
	}
	last.Absorb(&r.Plan)
	last.Notes.Reset() // they cannot tell its reply from the others
	last.trip.merged = true
	l.queue.Burden(len(r.Steps) * plan.StepSize)
	last.charge(len(r.Steps) * plan.StepSize)
	l.forwarder.recycle(r)
	return true
}

// plain reports whether r's reply goes to the client as it comes.
func (r *Request) plain() bool {
	return r.own() && r.Finish == nil && r.Manner == upstream.Prompt && !r.entry.Done && !r.entry.Muted && !r.fill.active() &&
		!r.Is(plan.Barrier|plan.Blocking|plan.Sweeps|plan.AnswersZero|plan.Publishes|plan.Listens|plan.Tentative|plan.Refusable)
}
