package forward

import (
	"bytes"
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/events"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

var zeroReply, oneReply = resp.Reply(":0\r\n"), resp.Reply(":1\r\n")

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

// wrapping is the state of a transaction that the plan has put around a command.
type wrapping struct {
	start   int        // its first queued step
	bare    bool       // MULTI was refused, so its commands ran one by one
	refusal resp.Reply // why Redis would not queue the client's command
	ours    []byte     // the same for one that we added
}

// take handles the next of Redis's replies.
func (r *Request) take(reply resp.Reply) {
	st, w := r.Steps[r.trip.at], &r.wrapping
	r.trip.at++
	switch {
	case r.trip.sequel != completes:
	case st.Role == plan.Answer && r.line != nil && r.line.sheds(r, len(reply)):
		r.trip.sequel = askedForAgain
	case r.Is(plan.Migratable) && reply.IsError() && r.noteRedirect(st, reply):
	case st.Form != plan.Plain && r.Is(plan.Tentative) && r.shortFormFailed(st, reply):
		r.repeatFrom(reply)
	case st.Form != plan.Plain && st.Role == plan.Renewal && !st.Queued && r.Is(plan.Barrier) && r.line != nil && reply.IsError():
		r.scriptRan(r.Updates[st.Update].Rule, st.Form != plan.Touch, reply)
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
		var pushes []byte
		for _, st := range queued {
			var before []byte
			before, reply, run = resp.CutElement(run)
			pushes = append(pushes, before...)
			r.apply(st, reply)
		}
		if r.own() { // an invalidation must not come before the read that it concerns
			r.emit(events.Hide(pushes))
		}
		return
	}
	// Nothing ran. Out of memory Redis queues no command at all, and some services no script.
	forbidden := w.refusal == nil && forbids(w.ours)
	if forbidden {
		r.doubtRights()
	}
	switch {
	case r.Is(plan.Fallible) && (!forbidden || !r.Is(plan.Guarded)) && reply.HasCode("EXECABORT") &&
		(w.refusal == nil || w.refusal.HasCode("OOM") || refusedInMulti(w.refusal)):
		r.trip.sequel = unwrapped
	case w.refusal != nil:
		r.apply(plan.Step{Role: plan.Answer}, w.refusal)
	case w.ours != nil:
		r.renewalFailed(plan.NoUpdate, w.ours)
		r.deliver(r.heed(plan.Step{Role: plan.Injected}, w.ours))
	default:
		r.deliver(reply)
	}
}

func refusedInMulti(reply resp.Reply) bool {
	return reply.HasCode("ERR") && (bytes.Contains(reply, []byte("transaction")) || bytes.Contains(reply, []byte("MULTI")))
}

// emit gives the client bytes, after all that r has delivered.
func (r *Request) emit(data []byte) {
	switch e := &r.entry; {
	case r.line != nil && r.line.queue.First() == e:
		r.line.write(data)
		return
	case len(e.Out) == 0 && len(data) > netloop.Large:
		e.Out = slices.Clip(data)
	default:
		e.Out = append(e.Out, data...)
	}
	r.charge(len(data))
}

// heed acts on what an error says of the server, and returns it as a client may see it.
func (r *Request) heed(st plan.Step, reply resp.Reply) resp.Reply {
	switch pool := r.forwarder.Pool; {
	case reply.IsReadOnly():
		if l := r.line; l != nil && l.Pinned() && st.Role == plan.Answer {
			l.loseSoon(stats.NotPrimary) // its connection has state, so only the client can replace it
		}
		pool.SuspectDemotion()
	case reply.HasCode("NOPERM") && !r.Is(plan.Freeform) && bytes.Contains(reply, []byte("'eval")):
		r.doubtRights() // a script of ours, perhaps in the client's transaction
	case reply.HasCode("LOADING") && !r.Is(plan.Freeform):
		pool.NoteLoading()
	case !pool.Cluster && (reply.HasCode("MOVED") || reply.HasCode("ASK")) && r.forwarder.isRedirect(r, st, reply):
		r.forwarder.noisy.Error("the upstream is a node of a Cluster; its URL must start with redis+cluster")
		return upstream.OwnError("the upstream is a node of a Cluster, and the key is on another; the proxy's upstream URL must start with redis+cluster")
	case r.Is(plan.WasExpire):
		return bytes.Replace(reply, []byte("arguments for 'pexpire'"), []byte("arguments for 'expire'"), 1)
	}
	return reply
}

// isRedirect tells a real one from a script's error of the same form.
func (f *Forwarder) isRedirect(r *Request, st plan.Step, reply resp.Reply) bool {
	if cluster.ParseRedirect(reply).Kind == cluster.NoRedirect {
		return false
	}
	f.sawRedirect = f.sawRedirect || !r.Is(plan.Freeform) || st.Role != plan.Answer || r.wrapping.refusal != nil
	return f.sawRedirect || f.Pool.IsClusterNode()
}

// apply acts on the real reply of one step.
func (r *Request) apply(st plan.Step, reply resp.Reply) {
	if reply.IsError() {
		reply = r.heed(st, reply)
	}
	switch st.Role {
	case plan.Answer:
		if st.Form != plan.Plain && st.Form != plan.Existing {
			reply = r.translate(st, reply)
		}
		if r.Is(plan.InScript) && reply.IsError() {
			reply = facade.Unscripted(reply)
		}
		if r.own() && r.Is(plan.Changes) && r.line != nil {
			r.line.noteOwnWrite(r, reply)
		}
		if len(r.Updates) > 0 && r.Updates[0].ByAnswer && reply[0] == '+' {
			r.confirm(&r.Updates[0], record.Verdict{FreshFor: r.Updates[0].FreshFor})
		}
		if r.Is(plan.Refusable) {
			r.held = bytes.Clone(reply)
		} else {
			r.deliver(reply)
		}
	case plan.Renewal:
		r.renewed(st, reply)
	case plan.Injected:
		if reply.IsError() {
			r.renewalFailed(plan.NoUpdate, reply)
		}
	case plan.Captured:
		r.Captured = append(r.Captured, reply...)
	case plan.CopyTTL:
		r.keepCopy(reply)
	}
}

// releaseHeld delivers the answer that has waited for its verdicts, if there is one.
func (r *Request) releaseHeld() {
	switch {
	case r.held == nil:
	case r.trip.late:
		r.deliver(resp.AppendError(nil, backend.ErrLateWrite))
	default:
		r.deliver(r.held)
	}
}

// translate takes the reply to a script that stands for the client's command, and returns
// that command's.
func (r *Request) translate(st plan.Step, reply resp.Reply) resp.Reply {
	if _, pair, ok := reply.Elements(); ok {
		answer, verdict := resp.Cut(pair)
		r.renewed(st, verdict)
		return answer
	}
	if reply.IsError() {
		r.doubtRights()
		return reply
	}
	r.renewed(st, reply)
	if ttl, _ := reply.Int(); ttl == resp.NoKey {
		return zeroReply
	}
	return oneReply
}

// deliver passes on the reply to the command itself.
func (r *Request) deliver(reply resp.Reply) {
	f := r.forwarder
	r.trip.answered = true
	if r.Counted != nil && !reply.IsError() {
		r.Counted.CountRead(reply)
	}
	r.Notes.Replied(reply)
	if len(r.Trusted) > 0 && (len(reply) <= maxMissLen || r.Trusted[0].Element != plan.NoElement || reply[0] == '*') {
		r.distrustMissing(reply)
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
	switch {
	case r.trip.streams:
		r.endStream()
	case !r.entry.Muted:
		if r.emit(reply); f.env.Budget.Tight() && r.line != nil && r.line.queue.Last() != &r.entry {
			r.restrain()
		}
	}
}

func (r *Request) allReplied() {
	f := r.forwarder
	if r.line != nil && !r.Is(plan.Blocking) && !r.trip.merged {
		f.env.Stats.UpstreamLatency.Observe(f.loop.Now() - r.trip.sentAt)
	}
	switch r.trip.sequel {
	case completes:
		r.releaseHeld()
		r.redirectRenewals()
		r.repeatUnloaded()
		r.complete()
	case redirected:
		r.follow()
	case unwrapped: // the plan is a Barrier, so nothing has passed it
		r.Unwrap()
		r.resend(r.node())
	case lengthened, loaded:
		r.sendLong()
	case askedForAgain:
		r.line.askAgain(r)
	}
}
