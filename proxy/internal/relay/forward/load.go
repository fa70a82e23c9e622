package forward

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/bulk"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// This file charges to the budget what the proxy holds for one client.

// smallTransaction is how many bytes a transaction may take without waiting for its turn.
const smallTransaction = 32 << 10

// load is what a line holds besides its requests.
type load struct {
	bulks *bulk.Table // nil unless a large command is under way
	large int         // the bytes of those commands
	kept  int         // and of the open transaction

	paused []*upstream.Conn // shared connections that wait for the client to read
	pushes []byte           // that wait for the end of a streamed reply
}

func (r *Request) charge(n int) {
	r.trip.charged += n
	r.forwarder.env.Budget.Charge(n)
}

// TakeLarge returns the form in which to plan a command that is [netloop.Large], and whose spec
// may be nil. It goes over a connection of the client's own, and the next waits until it is done.
func (l *Line) TakeLarge(cmd *resp.Command, spec *command.Spec) *resp.Command {
	if l.load.bulks == nil {
		l.load.bulks = new(bulk.Table)
	}
	size := len(cmd.Raw) + budget.PerWordPostponed*len(cmd.Args)
	l.load.large += size
	l.forwarder.env.Budget.Charge(size)
	return l.load.bulks.Lift(cmd, spec)
}

// HasLarge reports whether such a command is under way.
func (l *Line) HasLarge() bool { return l.load.bulks != nil }

// Keep charges a request that is planned for an open transaction. It returns false if there
// is no room, and the transaction must then fail.
func (l *Line) Keep(r *Request) bool {
	b, size := l.forwarder.env.Budget, r.heldBytes()
	if l.forwarder.Pool.Cluster { // EXEC will copy it
		size += len(r.Wire)
	}
	l.load.kept += size
	if b.Charge(size); l.load.kept <= smallTransaction || b.Fits(l.load.kept+l.load.large) && l.client.Exceed() != budget.Refused {
		return true
	}
	l.forwarder.env.Stats.NoRoom++
	b.Charge(-l.load.kept)
	l.load.kept = 0
	return false
}

func (l *Line) keepsCommands() bool { return l.forwarder.Pool.Cluster && l.session.InTransaction() }

func (l *Line) mayAddToLoad() bool {
	l.SettleLoad()
	return (l.load.bulks == nil || l.keepsCommands()) && (l.load.kept <= smallTransaction || l.client.Exceed() != budget.Waiting)
}

// SettleLoad lets go of what no request needs any more.
func (l *Line) SettleLoad() {
	ld := &l.load
	if ld.bulks == nil && ld.kept == 0 || !l.queue.Empty() || !l.queue.Open() || l.keepsCommands() || l.Closed() {
		return
	}
	if l.forwarder.env.Budget.Charge(-ld.large); !l.session.InTransaction() {
		l.forwarder.env.Budget.Charge(-ld.kept)
		ld.kept = 0
	}
	ld.bulks, ld.large = nil, 0
}

// dropLoad leaves the values, which a request that is redirected will need again.
func (l *Line) dropLoad() {
	l.resumePaused()
	l.forwarder.env.Budget.Charge(-l.load.large - l.load.kept)
	l.load.large, l.load.kept = 0, 0
}
