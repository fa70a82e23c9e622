package relay

import (
	"bytes"
	"regexp"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A block is the state of a transaction that we wrapped around a command.
type block struct {
	start     int    // its first queued step
	bare      bool   // MULTI was refused, so its commands ran one by one
	refusal   []byte // why Redis would not queue the client's command
	companion []byte // the same for one of ours
	retryBare bool
}

// begin notes that r is being sent.
func (rl *Relay) begin(r *request) {
	r.sentAt = rl.loop.Now()
	if r.sweeps {
		rl.forgetKeys()
	}
	if len(r.tickets) == 0 && !r.sweeps {
		return
	}
	r.sentMs = rl.env.Now()
	for i := range r.tickets {
		switch t := &r.tickets[i]; {
		case t.trust != 0:
			t.token = rl.renewals.Begin(t.db, r.key(t), r.lane.route(), r.sentMs, t.trust)
		case t.wrote:
			rl.renewals.Forget(t.db, r.key(t))
		}
	}
	if rl.cache != nil {
		rl.cache.beginWrites(r)
	}
}

// take handles the next of Redis's replies to r.
func (rl *Relay) take(r *request, reply resp.Reply) {
	st := r.steps[r.at]
	r.at++
	switch {
	case r.redirect.reply != nil || r.shed || r.fill.renewFirst:
	case st.kind == stepReply && r.session != nil && r.session.sheds(r, reply):
		r.shed = true
	case rl.cluster && reply.IsError() && rl.redirected(r, st, reply):
	case st.kind == stepMulti:
		r.block = block{start: r.at, bare: reply.IsError()}
	case st.kind == stepExec:
		rl.unwrap(r, reply)
	case !st.queued || r.block.bare:
		rl.apply(r, st, reply)
	case !reply.IsError():
	case st.kind == stepReply:
		r.block.refusal = bytes.Clone(reply)
	case r.block.companion == nil:
		r.block.companion = bytes.Clone(reply)
	}
}

// unwrap handles the reply to an EXEC of ours.
func (rl *Relay) unwrap(r *request, reply resp.Reply) {
	b := &r.block
	if b.bare {
		return
	}
	queued := r.steps[b.start : r.at-1]
	if n, run, ok := reply.Elements(); ok && n == len(queued) {
		for _, st := range queued {
			_, reply, run = resp.CutElement(run) // a link that gets pushes carries no EXEC of ours
			rl.apply(r, st, reply)
		}
		return
	}
	// Nothing ran. Out of memory, Redis queues no command at all.
	switch {
	case r.fallible && reply.HasCode("EXECABORT") && (b.refusal == nil || resp.Reply(b.refusal).HasCode("OOM")):
		b.retryBare = true
	case b.refusal != nil:
		rl.apply(r, step{kind: stepReply}, b.refusal)
	case b.companion != nil:
		rl.renewalFailed(r.anyStats(), b.companion)
		rl.deliver(r, b.companion)
	default:
		rl.deliver(r, reply)
	}
}

// apply acts on the real reply of one step.
func (rl *Relay) apply(r *request, st step, reply resp.Reply) {
	if reply.HasCode("READONLY") {
		rl.suspectDemotion(r, st)
	}
	switch st.kind {
	case stepReply:
		if len(r.tickets) > 0 && r.tickets[0].byReply && reply[0] == '+' {
			rl.confirm(r, &r.tickets[0], r.tickets[0].trust)
		}
		rl.deliver(r, reply)
	case stepRenewal:
		rl.renewed(r, st, reply)
	case stepCompanion:
		if reply.IsError() {
			rl.renewalFailed(r.anyStats(), reply)
		}
	case stepCapture:
		r.captured = append(r.captured, reply...)
	case stepLook:
		rl.looked(r, reply)
	case stepFillTTL:
		rl.keepCopy(r, reply)
	}
}

func (rl *Relay) renewed(r *request, st step, reply resp.Reply) {
	n, ok := reply.Int()
	switch {
	case !ok && st.ticket == noTicket:
		rl.renewalFailed(r.anyStats(), reply)
	case !ok:
		rl.renewalFailed(r.tickets[st.ticket].stats, reply)
	case n == record.Damaged:
		rl.env.Stats.DamagedRecords++
		rl.noisy.Warn("a key's record is damaged or of a later format; the key no longer slides")
	case n > 0 && st.ticket != noTicket:
		t := &r.tickets[st.ticket]
		if t.trust != trustReply {
			n = t.trust
		}
		rl.confirm(r, t, n)
	}
}

func (rl *Relay) confirm(r *request, t *ticket, trust int64) {
	if t.token != 0 {
		rl.renewals.Confirm(t.db, r.key(t), t.token, r.sentMs+trust, rl.env.Now()-r.sentMs)
		t.confirmed = true
	}
}

func (r *request) anyStats() *backend.RuleStats {
	if len(r.tickets) == 0 {
		return nil
	}
	return r.tickets[0].stats
}

// summary is all of a reply that may be logged: an error's text can name a key,
// and any other reply can be a value.
func summary(reply resp.Reply) []byte {
	switch {
	case turnedAway(reply):
		return reply.Text()
	case reply.IsError():
		code, _, _ := bytes.Cut(reply.Text(), []byte(" "))
		return code
	}
	return []byte("a reply that is no error")
}

func (rl *Relay) renewalFailed(stats *backend.RuleStats, reply resp.Reply) {
	if stats == nil {
		return
	}
	stats.FailedRenewals++
	rl.noisy.Warn("a renewal failed; keys under this rule may expire while in use",
		zap.String("rule", stats.Label), zap.ByteString("error", summary(reply)))
}

// deliver passes on the reply to the command itself.
func (rl *Relay) deliver(r *request, reply resp.Reply) {
	r.replied = true
	if r.counted != nil && !reply.IsError() {
		count(r.counted, reply)
	}
	if r.fill.active {
		reply = rl.filled(r, reply)
	}
	if r.scripted && rl.cache != nil {
		rl.cache.resync(rl.loop.Now())
	}
	if r.finish != nil {
		reply = r.finish(reply)
	}
	switch s := r.session; {
	case r.mute:
	case s != nil && s.head == r:
		s.write(reply)
	default:
		r.out = append(r.out, reply...)
	}
}

func count(stats *backend.RuleStats, reply resp.Reply) {
	if reply.IsNull() || len(reply) == len("*0\r\n") && reply[1] == '0' && reply[0] != ':' && reply[0] != ',' {
		stats.Misses++
	} else {
		stats.Hits++
	}
}

// answered is called when a link has had every reply to r.
func (rl *Relay) answered(r *request) {
	switch {
	case r.redirect.reply != nil:
		rl.follow(r)
	case r.fill.renewFirst:
		rl.fetchAgain(r)
	case r.shed:
		r.session.askAgain(r)
	case r.block.retryBare:
		rl.retryBare(r)
	default:
		if r.redirect.strays != nil {
			rl.followStrays(r)
		}
		rl.complete(r)
	}
}

// retryBare sends r again without our transaction, which ran none of it. The
// session has been holding later commands back for this.
func (rl *Relay) retryBare(r *request) {
	var bare batch
	for st, frame := range r.frames() {
		if st.queued {
			st.queued = false
			bare.wire, bare.steps = append(bare.wire, frame...), append(bare.steps, st)
		}
	}
	r.batch = bare
	rl.resend(r, rl.route(r))
}

// resend sends r a second time, which the caller knows to be safe.
func (rl *Relay) resend(r *request, n *node) {
	r.at, r.block, r.redirect.reply, r.redirect.strays = 0, block{}, nil, nil
	r.detour()
	if n == nil || r.session != nil && r.session.closed && r.lane.kind == private {
		rl.abort(r, rl.unmapped())
		return
	}
	rl.linkFor(r, n).send(r)
}

// detour keeps the client's later requests from passing r.
func (r *request) detour() {
	if r.session != nil && !r.detoured {
		r.detoured = true
		r.session.detours++
	}
}

// abort ends a request whose replies will not come.
func (rl *Relay) abort(r *request, failure resp.Reply) {
	for _, st := range r.steps[r.at:] {
		if st.kind == stepRenewal && st.ticket != noTicket {
			r.tickets[st.ticket].stats.FailedRenewals++
		}
	}
	if r.merged {
		r.session.lose() // how many replies are missing is not worth knowing
	} else if !r.replied {
		rl.deliver(r, failure)
	}
	rl.complete(r)
}

func (rl *Relay) complete(r *request) {
	for i := range r.tickets {
		if t := &r.tickets[i]; !t.confirmed && (t.wrote || t.token != 0) {
			rl.renewals.Forget(t.db, r.key(t))
		}
	}
	if r.sweeps {
		rl.forgetKeys()
	}
	if rl.cache != nil {
		rl.cache.endWrites(r)
	}
	if r.session == nil {
		rl.recycle(r)
		return
	}
	r.session.completed(r)
}

const ownErrorPrefix = "ERR ttiproxy: "

var address = regexp.MustCompile(`\S+:\d+\b`)

// ownError is the reply for a failure of the upstream. It names no address: a
// client that learnt one could go around the proxy.
func ownError(text string) resp.Reply {
	return resp.AppendError(nil, ownErrorPrefix+address.ReplaceAllString(text, "the upstream"))
}

func isOwnError(reply resp.Reply) bool {
	return reply.IsError() && bytes.HasPrefix(reply[1:], []byte(ownErrorPrefix))
}
