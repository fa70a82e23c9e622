package forward

import (
	"time"
	"unsafe"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/pipeline"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/witness"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A Finish sees a request's reply, also an error of ours, and returns what the client gets.
type Finish func(resp.Reply) resp.Reply

// A Request is a plan on its way to Redis and back. It is reused once it is done, so
// only its Finish may look at it after it was submitted.
type Request struct {
	plan.Plan
	Profile upstream.Profile
	Slot    int
	Node    *upstream.Node // overrides Slot
	Manner  upstream.Manner
	// Confirmations has, for a Subscription or each command that an EXEC runs, what
	// [upstream.Message] says.
	Confirmations []int
	Finish        Finish
	Captured      []byte // the replies of its Captured steps
	Notes         witness.Notes

	forwarder *Forwarder
	line      *Line // nil until it is submitted, and for a renewal that has no client
	entry     pipeline.Entry[Request]

	trip     trip
	wrapping wrapping
	redirect redirect
	fill     fill
	held     resp.Reply // the answer of a Refusable plan, until its verdicts are in
	unloaded []int      // the renewals whose short form has failed, in a plan that cannot be sent again
}

// trip is how far a request has got.
type trip struct {
	sentAt    time.Duration
	sentMs    int64
	at        int // the next step
	sequel    sequel
	stopper   stopping
	gateStamp uint64
	conn      *upstream.Conn // that it has last taken
	charged   int            // to the budget

	answered  bool // the client's reply has been delivered, or there is none
	detoured  bool // sent a second time, or to a second connection
	last      bool // its client is disconnected after it
	tentative bool // it left in a short form
	late      bool // a verdict says to refuse the command
	streams   bool // its reply goes to the client in pieces
	merged    bool // stands for many commands of a slow client
}

// A sequel is what becomes of a request once all its replies are in. With any but the
// first, the replies that remain are of no interest.
type sequel uint8

const (
	completes     sequel = iota
	redirected           // a Cluster node did not run it
	unwrapped            // Redis refused our transaction, and ran none of it
	lengthened           // its short form has failed, or that of one before it
	loaded               // it has met NOSCRIPT
	askedForAgain        // its reply was dropped, because the client is not reading
)

const (
	maxSpareSize = 8 << 20 // bytes in all requests that are kept for reuse
	requestSize  = int(unsafe.Sizeof(Request{}))
)

// spares holds finished requests for reuse.
type spares struct {
	requests []spare
	size     int
}

type spare struct {
	request *Request
	size    int
}

func (f *Forwarder) newRequest(profile upstream.Profile) (r *Request) {
	if s, last := &f.spares, len(f.spares.requests)-1; last < 0 {
		r = &Request{forwarder: f}
		r.entry.Request = r
	} else {
		r, s.requests[last].request = s.requests[last].request, nil
		s.requests, s.size = s.requests[:last], s.size-s.requests[last].size
	}
	r.Profile, r.Slot = profile, cluster.NoSlot
	r.Set(plan.Migratable, f.Pool.Cluster)
	return r
}

func (f *Forwarder) recycle(r *Request) {
	r.charge(-r.trip.charged)
	r.Reset()
	r.fill.fetch.Reset()
	r.Notes.Reset()
	kept, notes, out, fetch := r.Plan, r.Notes, plan.Reuse(r.entry.Out), r.fill.fetch
	*r = Request{forwarder: f}
	r.Plan, r.Notes, r.entry.Request, r.entry.Out, r.fill.fetch = kept, notes, r, out, fetch
	if size := r.heldBytes() + cap(out) + fetch.Size(); f.spares.size+size <= maxSpareSize {
		f.spares.requests, f.spares.size = append(f.spares.requests, spare{r, size}), f.spares.size+size
	}
}

func (r *Request) heldBytes() int { return requestSize + r.Size() + r.Notes.Size() }

// TakeOneOffConn sends r over a new connection that has selected no database.
func (r *Request) TakeOneOffConn() { r.Profile.DB, r.Profile.Purpose = 0, upstream.OneOff }

// node returns where r belongs, or nil if that is not known.
func (r *Request) node() *upstream.Node {
	if r.Node != nil {
		return r.Node
	}
	return r.forwarder.Pool.NodeOf(r.Slot)
}

func (r *Request) own() bool { return r.Profile.Purpose == upstream.Own }

func (r *Request) sendTo(n *upstream.Node) {
	switch pool := r.forwarder.Pool; {
	case r.own():
		r.sendOver(r.line.Lease.Conn(n, r.Profile))
	case r.Manner == upstream.Login:
		r.sendOver(pool.LoginConn(n, r.Profile))
	default:
		r.sendOver(pool.Conn(n, r.Profile))
	}
}

func (r *Request) sendOver(c *upstream.Conn) {
	m := upstream.Message{Wire: r.Wire, Replies: len(r.Steps), Manner: r.Manner, Receiver: receiver{r}}
	switch {
	case r.Is(plan.Blocking):
		m.Manner = upstream.Blocking
	case r.Manner == upstream.Subscription:
		m.Replies = r.Confirmations[0]
	case r.Is(plan.Freeform):
		if m.Manner = upstream.Script; r.line != nil {
			r.line.UsesScripts()
		}
	default:
		m.Confirmations = r.Confirmations
	}
	if r.trip.conn = c; r.line != nil {
		if m.Sender, m.Bulks = r.line.sender, r.line.load.bulks; r.Profile.Purpose != upstream.OneOff {
			r.line.attached = c
		}
	}
	c.Send(m)
}

// resend sends r a second time, which the caller knows to be safe.
func (r *Request) resend(n *upstream.Node) {
	r.trip.at, r.trip.sequel, r.wrapping, r.redirect.renewals, r.unloaded = 0, completes, wrapping{}, nil, nil
	r.detour()
	if n == nil || r.own() && r.line.Closed() {
		r.fail(r.forwarder.Pool.Unmapped())
		return
	}
	r.sendTo(n)
}

// detour keeps the client's later requests from passing r.
func (r *Request) detour() {
	if r.line != nil && !r.trip.detoured {
		r.trip.detoured = true
		r.line.order.Detour()
	}
}

// abort ends a request whose replies will not come.
func (r *Request) abort(failure resp.Reply) {
	for _, st := range r.Steps[r.trip.at:] {
		if st.Role == plan.Renewal && st.Update != plan.NoUpdate {
			u := &r.Updates[st.Update]
			if countFailure(u); u.Cap != 0 && r.Is(plan.Blocking) { // it may have been served just then
				r.capLife(u)
			}
		}
	}
	if !r.trip.answered {
		r.deliver(failure)
	}
	r.complete()
}

func (r *Request) complete() {
	r.forwarder.Witness.Take(&r.Notes, r.Profile.User)
	if r.endUpdates(); r.line == nil {
		r.forwarder.recycle(r)
	} else {
		r.line.completed(r)
	}
}
