package forward

import (
	"bytes"

	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/events"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// This file keeps a client's own connections in the state that the client has asked for.

// OnOwnConn reports whether new requests take the client's own connections.
func (l *Line) OnOwnConn() bool { return l.Lease.Tenure() != upstream.Sharing }

// Pinned reports whether they always will.
func (l *Line) Pinned() bool { return l.Lease.Tenure() == upstream.Pinned }

// Borrow moves the client to connections of its own, until it has no need of them.
func (l *Line) Borrow() { l.Lease.Extend(upstream.Borrowing) }

// Pin keeps the client on connections of its own for good.
func (l *Line) Pin() {
	if !l.Pinned() && !l.session.InTransaction() { // there the introduction would be queued
		for _, c := range l.Lease.Conns() {
			l.introduce(c)
		}
	}
	l.Lease.Extend(upstream.Pinned)
}

// introduce gives a pinned connection the settings that were kept locally.
func (l *Line) introduce(c *upstream.Conn) {
	for _, frame := range l.state.Labels() {
		c.Ask(frame, nil)
	}
	if l.state.Tracking.On {
		c.Ask(l.state.Tracking.Command(), func(reply resp.Reply) { l.MustSucceed(reply) })
	}
}

// MustSucceed finishes a command that we have already acted on. If an ACL refused it,
// Redis and we disagree on the client's state for good.
func (l *Line) MustSucceed(reply resp.Reply) resp.Reply {
	if reply.IsError() {
		l.Lease.Extend(upstream.Pinned)
		l.loseSoon(stats.StateLost)
	}
	return reply
}

// User returns who the client is logged in as.
func (l *Line) User() upstream.User { return l.user }

// Apply makes a change that Redis has just accepted, which may be nil, and makes the
// client that user.
func (l *Line) Apply(user upstream.User, change connstate.Change) {
	profile, tracking := l.Profile(), l.state.Tracking
	if l.user = user; change != nil {
		l.state.Apply(change)
	}
	if noTouch := l.state.NoTouch; noTouch != profile.NoTouch {
		profile.NoTouch = noTouch
		l.Lease.SetProfile(l.Profile())
		for _, c := range l.Lease.Conns() { // a Redis before 7.2 refuses it, to no harm
			c.Ask(resp.AppendCommand(nil, "CLIENT", "NO-TOUCH", map[bool]string{true: "ON", false: "OFF"}[noTouch]), nil)
		}
	}
	now := l.state.Tracking
	if l.Profile() == profile && now.On == tracking.On && (!now.On || bytes.Equal(now.Command(), tracking.Command())) {
		return
	}
	// Its connections to other Cluster nodes have not had the change. The keys that they
	// track must not be lost unnoticed.
	if l.Lease.KeepOnly(l.order.Last.Node) && tracking.On && now.On {
		l.Lose(stats.StateLost)
	}
	l.Lease.SetProfile(l.Profile())
}

// Release leaves nothing of the client on any connection. The session must still have its
// WATCH and its transaction.
func (l *Line) Release() {
	l.flow.Share()
	l.closeTaps()
	l.Lease.Release(!l.stateful() && l.queue.Empty())
	l.caching, l.fences.held = caching{}, nil
}

func (l *Line) stateful() bool {
	return l.Pinned() || l.session.Watching() || l.session.InTransaction() && !l.forwarder.Pool.Cluster || l.Lease.Subscribed()
}

// LastConn returns the client's own connection to the node of its latest request.
func (l *Line) LastConn() *upstream.Conn {
	return l.Lease.Conn(l.order.Last.Node, l.Profile().As(upstream.Own))
}

// holder keeps the methods by which the lease reports off the Line.
type holder struct{ *Line }

func (h holder) Unsolicited(data []byte) {
	if h.Lease.Tunnel() == nil {
		data = events.Hide(data)
	}
	if first := h.queue.First(); first != nil && first.Request.trip.streams { // it comes from another node
		h.load.pushes = append(h.load.pushes, data...)
	} else if len(data) > 0 {
		h.write(data)
	}
}

func (h holder) Congested() bool { return h.flow.Congested() }
func (h holder) Writable()       { h.resume() }

func (h holder) Borrowed(c *upstream.Conn) {
	if h.Pinned() {
		h.introduce(c)
	}
}

func (h holder) Interruptible() bool {
	return !h.session.InTransaction() && h.queue.Open() && !h.caching.sent
}

func (h holder) Lost(failure upstream.Failure) {
	if failure.Kind != upstream.Refused { // else nothing was ever sent on it
		h.Lose(failure.Cause)
	}
}
