package forward

import (
	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// This file follows a plan's Updates into the list of recently renewed keys and the local cache.

// beginUpdates notes that r is being sent.
func (r *Request) beginUpdates() {
	f := r.forwarder
	if r.trip.sentAt = f.loop.Now(); r.Is(plan.Sweeps) {
		if f.ForgetKeys(); f.Cache != nil {
			f.Cache.BeginSweep()
		}
	}
	if len(r.Updates) > 0 {
		r.trip.sentMs = f.env.Now()
	}
	for i := range r.Updates {
		u := &r.Updates[i]
		if u.FreshFor != 0 && (!u.Wrote || len(u.Rule.Also) == 0) { // a companion may be saved after its key
			u.Token = uint32(f.renewals.Begin(u.DB, r.KeyOf(u), f.orderedRoute(r.Profile), r.trip.sentMs, u.FreshFor))
		} else if u.Wrote {
			f.renewals.Forget(u.DB, r.KeyOf(u))
		}
		if u.Wrote && f.Cache != nil {
			f.Cache.BeginWrite(r.KeyOf(u))
		}
	}
}

// endUpdates notes that r is done, whatever came of it.
func (r *Request) endUpdates() {
	f := r.forwarder
	for i := range r.Updates {
		u := &r.Updates[i]
		if !u.Confirmed && (u.Wrote || u.Token != 0) {
			f.renewals.Forget(u.DB, r.KeyOf(u))
		}
		if u.Wrote && f.Cache != nil {
			f.Cache.EndWrite(r.KeyOf(u))
		}
	}
	if r.Is(plan.Sweeps) {
		if f.ForgetKeys(); f.Cache != nil {
			f.Cache.EndSweep()
		}
	}
}

// ForgetWritten makes the next read of each key that r writes due, even before r is sent.
func (r *Request) ForgetWritten() {
	for i := range r.Updates {
		if u := &r.Updates[i]; u.Wrote {
			r.forwarder.renewals.Forget(u.DB, r.KeyOf(u))
		}
	}
}

// repeatUnloaded sends again the renewals whose short form has failed. Their plan is a Barrier, so
// no later command of the client has passed them.
func (r *Request) repeatUnloaded() {
	if r.unloaded == nil || r.line.phase != serving {
		return
	}
	again := r.forwarder.newRequest(r.Profile)
	again.RepeatRenewals(&r.Plan, r.unloaded)
	again.Slot, again.trip.answered = r.Slot, true
	r.line.Enqueue(again)
}

// renewed takes the reply to a renewal.
func (r *Request) renewed(st plan.Step, reply resp.Reply) {
	if st.Update == plan.NoUpdate { // part of a merged request
		if reply.IsError() {
			r.renewalFailed(st.Update, reply)
		}
		return
	}
	f, u := r.forwarder, &r.Updates[st.Update]
	if reply.IsError() {
		if st.Form == plan.Plain && lifetime.Stateful(u.Rule) && forbids(reply) {
			r.scriptRan(u.Rule, false, reply)
		}
		if u.Renews || u.Wrote {
			r.renewalFailed(st.Update, reply)
		}
		if u.Cap != 0 {
			r.capLife(u)
		}
		return
	}
	if st.Form == plan.Touch || lifetime.Stateful(u.Rule) {
		r.scriptRan(u.Rule, st.Form == plan.ByDigest || st.Form == plan.Inline && r.Is(plan.Tentative), reply)
	}
	v := verdictOf(st, u, reply)
	if spared := v.FreshFor > 0 && !v.Wrote && !u.Wrote; u.Renews && spared {
		u.Stats.SkippedRenewals++
	} else if u.Renews {
		u.Stats.Renewals += 1 + uint64(u.Others)
	}
	if v.Damaged {
		f.env.Stats.DamagedRecords++
		f.noisy.Warn("a key's record is damaged or of a later format; the key no longer slides")
	}
	if v.Late {
		u.Stats.LateWrites++
		r.trip.late = r.trip.late || u.Rule.RefuseLate || r.Is(plan.Scripted)
	}
	if v.FreshFor > 0 {
		r.confirm(u, v)
	}
	r.noteSighting(u, v)
	r.Notes.Renewed(u.DB, r.KeyOf(u), v)
}

func verdictOf(st plan.Step, u *plan.KeyUpdate, reply resp.Reply) (v record.Verdict) {
	switch n, _ := reply.Int(); {
	case lifetime.Stateful(u.Rule):
		return record.ParseVerdict(reply)
	case st.Form == plan.Touch && n != resp.NoKey:
		return plan.Touched(u.Rule, n)
	case st.Form != plan.Touch && n > 0:
		v.FreshFor, v.Wrote = u.FreshFor, true
	default: // after a write, a 0 may only say that a condition was not met
		v.Missing = u.Renews && !u.Wrote
	}
	v.Unused = -1
	return v
}

func (r *Request) noteSighting(u *plan.KeyUpdate, v record.Verdict) {
	l, now := r.line, r.forwarder.env.Now()
	if l == nil {
		return
	}
	if u.Learns {
		l.Sightings.Read(u.Rule, u.DB, r.KeyOf(u), v.Ended, now)
	}
	switch {
	case v.Missing && u.Belated: // the read that it stands for may have found the key
	case v.Missing && (!u.Wrote || u.Sees || u.Ends): // a write that was too late leaves no key either
		l.Sightings.Forget(u.DB, r.KeyOf(u))
	case v.Birth.At != 0 && u.Sees:
		l.Sightings.Saw(u.Rule, u.DB, r.KeyOf(u), v.Birth, now)
	case v.Birth.At != 0:
		l.Sightings.Wrote(u.DB, r.KeyOf(u), v.Birth.At, now)
	}
}

func (r *Request) confirm(u *plan.KeyUpdate, v record.Verdict) {
	if u.Token != 0 {
		r.forwarder.renewals.Confirm(u.DB, r.KeyOf(u), renewal.Token(u.Token), r.trip.sentMs+v.FreshFor, v.Birth)
		u.Confirmed = true
	}
}

// maxMissLen is the longest reply of one part that can stand for a missing key.
const maxMissLen = len("+none\r\n")

// distrustMissing forgets the keys that a read has not found. Another proxy may create them
// anew, with less time than we have counted on.
func (r *Request) distrustMissing(reply resp.Reply) {
	_, run, _ := reply.Elements()
	missing, at := reply.LooksMissing(), 0
	for i := range r.Trusted {
		k := &r.Trusted[i]
		for ; at <= k.Element && len(run) > 0; at++ {
			reply, run = resp.Cut(run)
			missing = reply.IsNull()
		}
		if missing {
			r.forgetMissing(k.DB, r.NameOf(k), r.Is(plan.WholeKeys))
		}
	}
}

func (r *Request) forgetMissing(db int, key []byte, surely bool) {
	if r.forwarder.renewals.Forget(db, key); surely && r.line != nil {
		r.line.Sightings.Forget(db, key)
	}
}

func countFailure(u *plan.KeyUpdate) {
	if u.Stats.FailedRenewals++; u.Renews {
		u.Stats.Renewals++
	}
}

// renewalFailed counts a failure for the update's rule, or for the first if it has none.
func (r *Request) renewalFailed(update int32, reply resp.Reply) {
	if len(r.Updates) == 0 {
		return
	}
	u := &r.Updates[max(update, 0)]
	countFailure(u)
	r.forwarder.noisy.Warn("a renewal failed; keys under this rule may expire while in use",
		zap.String("rule", u.Stats.Label), zap.ByteString("error", upstream.Summary(reply)))
}
