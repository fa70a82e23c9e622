package relay

import (
	"iter"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A stepKind says what to do with one of Redis's replies.
type stepKind uint8

const (
	stepReply     stepKind = iota // the client's own
	stepRenewal                   // settles a ticket
	stepIgnore                    // of no interest
	stepCapture                   // kept for the request's finish
	stepMulti                     // opens a transaction of ours
	stepExec                      // holds the replies of the queued steps before it
	stepCompanion                 // QUEUED, for our addition to a client's transaction
	stepAsking                    // of no interest, and not sent again
	stepLook                      // the PTTL that says whether a fill can do without its renewal
	stepFillTTL                   // the PTTL that completes a copy
)

const (
	noTicket = -1
	noSlot   = cluster.NoSlot
)

type step struct {
	kind   stepKind
	queued bool  // the reply is QUEUED, and the real one is part of EXEC's
	ticket int32 // for stepRenewal
}

// A batch is commands in wire form, with exactly one step for each.
type batch struct {
	wire    []byte
	steps   []step
	scripts int // calls of the record script
}

func (b *batch) add(frame []byte, kind stepKind) {
	b.wire = append(b.wire, frame...)
	b.expect(kind)
}

// expect adds the step for a command that was just appended to wire.
func (b *batch) expect(kind stepKind) { b.steps = append(b.steps, step{kind: kind, ticket: noTicket}) }

func (b *batch) addAll(other *batch, queued bool) {
	b.wire = append(b.wire, other.wire...)
	for _, st := range other.steps {
		st.queued = queued
		b.steps = append(b.steps, st)
	}
}

func (b *batch) reset() { *b = batch{wire: reuse(b.wire), steps: reuse(b.steps)} }

// frames yields each step with its command.
func (b batch) frames() iter.Seq2[step, []byte] {
	return func(yield func(step, []byte) bool) {
		rest := b.wire
		for _, st := range b.steps {
			var frame []byte
			if frame, rest = resp.Cut(rest); !yield(st, frame) {
				return
			}
		}
	}
}

// A ticket follows one ruled key through a request, for the dictionary and the cache.
type ticket struct {
	from, to  int // of the key, in the request's keys
	db        int
	stats     *backend.RuleStats
	trust     int64         // ms for which success makes renewals needless, or trustReply
	token     renewal.Token // of the dictionary's pending entry
	byReply   bool          // the command itself carries the renewal
	wrote     bool
	confirmed bool
}

// trustReply stands for a trust that the record script's reply will give.
const trustReply = -1

// A request is one command of a client, or of our own, on its way to Redis and back.
type request struct {
	batch
	at      int // the next step
	tickets []ticket
	keys    []byte

	session *session // nil for our own requests
	next    *request // in the session's queue
	lane    lane
	slot    int
	node    *node // overrides slot

	// finish sees the reply, also an error of ours, and returns what the client
	// gets. It must not close a link.
	finish func(resp.Reply) resp.Reply
	// late makes a local reply once all earlier ones were written.
	late func(dst []byte) []byte
	out  []byte // the reply, while earlier ones are outstanding

	pure     bool // changes nothing, so it may be sent twice
	blocking bool
	alone    bool // it checks a password; see link.write
	hold     bool // the session takes no further command until this one is done
	mute     bool
	fallible bool               // if our transaction is refused, send the command without it
	sweeps   bool               // may change any key
	scripted bool               // may change keys that it does not name
	counted  *backend.RuleStats // gets the hit or the miss
	confirms int                // of a subscription command; see link.confirm
	fill     fill

	sentAt   time.Duration
	sentMs   int64
	weight   int // the bytes charged to the session
	replied  bool
	done     bool
	detoured bool // sent a second time, or to a second link
	shed     bool // its reply was dropped, to be asked for again
	merged   bool // stands for many commands of a slow client
	captured []byte
	block    block
	redirect redirect
}

const (
	maxReused    = 128 << 10 // elements in a slice that is kept for reuse
	maxSpareSize = 8 << 20   // bytes in all requests that are
)

// spares holds finished requests for reuse.
type spares struct {
	requests []*request
	size     int
}

func (r *request) size() int {
	const fixed, perTicket = 512, 64
	return fixed + cap(r.wire) + cap(r.steps)*stepBytes + cap(r.tickets)*perTicket +
		cap(r.keys) + cap(r.out) + cap(r.fill.field) + cap(r.fill.value)
}

func reuse[Element byte | step | ticket](s []Element) []Element {
	if cap(s) > maxReused {
		return nil
	}
	return s[:0]
}

func (rl *Relay) newRequest(l lane) *request {
	last := len(rl.spares.requests) - 1
	if last < 0 {
		return &request{lane: l, slot: noSlot}
	}
	r := rl.spares.requests[last]
	rl.spares.requests[last] = nil
	rl.spares = spares{rl.spares.requests[:last], rl.spares.size - r.size()}
	r.lane, r.slot = l, noSlot
	return r
}

// ownRequest makes a request that belongs to no client.
func (rl *Relay) ownRequest(frame []byte, finish func(resp.Reply)) *request {
	r := rl.newRequest(lane{})
	r.add(frame, stepReply)
	r.finish = func(reply resp.Reply) resp.Reply {
		if finish != nil {
			finish(reply)
		}
		return nil
	}
	return r
}

func (rl *Relay) recycle(r *request) {
	r.reset()
	*r = request{
		batch: r.batch, tickets: reuse(r.tickets), keys: reuse(r.keys), out: reuse(r.out),
		fill: fill{field: reuse(r.fill.field), value: reuse(r.fill.value)},
	}
	if size := rl.spares.size + r.size(); size <= maxSpareSize {
		rl.spares = spares{append(rl.spares.requests, r), size}
	}
}

func (r *request) sender() audit.Sender {
	if r.session == nil {
		return 0
	}
	return r.session.id
}

func (r *request) addTicket(key []byte, t ticket) int32 {
	t.from = len(r.keys)
	r.keys = append(r.keys, key...)
	t.to = len(r.keys)
	r.tickets = append(r.tickets, t)
	return int32(len(r.tickets) - 1)
}

func (r *request) key(t *ticket) []byte { return r.keys[t.from:t.to] }

// takeWrites makes r answer for the keys that other writes.
func (r *request) takeWrites(other *request) {
	for i := range other.tickets {
		if t := &other.tickets[i]; t.wrote {
			r.addTicket(other.key(t), ticket{db: t.db, stats: t.stats, wrote: true})
		}
	}
	r.sweeps = r.sweeps || other.sweeps
	r.scripted = r.scripted || other.scripted
}

// A queue holds a link's requests in the order of their replies.
type queue struct {
	items []*request
	head  int
}

func (q *queue) all() []*request { return q.items[q.head:] }
func (q *queue) empty() bool     { return q.head == len(q.items) }
func (q *queue) first() *request { return q.items[q.head] }

func (q *queue) endsWith(r *request) bool { return !q.empty() && q.items[len(q.items)-1] == r }

func (q *queue) push(r *request) {
	if len(q.items) == cap(q.items) && q.head > len(q.items)/2 {
		n := copy(q.items, q.all())
		clear(q.items[n:])
		q.items, q.head = q.items[:n], 0
	}
	q.items = append(q.items, r)
}

func (q *queue) pop() {
	q.items[q.head] = nil
	if q.head++; q.empty() {
		q.items, q.head = q.items[:0], 0
	}
}
