package forward

import (
	"bytes"
	"slices"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/pipeline"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A Session is what turns a client's commands into the requests of its Line.
type Session interface {
	// InTransaction reports whether MULTI has yet to meet its EXEC.
	InTransaction() bool
	// Watching reports whether the client has a WATCH.
	Watching() bool
	// Idle says that every reply has been written.
	Idle()
	// Tick is called after [Line.NeedTick], for as long as it returns true.
	Tick(now time.Duration) (again bool)
}

// A phase is how near a line is to its end.
type phase uint8

const (
	serving  phase = iota
	ending         // it sends nothing more, and the client gets the replies that it is owed
	silenced       // a reply is missing, so no later one may be written
	closed
)

// caching is where a tracking client stands with CLIENT CACHING, which holds for its next command.
type caching struct {
	sent   bool
	prefix []byte // in a Cluster it is kept, to go to that command's node
}

type route = pipeline.Route[upstream.Profile, *upstream.Node]

// A Line is one client's requests, and the connections that it has to itself.
type Line struct {
	Lease     upstream.Lease
	Sightings lifetime.Sightings

	forwarder *Forwarder
	client    backend.Client
	session   Session
	state     *connstate.State
	user      upstream.User
	sender    audit.Sender

	queue pipeline.Queue[Request]
	order pipeline.Order[upstream.Profile, *upstream.Node]
	flow  pipeline.Flow
	load  load

	phase       phase
	attached    *upstream.Conn // that last served it
	activeAt    time.Duration
	caching     caching
	fences      fences
	usesScripts bool
	shedding    bool // see sheds
	mixes       bool // see TakesShortcuts
	wanted      bool // the client waits for Resume

}

// NewLine starts the line of a client whose settings are state. It takes no command until
// the pool has found out whether Redis wants a password.
func (f *Forwarder) NewLine(client backend.Client, session Session, state *connstate.State) *Line {
	f.lastSender++
	l := &Line{forwarder: f, client: client, session: session, state: state, sender: f.lastSender, flow: pipeline.NewFlow()}
	f.lines[l], l.activeAt = struct{}{}, f.loop.Now()
	if l.Lease = f.Pool.NewLease(holder{l}); f.Pool.Starting(l.Unhold) {
		l.Hold()
	}
	return l
}

// Ready reports whether the client's next command may be handled. If not, the client
// is resumed once it may.
func (l *Line) Ready() bool {
	ready := l.queue.Open() && l.hasRoom()
	l.wanted = l.wanted || !ready
	return ready
}

// Idle reports whether no reply is owed.
func (l *Line) Idle() bool { return l.queue.Empty() || l.phase == silenced }

// ResumeOnProgress has the client resumed when a reply is written or a hold ends.
func (l *Line) ResumeOnProgress() { l.wanted = true }

// Blocked reports whether the next reply waits for another client's doing.
func (l *Line) Blocked() bool {
	first := l.queue.First()
	return first != nil && first.Request.Is(plan.Blocking) && !first.Request.trip.answered
}

// Hold takes no further command until Unhold.
func (l *Line) Hold() { l.queue.Hold() }

// Unhold undoes one Hold.
func (l *Line) Unhold() {
	l.queue.Unhold()
	l.resume()
}

func (l *Line) resume() {
	if l.wanted && !l.Closed() {
		l.wanted = false
		l.client.Resume()
	}
}

// Closed reports whether the client has gone.
func (l *Line) Closed() bool { return l.phase == closed }

// Serving reports whether the client's commands may still be sent.
func (l *Line) Serving() bool { return l.phase == serving }

// Close leaves nothing of the client on any connection. What is in flight on shared ones
// ends by itself.
func (l *Line) Close() {
	l.phase = closed
	delete(l.forwarder.lines, l)
	l.StopListening()
	delete(l.forwarder.needsTick, l)
	l.queue.Cancel()
	l.Release()
	l.dropLoad()
	l.advance()
}

// NeedTick has the session's Tick called.
func (l *Line) NeedTick() {
	if !l.Closed() {
		l.forwarder.needsTick[l] = struct{}{}
	}
}

func (l *Line) tick(now time.Duration) {
	if congested, waiting, unsettled := l.checkCongestion(now), l.session.Tick(now), l.settleTaps(); !congested && !waiting && !unsettled {
		delete(l.forwarder.needsTick, l)
	}
}

// Profile returns the shared connections that suit the client.
func (l *Line) Profile() upstream.Profile {
	return upstream.Profile{User: l.user, DB: l.state.DB, Protocol: l.state.Protocol, NoTouch: l.state.NoTouch}
}

// NewRequest starts a request for the connections that the client is using.
func (l *Line) NewRequest() *Request {
	r := l.forwarder.newRequest(l.Profile())
	if l.forwarder.Pool.Crowded() {
		l.Borrow()
	}
	if r.entry.Muted = l.state.Muted(); l.OnOwnConn() {
		r.Profile.Purpose = upstream.Own
	}
	return r
}

// Forward makes a request of a command to which no rule applies.
func (l *Line) Forward(frame []byte) *Request {
	r := l.NewRequest()
	r.Add(frame, plan.Answer)
	return r
}

// KeepCaching has a CLIENT CACHING go before the next command, to whichever node that takes.
func (l *Line) KeepCaching(frame []byte) { l.caching.prefix = bytes.Clone(frame) }

// SentCaching notes that the command just submitted is a CLIENT CACHING.
func (l *Line) SentCaching() { l.caching.sent = true }

// Submit is Enqueue for the client's command itself.
func (l *Line) Submit(r *Request) {
	if l.caching.prefix != nil && r.Manner == upstream.Prompt {
		r.Prepend(l.caching.prefix)
	}
	l.caching = caching{}
	l.Enqueue(r)
}

// Enqueue sends r as soon as it cannot overtake the client's earlier requests.
func (l *Line) Enqueue(r *Request) {
	if r.Is(plan.OffOwnConn) {
		r.Profile.Purpose = upstream.Shared
	}
	if l.flow.Slow() && l.phase == serving && l.merge(r) {
		return
	}
	if r.line, r.trip.gateStamp, l.activeAt = l, l.forwarder.gate.Stamp, l.forwarder.loop.Now(); l.phase != serving {
		r.entry.Done, r.entry.Muted = true, true
	}
	if r.charge(r.heldBytes() + len(r.entry.Out)); l.load.kept > 0 && !l.session.InTransaction() {
		r.trip.charged, l.load.kept = r.trip.charged+l.load.kept, 0 // it ends the transaction
	}
	l.queue.Push(&r.entry, len(r.Wire), r.Is(plan.Barrier))
	l.advance()
}

// Reply answers without asking Redis, in turn.
func (l *Line) Reply(reply []byte) {
	switch {
	case l.state.Muted():
	case l.queue.Empty():
		l.write(reply)
	default:
		r := l.NewRequest()
		r.entry.Out, r.entry.Done = append(r.entry.Out, reply...), true
		l.Enqueue(r)
	}
}

// Gather has send submit n requests, each with the Finish that it is given, and answers
// the client with what merge makes of their replies.
func (l *Line) Gather(n int, send func(i int, finish Finish), merge cluster.Merger) {
	parts, caching, size := make([]resp.Reply, n), l.caching, 0
	b, r := l.forwarder.env.Budget, l.NewRequest()
	for i := range parts {
		l.caching = caching // it holds for every part
		send(i, func(reply resp.Reply) resp.Reply {
			if size += len(reply); !b.Fits(size + size/2) { // merging copies them
				reply = l.forwarder.noRoom()
			}
			parts[i] = bytes.Clone(reply)
			r.charge(len(reply))
			return nil
		})
	}
	r.entry.Done = true
	r.entry.Late = func(dst []byte) []byte {
		if slices.ContainsFunc(parts, func(part resp.Reply) bool { return len(part) == 0 }) {
			return dst // the client was lost
		}
		return merge(slices.Grow(dst, min(size, b.Limit())), parts)
	}
	l.Enqueue(r)
}

// advance sends what may be sent, and writes the replies whose turn has come.
func (l *Line) advance() {
	if l.shedding && l.order.AllDetoured() {
		l.endShedding()
	}
	for e := l.queue.Unsent(); e != nil && l.trySend(e.Request); e = l.queue.Unsent() {
	}
	for l.queue.Flush(sink{l}); l.releases(); l.queue.Flush(sink{l}) {
	}
	if l.queue.Empty() {
		l.idle()
	}
	l.resume()
}

// trySend sends the first unsent request, unless it has to wait.
func (l *Line) trySend(r *Request) bool {
	pool, reads := l.forwarder.Pool, r.Is(plan.Replayable)
	if r.entry.Done || r.trip.stopper != noStopper {
		l.queue.MarkSent()
		return true
	}
	way := route{Profile: r.Profile, Node: r.node()}
	if way.Node != nil && l.order.Idle() && !r.own() && !r.fill.active() {
		pool.AvoidHeldUp(way.Node, r.Profile)
	}
	way.Epoch = pool.Epoch()
	if r.own() && r.Node == nil && r.Slot == cluster.NoSlot && l.Lease.Anchor != nil {
		way.Node = l.Lease.Anchor
	}
	if way.Node != nil && !l.order.Allows(way, reads, r.own()) || l.waitsForTentative(r) || l.heldAtGate(r) {
		return false
	}
	if l.queue.MarkSent(); way.Node == nil {
		r.cutOff(pool.Unmapped())
		r.deliver(pool.Unmapped().Reply)
		r.entry.Done = true
		return true
	}
	l.order.Depart(way, reads)
	if r.trip.tentative = r.Is(plan.Tentative); r.trip.tentative {
		l.order.Doubt()
	}
	if !reads && (!l.Pinned() || !r.own()) {
		l.fences.wroteElsewhere(way.Node)
	}
	if r.beginUpdates(); r.fill.leader != nil {
		r.fill.leader.fill.followers = append(r.fill.leader.fill.followers, r)
	} else {
		r.sendTo(way.Node)
	}
	return true
}

func (l *Line) completed(r *Request) {
	r.entry.Done = true
	if l.order.Arrive(r.Is(plan.Replayable), r.trip.detoured); r.trip.tentative {
		l.order.Resolve()
	}
	if r.Is(plan.Listens) && (r.Manner == upstream.Subscription || r.Is(plan.Barrier)) {
		l.StopListening()
	}
	l.advance()
}

func (l *Line) idle() {
	if l.OnOwnConn() {
		if l.flow.Settle(); !l.flow.Slow() && !l.stateful() {
			l.Lease.Release(true)
		}
	}
	l.session.Idle()
	l.SettleLoad()
}

// sink keeps the methods that the queue calls off the Line.
type sink struct{ *Line }

func (s sink) Write(reply []byte) { s.write(reply) }

func (s sink) Release(r *Request) {
	if r.trip.last {
		s.phase = max(s.phase, silenced)
	}
	s.forwarder.recycle(r)
}
