package relay

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// maxIdle is how long an unused link stays open.
const maxIdle = time.Minute

// maxHeld is how many bytes of replies may wait for their checkpoint.
const maxHeld = 256 << 10

var errOutOfStep = errors.New("its replies were out of step with the commands")

// A link is one connection to Redis.
type link struct {
	relay *Relay
	node  *node
	lane  lane
	id    uint32
	owner *session // who has borrowed it

	conn       *netloop.Conn // nil while dialling
	greeting   []greeting    // replies that must come before any request is written
	scanner    resp.Scanner
	queue      queue
	written    int          // how many of the queue were sent
	audit      *audit.Audit // nil unless it carries several clients' requests at once
	held       []int        // the sizes of the replies that wait for a checkpoint
	heldSize   int
	unconsumed int // what Received left last time, which is no progress when it comes again

	activeAt time.Duration // when it last made progress, or began to wait
	heard    bool          // Redis has replied at least once
	retired  bool          // takes no new requests, and closes when it has none
	hungUp   bool          // its client has sent all that it will, and Redis is told the same
	closed   bool

	admitting bool // on the health lane: it got in without a password
	stream
	tracker
}

func (l *link) ready() bool { return l.conn != nil && len(l.greeting) == 0 }

func (l *link) send(r *request) {
	if l.queue.empty() {
		l.activeAt = l.relay.loop.Now()
		l.relay.quiet = false
	}
	l.queue.push(r)
	if l.ready() {
		l.write()
	}
}

// write sends what is queued. From 7.2 on, Redis does not answer a failed login if it
// has other replies to send, so a request that checks a password travels alone. Equal
// ones that are waiting by then share its answer, which is as fresh as their own.
func (l *link) write() {
	for queued := l.queue.all(); l.written < len(queued); {
		r := queued[l.written]
		if l.written > 0 && (r.alone || queued[0].alone) {
			return
		}
		if l.audit != nil {
			l.writeCheckpoint(l.audit.Writing(r.sender(), len(r.steps)))
		}
		l.conn.Write(r.wire)
		l.written++
		for r.alone && l.written < len(queued) && bytes.Equal(queued[l.written].wire, r.wire) {
			l.written++
		}
	}
}

// Flushing closes a batch that mixes clients with a checkpoint.
func (l *link) Flushing() {
	if l.audit != nil {
		l.writeCheckpoint(l.audit.Flushing())
	}
}

func (l *link) writeCheckpoint(checkpoint []byte) {
	if checkpoint != nil {
		l.conn.Write(checkpoint)
	}
}

// Received pairs each whole reply with what is waiting for it.
func (l *link) Received(in []byte) (consumed int) {
	if len(in) > l.unconsumed {
		l.activeAt = l.relay.loop.Now()
		l.node.heardAt = l.activeAt
	}
	defer func() { l.unconsumed = len(in) - consumed }()
	for consumed = l.release(in); consumed+l.heldSize < len(in) && !l.conn.Closed(); {
		if l.tunnel && l.queue.empty() {
			l.owner.write(in[consumed:])
			return len(in)
		}
		rest := in[consumed+l.heldSize:]
		size, err := l.scanner.Next(rest)
		if err != nil {
			l.fail(err)
		}
		if size == 0 {
			break
		}
		switch l.judge(rest[:size]) {
		case audit.Pass:
			l.handle(rest[:size])
			consumed += size
		case audit.Hold:
			l.held, l.heldSize = append(l.held, size), l.heldSize+size
		case audit.Checked:
			consumed += l.release(in[consumed:]) + size
		case audit.OutOfStep:
			l.fail(errOutOfStep)
		}
	}
	if l.heldSize > 0 && len(in)-consumed > maxHeld {
		l.audit.Waive()
		consumed += l.release(in[consumed:])
	}
	if l.owner != nil && l.owner.congested && l.ready() {
		l.conn.Pause(true)
	}
	return consumed
}

func (l *link) judge(reply resp.Reply) audit.Verdict {
	switch {
	case l.audit == nil || len(l.greeting) > 0 || turnedAway(reply) && !l.heard:
		return audit.Pass
	case reply[0] != '>':
		return l.audit.Heard(reply)
	case l.heldSize > 0: // an invalidation must stay behind the read that it concerns
		return audit.Hold
	}
	return audit.Pass
}

// release handles the held replies at the start of in, if they need wait no longer.
func (l *link) release(in []byte) (consumed int) {
	if l.heldSize == 0 || l.audit.Holding() {
		return 0
	}
	for _, size := range l.held {
		if !l.conn.Closed() {
			l.handle(in[consumed : consumed+size])
		}
		consumed += size
	}
	l.held, l.heldSize = l.held[:0], 0
	return consumed
}

func (l *link) handle(reply resp.Reply) {
	rl := l.relay
	if !l.heard {
		l.heard, l.node.failures = true, 0
	}
	switch {
	case len(l.greeting) > 0:
		l.greeted(reply)
	case (reply[0] == '>' || l.streaming()) && l.unsolicited(reply):
	case l.written == 0:
		// Redis says why it will not serve a connection, and closes it.
		l.fail(fmt.Errorf("it said, unasked: %s", summary(reply)))
	case l.queue.first().alone:
		for sharers := l.written; sharers > 0 && !l.conn.Closed(); sharers-- {
			r := l.queue.first()
			rl.take(r, reply)
			l.pop(r)
		}
	default:
		r := l.queue.first()
		if r.confirms != 0 && !l.confirm(r, reply) {
			return
		}
		if rl.take(r, reply); r.at == len(r.steps) {
			l.pop(r)
		}
	}
}

func (l *link) pop(r *request) {
	rl := l.relay
	l.queue.pop()
	if l.written--; l.written == 0 {
		l.write()
	}
	l.heardAsOf = max(l.heardAsOf, r.sentAt)
	if r.session != nil && !r.blocking && !r.merged {
		rl.env.Stats.UpstreamLatency.Observe(l.activeAt - r.sentAt)
	}
	if l.retired && l.queue.empty() {
		l.shut()
	}
	rl.answered(r)
}

// Drained lets a client go on whose requests were piling up here.
func (l *link) Drained() {
	l.hangUpIfDue()
	if l.owner != nil {
		l.owner.resume()
	}
}

func (l *link) hangUpIfDue() {
	if l.hungUp && l.ready() && l.conn.Buffered() == 0 {
		l.conn.CloseWrite()
	}
}

func (l *link) Ended(err error) {
	if l.hungUp {
		l.drop(nil)
		return
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("it closed the connection")
	}
	l.fail(err)
}

func (l *link) tick(now time.Duration) {
	rl, waited := l.relay, now-l.activeAt
	if l.lane.kind == tracked {
		rl.heartbeat(l, now)
	}
	switch {
	case l.conn != nil && l.conn.Paused():
		l.activeAt = now // it is our client that is slow
	case l.queue.empty() && l.owner == nil:
		if waited > maxIdle && l.lane.kind != probing {
			l.shut()
		}
	case l.queue.empty() || l.queue.first().blocking && l.ready():
		rl.watchSilence(l.node, now)
	case waited > rl.timeout && l.conn != nil: // a dial ends by itself, with a better error
		l.timeOut()
	default:
		rl.quiet = false
		if l.heldSize > 0 && waited > stallAfter/2 {
			l.audit.Waive()
			l.conn.Wake()
		} else if waited > stallAfter {
			rl.rediscover()
			l.overtake()
		}
	}
}

func (l *link) timeOut() {
	rl := l.relay
	err := fmt.Errorf("no reply within %v", rl.timeout)
	if l.lane.kind != probing || !l.ready() {
		l.fail(err)
		if l.lane.kind != probing {
			rl.ping(l.node)
		}
		return
	}
	// Even PING goes unanswered, so those who wait without a limit must know too.
	rl.failNode(l.node, err)
}

// fail closes a link that was lost. No request is sent again: whether Redis ran
// it is unknown.
func (l *link) fail(err error) {
	if l.closed {
		return
	}
	rl := l.relay
	if !l.heard {
		l.node.backOff(rl.loop.Now())
	}
	if !l.queue.empty() || l.owner != nil {
		rl.env.Stats.UpstreamErrors++
		rl.noisy.Warn("lost a connection to the upstream", zap.String("node", l.node.addr), zap.Error(err))
	}
	// Redis may come back with less than it had.
	rl.renewals.Clear()
	rl.rediscover()
	l.drop(ownError("upstream unavailable: " + err.Error()))
}

// drop closes the link and gives its requests the failure as their reply.
func (l *link) drop(failure resp.Reply) {
	if l.owner != nil {
		l.owner.lost(l)
	}
	l.shut()
	for !l.queue.empty() {
		r := l.queue.first()
		l.queue.pop()
		l.relay.abort(r, failure)
	}
}

// shut closes the connection and forgets the link.
func (l *link) shut() {
	if l.closed {
		return
	}
	l.closed = true
	l.node.remove(l)
	delete(l.relay.links, l)
	l.relay.quiet = false
	if l.tracking {
		l.relay.cache.clear()
	}
	if l.conn != nil {
		l.conn.Close()
	}
}

// retire has later requests take a new link.
func (l *link) retire() {
	l.retired = true
	l.node.remove(l)
	l.relay.epoch++
	if l.queue.empty() {
		l.shut()
	}
}
