package forward

import (
	"cmp"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// An outage must look like one: when a client would have lost its connection to Redis, it
// loses its connection to us, after the replies that it is owed. That is what makes a
// library retry, subscribe again, reload its scripts and fetch a new token.
//
// So each line is attached to the connection that last served it, and shares its fate.

func (o observer) Wanted(c *upstream.Conn) bool {
	for l := range o.lines {
		if l.attached == c || l.Profile() == c.Profile() {
			return true
		}
	}
	return false
}

func (o observer) Lost(c *upstream.Conn, loss upstream.Loss) {
	if loss.InUse {
		o.env.Stats.UpstreamErrors++
	}
	if loss.InUse || loss.Last { // Redis may come back with less than it had
		o.renewals.Clear()
		o.Witness.Doubt()
	}
	if loss.Last {
		o.serverChanged()
	}
	if o.Pool.Cluster && loss.Cause == stats.NotPrimary { // its slots are served elsewhere
		return
	}
	for l := range o.lines {
		if l.sharesFate(c, loss) {
			l.Lose(loss.Cause)
		}
	}
}

// sharesFate reports whether a client with nothing in flight would have lost a connection
// of its own in the way that c was lost.
func (l *Line) sharesFate(c *upstream.Conn, loss upstream.Loss) bool {
	switch {
	case l.attached == nil || l.attached.Node() != c.Node() || l.attached != c && !loss.Last:
		return false
	case loss.Cause == stats.OutOfStep || loss.Cause == stats.Timeout:
		// It was we who closed it. But a silent server may be replaced by one without scripts.
		return loss.Cause == stats.Timeout && l.usesScripts
	case loss.Last:
		return true
	case c.Profile().Purpose == upstream.Tracked: // it is only the cache's
		return c.Sibling(l.Profile()) == nil
	}
	return !loss.Leased // which may have been closed for what its present holder did
}

func (o observer) PrimaryLeft(n *upstream.Node) {
	o.ForgetKeys()
	o.serverChanged()
	for l := range o.lines {
		if !o.Pool.Cluster && l.attached != nil && l.attached.Node() == n {
			l.Lose(stats.NotPrimary)
		}
	}
}

func (o observer) Closed(c *upstream.Conn) {
	if delete(o.sources, c); c.Tracking() == upstream.TrackingOn {
		o.Cache.Clear()
	}
	for l := range o.lines {
		if l.attached == c {
			l.attached = cmp.Or(c.Sibling(l.Profile()), c)
		}
	}
}

// UsesScripts notes that the client may count on Redis to remember a script.
func (l *Line) UsesScripts() { l.usesScripts = true }

// closeIdleClients does for each client what Redis's timeout would.
func (f *Forwarder) closeIdleClients(now time.Duration) {
	timeout := f.Pool.ClientTimeout()
	if timeout == 0 || now < f.nextIdleCheck {
		return
	}
	const grace = time.Second / 2 // Redis counts whole seconds, and so takes up to one more
	f.nextIdleCheck = now + grace/2
	for l := range f.lines {
		if l.phase == serving && now-l.activeAt > timeout+grace && l.queue.Empty() && l.queue.Open() &&
			l.client.Buffered() == 0 && len(l.Lease.Conns()) == 0 {
			l.end()
		}
	}
}

// Lose ends the client once the replies to what is in flight were sent.
func (l *Line) Lose(cause stats.DropCause) {
	if f := l.forwarder; l.phase == serving {
		f.env.Stats.DroppedClients[cause]++
		f.noisy.Warn("disconnected a client because of the upstream", zap.String("cause", stats.DropCauses[cause]))
	}
	l.end()
}

// loseSoon is Lose, clear of the present reply, for a client whose state is in doubt.
func (l *Line) loseSoon(cause stats.DropCause) { l.forwarder.loop.Post(func() { l.Lose(cause) }) }

// end lets nothing more go out: a queued command would run outside its transaction.
func (l *Line) end() {
	if l.queue.Cancel(); l.phase == serving {
		l.phase = ending
		l.client.Quit()
	}
}

// Fail answers a command that could not become a request.
func (l *Line) Fail(failure upstream.Failure) {
	if failure.Kind != upstream.Outage {
		l.Reply(failure.Reply)
	}
	if failure.Kind != upstream.Refused {
		l.Lose(failure.Cause)
	}
}

func (rc receiver) Fail(c *upstream.Conn, failure upstream.Failure) {
	switch r := rc.Request; {
	case failure.Kind == upstream.Untracked,
		failure.Kind == upstream.Outage && failure.Cause == stats.ConnectionLost && c.Profile().Purpose == upstream.Tracked && r.mayOvertake():
		r.leaveCache(upstream.Shared)
		r.resend(c.Node())
	case failure.Kind == upstream.Overflow && r.mayOvertake():
		r.line.readOnOwnConn(r)
	case failure.Kind == upstream.Refused && r.Is(plan.AnyDB) && failure.Reply.HasCode("BUSY") && r.Profile.DB != 0 && !r.own():
		r.TakeOneOffConn()
		r.resend(c.Node())
	case r.Profile.Purpose == upstream.OneOff && !r.Is(plan.AnyDB) && r.trip.at == 0 &&
		(failure.Cause == stats.LoginRefused || failure.Cause == stats.TurnedAway) && c.OpenAlternative() != nil:
		r.sendOver(c.OpenAlternative()) // a script must be killed even where no new connection gets in
	case failure.Kind == upstream.BadLogin && r.Manner == upstream.Login && !r.own():
		r.abort(failure.Reply) // it is this very password that was refused
	default:
		r.fail(failure)
	}
}

// fail ends a request that Redis will not answer.
func (r *Request) fail(failure upstream.Failure) {
	if failure.Kind != upstream.Refused || r.trip.merged {
		r.cutOff(failure)
	}
	r.abort(failure.Reply)
}

// cutOff makes r the last of its client's requests. Whether it ran is unknown, so it gets
// no reply, and nor may those after it.
func (r *Request) cutOff(failure upstream.Failure) {
	for _, follower := range r.fill.followers {
		follower.cutOff(failure)
	}
	if l := r.line; l != nil {
		r.trip.last = true
		r.entry.Muted = r.entry.Muted || failure.Kind != upstream.Unwelcome && !r.trip.answered
		l.Lose(failure.Cause)
	}
}
