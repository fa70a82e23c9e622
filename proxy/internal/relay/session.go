package relay

import (
	"bytes"
	"math"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A session is one client's state, and the queue that keeps its replies in order.
type session struct {
	relay  *Relay
	id     audit.Sender
	client backend.Client
	lane   lane // always of kind shared
	closed bool

	head, tail *request
	unsent     *request // the first that has to wait before it is sent
	holds      int      // reasons to take no further command
	postponed  []byte   // a command to handle again
	untilIdle  bool     // postponed waits for the queue to empty
	wanted     bool     // the client waits for Resume

	// What is in flight decides what may follow it; see maySend.
	inFlight, writes, detours int
	sentLane                  lane
	sentEpoch                 int
	sentNode, writeNode       *node

	unfenced bool // it has written over a link that is not its own for good; see wait

	flow
	admission
	settings
	borrowing
	watch watch
	tx    *transaction
}

// Open starts a client's session.
func (rl *Relay) Open(client backend.Client) backend.Session {
	rl.lastSession++
	s := &session{relay: rl, id: rl.lastSession, client: client, lane: rl.defaultLane(), flow: flow{window: firstWindow}}
	if !rl.started {
		s.holds++
		rl.waiting = append(rl.waiting, func() {
			s.holds--
			s.resume()
		})
	}
	return s
}

func (rl *Relay) defaultLane() lane { return lane{db: rl.endpoint.DB(), protocol: resp.RESP2} }

func (s *session) Ready() bool {
	ready := s.holds == 0 && s.unsent == nil && s.hasRoom()
	s.wanted = s.wanted || !ready
	return ready
}

func (s *session) Owes() bool {
	owes := s.head != nil || s.postponed != nil
	s.wanted = s.wanted || owes
	return owes
}

func (s *session) Blocked() bool { return s.head != nil && s.head.blocking && !s.head.replied }

// Unblock passes the end of the client's input on to Redis, which then answers if it
// can at once, and otherwise closes the link without popping anything.
func (s *session) Unblock() {
	s.pinned = true
	for _, l := range s.owned {
		l.hungUp = true
		l.hangUpIfDue()
	}
}

func (s *session) resume() {
	if s.wanted && !s.closed {
		s.wanted = false
		s.client.Resume()
	}
}

func (s *session) Close() {
	s.closed = true
	delete(s.relay.minded, s)
	if s.unsent != nil { // those before it are in flight, and end by themselves
		for r := s.unsent; r != nil; r = r.next {
			r.done = true
		}
	}
	s.dropState()
}

// newRequest starts a request on the lane that the client is using.
func (s *session) newRequest() *request {
	r := s.relay.newRequest(s.lane)
	r.mute = s.muted
	if s.private {
		r.lane.kind = private
	}
	return r
}

// forward makes a request of a command to which no rule applies.
func (s *session) forward(frame []byte) *request {
	r := s.newRequest()
	r.add(frame, stepReply)
	return r
}

// submit sends a command of the client's, or queues it in its transaction.
func (s *session) submit(r *request) {
	if s.tx != nil {
		s.queueInTransaction(r)
		return
	}
	if r.alone {
		s.prefix = nil
	}
	if s.prefix != nil {
		rest := r.batch
		r.batch = batch{}
		r.add(s.prefix, stepIgnore)
		r.wire, r.steps = append(r.wire, rest.wire...), append(r.steps, rest.steps...)
		s.prefix = nil
	}
	s.enqueue(r)
}

func (s *session) enqueue(r *request) {
	if s.slow && s.merge(r) {
		return
	}
	r.session, r.weight = s, len(r.wire)
	s.queued++
	s.weight += r.weight
	if r.hold {
		s.holds++
	}
	if s.tail == nil {
		s.head = r
	} else {
		s.tail.next = r
	}
	if s.tail = r; s.unsent == nil {
		s.unsent = r
	}
	s.advance()
}

// reply answers at once, even inside a transaction.
func (s *session) reply(reply []byte) {
	switch {
	case s.muted:
	case s.head == nil:
		s.write(reply)
	default:
		r := s.newRequest()
		r.out, r.done = append(r.out, reply...), true
		s.enqueue(r)
	}
}

// refuse answers with an error that, like Redis's own for a command that it will
// not queue, dooms an open transaction.
func (s *session) refuse(text string) {
	if s.tx != nil {
		s.tx.doomed = true
	}
	s.reply(resp.AppendError(nil, text))
}

// answer runs a local command: now, or in a transaction when EXEC does.
func (s *session) answer(run func() []byte) {
	if s.tx == nil {
		s.reply(run())
		return
	}
	r := s.forward(pingFrame) // keeps its place in EXEC's reply
	r.finish = func(resp.Reply) resp.Reply { return run() }
	s.submit(r)
}

func (s *session) fail(text string) { s.answer(func() []byte { return resp.AppendError(nil, text) }) }

// conclude adds a reply that is made once all earlier requests are done.
func (s *session) conclude(late func(dst []byte) []byte) {
	r := s.newRequest()
	r.late, r.done = late, true
	s.enqueue(r)
}

// postpone keeps a command until replay or discard.
func (s *session) postpone(cmd *resp.Command) {
	s.postponed = bytes.Clone(cmd.Raw)
	s.holds++
}

// mustWait postpones a command that needs all earlier ones to be done.
func (s *session) mustWait(cmd *resp.Command) bool {
	if s.untilIdle = s.head != nil; s.untilIdle {
		s.postpone(cmd)
	}
	return s.untilIdle
}

// replay handles the postponed command again, clear of the present callback.
func (s *session) replay() {
	s.relay.loop.Post(func() {
		if cmd := parse(s.discard()); !s.closed {
			s.dispatch(cmd)
		}
	})
}

func (s *session) discard() (frame []byte) {
	frame, s.postponed = s.postponed, nil
	s.holds--
	s.resume()
	return frame
}

// parse splits a frame that we made, or that was parsed before.
func parse(frame []byte) *resp.Command {
	cmd, _, _ := new(resp.Parser).Next(frame, resp.Limits{MaxBulk: math.MaxInt64 / 2})
	return cmd
}

// maySend reports whether r cannot overtake a request in flight in a way that
// the client could notice. One link keeps order by itself. In a Cluster, reads
// may pass requests to other nodes, but writes stay in order.
func (s *session) maySend(r *request, n *node) bool {
	switch {
	case s.inFlight == 0:
		return true
	case r.lane != s.sentLane || s.sentEpoch != s.relay.epoch || s.detours > 0:
		return false
	case r.lane.kind == private: // pushes must not pass a reply that is held back
		return n == s.sentNode
	}
	return r.pure || s.writes == 0 || n == s.writeNode
}

func (s *session) sendQueued() {
	if s.shedding && s.detours == s.inFlight {
		s.endShedding()
	}
	for r := s.unsent; r != nil; r = s.unsent {
		if !r.done {
			n := s.route(r)
			if n != nil && !s.maySend(r, n) {
				return
			}
			s.send(r, n)
		}
		s.unsent = r.next
	}
}

func (s *session) send(r *request, n *node) {
	rl := s.relay
	if n == nil {
		rl.deliver(r, rl.unmapped())
		r.done = true
		return
	}
	s.inFlight++
	s.sentLane, s.sentEpoch, s.sentNode = r.lane, rl.epoch, n
	if !r.pure {
		s.writes++
		s.writeNode = n
		s.unfenced = s.unfenced || !s.pinned || r.lane.kind != private
	}
	rl.begin(r)
	if r.fill.leader != nil {
		r.fill.leader.fill.followers = append(r.fill.leader.fill.followers, r)
		return
	}
	rl.linkFor(r, n).send(r)
}

func (s *session) completed(r *request) {
	r.done = true
	s.inFlight--
	if !r.pure {
		s.writes--
	}
	if r.detoured {
		s.detours--
	}
	s.advance()
}

// advance sends what may be sent, and writes the replies whose turn has come.
func (s *session) advance() {
	s.sendQueued()
	for r := s.head; r != nil; r = s.head {
		if r.late != nil {
			r.out = r.late(r.out)
		}
		if len(r.out) > 0 && !r.mute {
			s.write(r.out)
		}
		if r.out = r.out[:0]; !r.done {
			break
		}
		s.head = r.next
		s.queued--
		s.weight -= r.weight
		if r.hold {
			s.holds--
		}
		s.relay.recycle(r)
	}
	if s.head == nil {
		s.tail = nil
		s.idle()
	}
	s.resume()
}

func (s *session) idle() {
	if s.private {
		s.returnLinks()
	}
	if s.untilIdle {
		s.untilIdle = false
		s.replay()
	}
}

// tick looks after a session that is waiting for time to pass.
func (s *session) tick(now time.Duration) {
	congested, watching := s.checkCongestion(now), s.checkWatch(now)
	if !congested && !watching {
		delete(s.relay.minded, s)
	}
}

func (s *session) mind() {
	if !s.closed {
		s.relay.minded[s] = struct{}{}
		s.relay.quiet = false
	}
}
