package forward

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A Tentative request relies on a script that Redis may have forgotten, or that its user may
// not run. It then fails without harm, and is sent again in its long form. So that the client
// cannot tell, the reads behind it are sent again too, and its writes wait until it is done.

// A scripter is a user who runs our scripts on one rule's keys, by their text or their digest.
type scripter struct {
	user   upstream.User
	rule   *ttipolicy.Rule
	digest bool
}

// RecallRights fills in what is known of the client's rights to run our scripts on k.
func (l *Line) RecallRights(k *plan.Key) {
	if k.Scripts = l.forwarder.right(scripter{l.user, k.Rule, false}); k.Scripted() {
		k.Digests = l.forwarder.right(scripter{l.user, k.Rule, true})
		k.Passing = k.Scripts == plan.Denied && l.forwarder.rights.Passing(scripter{l.user, k.Rule, false})
	}
}

func (f *Forwarder) right(who scripter) plan.Right {
	switch granted, known := f.rights.Of(who, f.loop.Now()); {
	case !known:
		return plan.Untried
	case granted:
		return plan.Granted
	}
	return plan.Denied
}

// TryScripts finds them out, and tells then of Redis's refusal, or gives it nil.
func (l *Line) TryScripts(k *plan.Key, then func(refusal resp.Reply)) {
	r, rule := l.forwarder.newRequest(l.Profile()), k.Rule
	r.TryScripts(k)
	r.Slot, r.Finish = l.forwarder.SlotOf(k.Name), func(reply resp.Reply) resp.Reply {
		if len(r.Captured) > 0 {
			r.scriptRan(rule, true, r.Captured)
		}
		if r.scriptRan(rule, false, reply); !reply.IsError() {
			reply = nil
		}
		then(reply)
		return nil
	}
	l.Enqueue(r)
}

// scriptRan learns from the reply to a script of ours.
func (r *Request) scriptRan(rule *ttipolicy.Rule, byDigest bool, reply resp.Reply) {
	f, who := r.forwarder, scripter{r.Profile.User, rule, byDigest}
	if !reply.IsError() || reply.HasCode("NOSCRIPT") {
		f.rights.Grant(who)
	} else {
		f.rights.Deny(who, !reply.HasCode("NOPERM") && !reply.HasCode("ERR"), f.loop.Now())
	}
}

// doubtRights is for a refusal that does not say which rule or form it concerns.
func (r *Request) doubtRights() {
	r.forwarder.rights.Doubt(func(who scripter) bool { return who.user == r.Profile.User })
}

func forbids(reply resp.Reply) bool { return reply.HasCode("NOPERM") || reply.IsUnknownCommand() }

// TakesShortcuts reports whether the client's next request may be Tentative. One that pipelines
// writes behind reads would wait at each, so it gets long forms until it sends a lone command.
func (l *Line) TakesShortcuts(lone bool) bool {
	l.mixes = l.mixes && (!lone || !l.order.Idle())
	return !l.mixes && !l.flow.Slow()
}

// waitsForTentative reports whether r must not follow what is in flight.
func (l *Line) waitsForTentative(r *Request) bool {
	waits := l.order.InDoubt() && !r.Is(plan.Replayable|plan.Restates)
	l.mixes = l.mixes || waits
	return waits
}

// shortFormFailed reports whether a Tentative request must be sent again. So must one whose
// command has failed inside the script, where errors are worded otherwise.
func (r *Request) shortFormFailed(st plan.Step, reply resp.Reply) bool {
	if reply.IsError() && st.Update != plan.NoUpdate {
		r.scriptRan(r.Updates[st.Update].Rule, st.Form != plan.Touch, reply)
	} else if st.Form == plan.Inline {
		_, reply, _ = reply.Elements()
	}
	return reply.IsError() || st.Form == plan.Existing && reply.IsNull()
}

// repeatFrom has r, and what has followed it, sent again as their replies come in.
func (r *Request) repeatFrom(failure resp.Reply) {
	if r.trip.sequel = lengthened; failure.HasCode("NOSCRIPT") {
		r.trip.sequel = loaded
	}
	if r.line == nil {
		return
	}
	behind := false
	for e := range r.line.queue.Sent() {
		t := &e.Request.trip
		if behind && !e.Done && !t.answered && !t.detoured && t.sequel == completes && e.Request.node() == r.node() {
			t.sequel = lengthened
		}
		behind = behind || e.Request == r
	}
}

func (r *Request) sendLong() {
	if r.trip.sequel == loaded {
		r.Load()
	} else {
		r.Lengthen()
	}
	if fill := &r.fill; fill.active() && !fill.conn.Serves(r.node()) {
		r.spoilFill()
	}
	r.resend(r.node())
}
