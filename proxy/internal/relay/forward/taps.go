package forward

import (
	"cmp"
	"slices"
	"sync"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/events"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/tap"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// Tap must precede a command that subscribes to these topics; see [tap.Set.Prepare].
func (l *Line) Tap(topics []events.Topic, then func()) (waits bool, refusal resp.Reply) {
	f := l.forwarder
	if !f.Pool.Cluster || len(topics) == 0 {
		return false, nil
	}
	if f.taps[l] == nil {
		f.taps[l] = tap.New(f.Pool, holder{l})
	}
	home := cmp.Or(l.Lease.Anchor, f.Pool.NodeOf(cluster.NoSlot))
	if l.session.InTransaction() && !l.Lease.Subscribed() { // its keys will decide
		home = nil
	}
	l.NeedTick()
	waits, refusal = f.taps[l].Prepare(topics, home, then)
	// A subscriber that keeps trying while one primary is down must not hold up writes to the others.
	if refusal != nil || waits && slices.ContainsFunc(f.Pool.Primaries(), (*upstream.Node).Failing) {
		l.StopListening()
	}
	return waits, refusal
}

// Confirmed is the Finish of a command that subscribes or unsubscribes, other than to a shard channel.
func (l *Line) Confirmed(replies resp.Reply) resp.Reply {
	if taps := l.forwarder.taps[l]; taps != nil {
		taps.Confirm(replies, l.Lease.Anchor)
		l.NeedTick()
	}
	return replies
}

// settleTaps reports whether it must be called again.
func (l *Line) settleTaps() bool {
	switch taps := l.forwarder.taps[l]; {
	case taps == nil:
	case !l.queue.Empty() || !l.queue.Open() || l.session.InTransaction():
		return taps.Unsettled()
	case !taps.Settle():
		l.closeTaps()
	}
	return false
}

func (l *Line) closeTaps() {
	if taps := l.forwarder.taps[l]; taps != nil {
		delete(l.forwarder.taps, l)
		taps.Close()
	}
}

// PrimariesChanged disconnects those who listen for events. Following the change would hide
// that they have missed the new primary's first ones.
func (o observer) PrimariesChanged() {
	for l, taps := range o.taps {
		if taps.InUse() {
			l.Lose(stats.NotPrimary)
		}
	}
}

// Configured returns what to do once a node has accepted this CONFIG SET.
func (l *Line) Configured(args [][]byte) func() {
	pool, user, flags := l.forwarder.Pool, l.user, cluster.EventFlags(args)
	if flags == nil || !pool.Cluster || l.session.InTransaction() {
		return pool.LimitsChanged
	}
	passOn := sync.OnceFunc(func() { pool.SetEventsOnReplicas(user, *flags) }) // every primary answers
	return func() {
		pool.LimitsChanged()
		passOn()
	}
}
