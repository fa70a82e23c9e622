package forward

import (
	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// This file follows a plan's KeyUpdates into the renewal table and the cache.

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
		if u.FreshFor != 0 {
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

// repeatUnloaded sends again the renewals that met NOSCRIPT. Their plan is a Barrier, so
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
func (r *Request) renewed(update int32, reply resp.Reply) {
	switch n, ok := reply.Int(); {
	case !ok:
		if r.renewalFailed(update, reply); update != plan.NoUpdate && r.Updates[update].Cap != 0 {
			r.capLife(&r.Updates[update])
		}
	case n == record.Damaged:
		r.forwarder.env.Stats.DamagedRecords++
		r.forwarder.noisy.Warn("a key's record is damaged or of a later format; the key no longer slides")
	case n > 0 && update != plan.NoUpdate:
		u := &r.Updates[update]
		if u.FreshFor != plan.FreshAsReplied {
			n = u.FreshFor
		}
		r.confirm(u, n)
	}
}

func (r *Request) confirm(u *plan.KeyUpdate, freshFor int64) {
	if f, sent := r.forwarder, r.trip.sentMs; u.Token != 0 {
		f.renewals.Confirm(u.DB, r.KeyOf(u), renewal.Token(u.Token), sent+freshFor, f.env.Now()-sent)
		u.Confirmed = true
	}
}

// renewalFailed counts a failure for the update's rule, or for the first if it has none.
func (r *Request) renewalFailed(update int32, reply resp.Reply) {
	if len(r.Updates) == 0 {
		return
	}
	stats := r.Updates[max(update, 0)].Stats
	stats.FailedRenewals++
	r.forwarder.noisy.Warn("a renewal failed; keys under this rule may expire while in use",
		zap.String("rule", stats.Label), zap.ByteString("error", upstream.Summary(reply)))
}
