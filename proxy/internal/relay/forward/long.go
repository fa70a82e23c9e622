package forward

import (
	"slices"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/pipeline"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// This file passes a long reply on in pieces, no faster than its client reads.

func (rc receiver) Long(start []byte, least int) upstream.Handling {
	r := rc.Request
	st := r.Steps[r.trip.at]
	switch {
	case r.trip.sequel != completes || st.Role == plan.Ignored:
		return upstream.Dropped
	case st.Role != plan.Answer || st.Form != plan.Plain || r.line == nil || r.Is(plan.Refusable|plan.AnswersZero):
		return upstream.Gathered
	case r.line.sheds(r, least):
		r.trip.sequel = askedForAgain
		return upstream.Dropped
	case r.fill.active() && least <= netloop.Large: // it may become a copy
		return upstream.Gathered
	}
	r.dismissFollowers()
	switch converted := r.fill.protocol == resp.RESP2 && r.Profile.Protocol == resp.RESP3 && start[0] != '$'; {
	case converted || r.Finish != nil && !r.Is(plan.Filtered):
		return upstream.Copied
	case r.Finish != nil:
		return upstream.Gathered
	}
	for i := range r.Trusted { // the nulls among its elements will not be seen
		if k := &r.Trusted[i]; k.Element != plan.NoElement {
			r.forgetMissing(k.DB, r.NameOf(k), false)
		}
	}
	r.trip.streams, r.trip.answered = true, true
	return upstream.Streamed
}

// dismissFollowers has each reader of a reply that is too long to share ask for itself.
func (r *Request) dismissFollowers() {
	followers := r.fill.followers
	r.fill.followers = nil
	r.spoilFill()
	for _, follower := range followers {
		follower.fill.leader = nil
		follower.leaveCache(upstream.Shared)
		follower.resend(follower.node())
	}
}

func (rc receiver) Piece(p []byte) {
	if r := rc.Request; !r.entry.Muted && r.line.phase < silenced {
		r.emit(p)
		r.restrain()
	}
}

func (rc receiver) NoRoom() resp.Reply {
	rc.Traits &^= plan.Tentative // it has run, so the error must not have it sent again
	return rc.forwarder.noRoom()
}

func (f *Forwarder) noRoom() resp.Reply {
	f.env.Stats.NoRoom++
	f.noisy.Warn("dropped a reply for want of room", zap.Int("max-inflight", f.env.Budget.Limit()))
	return resp.AppendError(nil, backend.ErrReplyTooLarge)
}

func (r *Request) endStream() {
	l := r.line
	if r.trip.streams = false; l.queue.First() == &r.entry && l.load.pushes != nil {
		l.write(l.load.pushes)
		l.load.pushes = nil
	}
	if l.queue.Last() == &r.entry { // nothing more of the client's is on them
		l.resumePaused()
	}
}

// restrain stops reading r's connection if the client has twice as much unread as would have
// its reads asked again. A client's own connections stop by themselves.
func (r *Request) restrain() {
	l, c, b := r.line, r.trip.conn, r.forwarder.env.Budget
	if c == nil || r.own() || l.phase >= silenced || !pipeline.Excessive((l.client.Buffered()+len(r.entry.Out))/2, b.Tight()) ||
		c.Retiring() && !b.Full() && len(linesOn(c)) > 1 {
		return
	}
	if c.Pause(); !slices.Contains(l.load.paused, c) {
		l.load.paused = append(l.load.paused, c)
	}
}

func (l *Line) resumePaused() {
	if l.load.paused == nil {
		return
	}
	for _, c := range l.load.paused {
		c.Resume()
	}
	l.load.paused = nil
}

// linesOn returns the clients that are waiting for a reply over c.
func linesOn(c *upstream.Conn) map[*Line]struct{} {
	lines := make(map[*Line]struct{})
	for _, m := range c.Waiting() {
		if r := requestOf(m); r != nil && r.line != nil {
			lines[r.line] = struct{}{}
		}
	}
	return lines
}

// Paused frees the clients that are waiting behind one that does not read. Each of their reads
// takes a connection of its own, since on another shared one the same could happen again. For
// their writes, the replies ahead must be kept after all, while there is room.
func (o observer) Paused(c *upstream.Conn, overdue bool) {
	var first *Line
	if r := requestOf(c.Waiting()[0]); r != nil {
		first = r.line
	}
	o.moveReads(c, func(r *Request) bool { return r.line != first && r.movable() }, func(r *Request) { r.line.readOnOwnConn(r) })
	lines, cause := linesOn(c), (*Line)(nil)
	for l := range lines {
		if slices.Contains(l.load.paused, c) {
			cause = l
		}
	}
	switch {
	case cause == nil || len(lines) > 1 && !o.env.Budget.Full():
		c.Resume()
	case len(lines) > 1 && overdue:
		o.env.Stats.NoRoom++
		o.noisy.Warn("disconnected a client that does not read; its replies fill max-inflight, and others' writes wait behind them")
		cause.client.Abort()
	}
}
