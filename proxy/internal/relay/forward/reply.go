package forward

import (
	"bytes"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

var zeroReply = resp.Reply(":0\r\n")

// receiver keeps the methods by which a connection reports off the Request.
type receiver struct{ *Request }

func (rc receiver) Reply(reply resp.Reply, last bool) {
	r := rc.Request
	if r.Manner == upstream.Subscription && !reply.IsError() {
		if r.entry.Muted = false; !last { // CLIENT REPLY does not silence confirmations
			r.deliver(reply)
			return
		}
	}
	if r.take(reply); last {
		r.allReplied()
	}
}

func (rc receiver) Fail(c *upstream.Conn, failure resp.Reply) {
	if r := rc.Request; c.Parked() {
		r.leaveCache(upstream.Shared)
		r.resend(c.Node())
	} else {
		r.abort(failure)
	}
}

// wrapping is the state of a transaction that the plan has put around a command.
type wrapping struct {
	start   int    // its first queued step
	bare    bool   // MULTI was refused, so its commands ran one by one
	refusal []byte // why Redis would not queue the client's command
	ours    []byte // the same for one that we added
}

// take handles the next of Redis's replies.
func (r *Request) take(reply resp.Reply) {
	st, w := r.Steps[r.trip.at], &r.wrapping
	r.trip.at++
	switch {
	case r.trip.sequel != completes:
	case st.Role == plan.Answer && r.line != nil && r.line.sheds(r, reply):
		r.trip.sequel = askedForAgain
	case r.Is(plan.Migratable) && reply.IsError() && r.noteRedirect(st, reply):
	case st.Role == plan.Renewal && !st.Queued && r.line != nil && reply.HasCode("NOSCRIPT"):
		r.unloaded = append(r.unloaded, r.trip.at-1)
	case st.Role == plan.Multi:
		*w = wrapping{start: r.trip.at, bare: reply.IsError()}
	case st.Role == plan.Exec:
		r.unwrap(reply)
	case !st.Queued || w.bare:
		r.apply(st, reply)
	case !reply.IsError():
	case st.Role == plan.Answer:
		w.refusal = bytes.Clone(reply)
	case w.ours == nil:
		w.ours = bytes.Clone(reply)
	}
}

// unwrap handles the reply to an EXEC of ours.
func (r *Request) unwrap(reply resp.Reply) {
	w := &r.wrapping
	if w.bare {
		return
	}
	queued := r.Steps[w.start : r.trip.at-1]
	if n, run, ok := reply.Elements(); ok && n == len(queued) {
		for _, st := range queued {
			_, reply, run = resp.CutElement(run) // a connection that gets pushes carries no EXEC of ours
			r.apply(st, reply)
		}
		return
	}
	// Nothing ran. Out of memory, Redis queues no command at all.
	switch {
	case r.Is(plan.Fallible) && reply.HasCode("EXECABORT") && (w.refusal == nil || resp.Reply(w.refusal).HasCode("OOM")):
		r.trip.sequel = unwrapped
	case w.refusal != nil:
		r.apply(plan.Step{Role: plan.Answer}, w.refusal)
	case w.ours != nil:
		r.renewalFailed(plan.NoUpdate, w.ours)
		r.deliver(w.ours)
	default:
		r.deliver(reply)
	}
}

// apply acts on the real reply of one step.
func (r *Request) apply(st plan.Step, reply resp.Reply) {
	if reply.HasCode("READONLY") {
		if l := r.line; l != nil && l.Pinned() && st.Role == plan.Answer {
			l.LoseSoon() // its connection has state, so only the client can replace it
		}
		r.forwarder.Pool.SuspectDemotion()
	}
	switch st.Role {
	case plan.Answer:
		if len(r.Updates) > 0 && r.Updates[0].ByAnswer && reply[0] == '+' {
			r.confirm(&r.Updates[0], r.Updates[0].FreshFor)
		}
		r.deliver(reply)
	case plan.Renewal:
		r.renewed(st.Update, reply)
	case plan.Injected:
		if reply.IsError() {
			r.renewalFailed(plan.NoUpdate, reply)
		}
	case plan.Captured:
		r.Captured = append(r.Captured, reply...)
	case plan.Look:
		r.looked(reply)
	case plan.CopyTTL:
		r.keepCopy(reply)
	}
}

// deliver passes on the reply to the command itself.
func (r *Request) deliver(reply resp.Reply) {
	f := r.forwarder
	r.trip.answered = true
	if r.Counted != nil && !reply.IsError() {
		r.Counted.CountRead(reply)
	}
	if r.fill.active() {
		reply = r.filled(reply)
	}
	if r.Is(plan.Scripted) && f.Cache != nil {
		f.Cache.Resync(f.loop.Now())
	}
	if r.Is(plan.AnswersZero) && len(reply) > 0 && !reply.IsError() {
		reply = zeroReply
	}
	if r.Finish != nil {
		reply = r.Finish(reply)
	}
	switch e := &r.entry; {
	case e.Muted:
	case r.line != nil && r.line.queue.First() == e:
		r.line.write(reply)
	default:
		e.Out = append(e.Out, reply...)
	}
}

func (r *Request) allReplied() {
	f := r.forwarder
	if r.line != nil && !r.Is(plan.Blocking) && !r.trip.merged {
		f.env.Stats.UpstreamLatency.Observe(f.loop.Now() - r.trip.sentAt)
	}
	switch r.trip.sequel {
	case completes:
		r.redirectRenewals()
		r.repeatUnloaded()
		r.complete()
	case redirected:
		r.follow()
	case unwrapped: // the plan is a Barrier, so nothing has passed it
		r.Unwrap()
		r.resend(r.node())
	case renewsFirst:
		r.fetchAgain()
	case askedForAgain:
		r.line.askAgain(r)
	}
}

// Distribute hands the elements of EXEC's reply to the requests that were planned inside
// a client's MULTI, and returns the array of what they have for the client.
func (f *Forwarder) Distribute(queued []*Request, reply resp.Reply) resp.Reply {
	n, run, ok := reply.Elements()
	for _, r := range queued {
		n -= len(r.Steps)
	}
	if !ok || n != 0 {
		return reply
	}
	result := redcon.AppendArray(make([]byte, 0, len(reply)), len(queued))
	for _, r := range queued {
		r.entry.Muted = false
		for _, st := range r.Steps {
			var pushes []byte
			pushes, reply, run = resp.CutElement(run)
			result = append(result, pushes...) // where Redis put them
			r.apply(st, reply)
		}
		result = append(result, r.entry.Out...)
		f.recycle(r)
	}
	return result
}
