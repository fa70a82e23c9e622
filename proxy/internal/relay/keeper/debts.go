package keeper

import (
	"math"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/deferral"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// missing is the time that a key has left if it does not exist.
const missing = resp.NoKey * time.Millisecond

// checkWatched asks for a watched key's TTL, which says how long a renewal can wait. If it has
// been shortened, a use that came after that is renewed now, and one that came before is dropped.
func (kp *Keeper) checkWatched(k deferral.Key, justUsed bool) {
	kp.askTTL(k, func(left, asked time.Duration) {
		if left == missing {
			kp.deferred.Cancel(k)
		} else if left > 0 && kp.deferred.LearnTTL(k, left, asked, kp.keys.now()) && justUsed {
			kp.RenewApart([]deferral.Key{k})
		}
	})
}

// askTTL gives then the time that a key has left, which is not positive if that is unknown.
func (kp *Keeper) askTTL(k deferral.Key, then func(left, asked time.Duration)) {
	kp.line.AskTTL(k.DB, []byte(k.Name), func(ms int64, asked time.Duration) {
		then(time.Duration(min(ms, math.MaxInt64/int64(time.Second)))*time.Millisecond, asked)
	})
}

// verify tells then whether a put-off renewal would undo a TTL that was stated after its use.
func (kp *Keeper) verify(d deferral.Debt, then func(overridden bool)) {
	kp.askTTL(d.Key, func(left, _ time.Duration) { then(left > 0 && d.Overridden(left, kp.keys.now())) })
}

// VerifyDebts drops the renewals that must not follow the end of the WATCH, and then calls done.
// It returns false, and does not call done, if none is owed.
func (kp *Keeper) VerifyDebts(done func()) bool {
	debts := kp.deferred.Debts()
	unanswered := len(debts)
	for _, d := range debts {
		kp.verify(d, func(overridden bool) {
			if overridden {
				kp.deferred.Cancel(d.Key)
			}
			if unanswered--; unanswered == 0 {
				done()
			}
		})
	}
	return len(debts) > 0
}

// Abandon sends what a client that has gone still owes.
func (kp *Keeper) Abandon() { kp.renewUnlessOverridden(kp.deferred.Abandon()) }

func (kp *Keeper) renewUnlessOverridden(debts []deferral.Debt) {
	for _, d := range debts {
		kp.verify(d, func(overridden bool) {
			if !overridden {
				kp.RenewApart([]deferral.Key{d.Key})
			}
		})
	}
}

// Tick sends the renewals that can wait no longer, and reports whether others are waiting.
func (kp *Keeper) Tick(now time.Duration) (again bool) {
	kp.renewUnlessOverridden(kp.deferred.Overdue(now))
	return kp.deferred.Waiting()
}

// due returns a put-off key, and whether it still needs its renewal.
func (kp *Keeper) due(name deferral.Key) (plan.Key, bool) {
	k := kp.keys.Find(name.DB, []byte(name.Name))
	if !k.Slides() {
		return k, false
	}
	fresh := kp.line.Fresh(&k, kp.line.Profile().As(upstream.Own), false)
	if kp.line.RecallRights(&k); fresh {
		k.Stats.SkippedRenewals++
	}
	return k, !fresh
}

// RenewApart sends renewals that were put off, over a shared connection.
func (kp *Keeper) RenewApart(names []deferral.Key) {
	for _, name := range names {
		if k, due := kp.due(name); due {
			kp.line.RenewApart(&k)
		}
	}
}

// RenewAfter adds put-off renewals to r, which ends any WATCH. It returns the keys whose
// companions are to follow, and those that must go to RenewApart instead.
func (kp *Keeper) RenewAfter(r *forward.Request, names []deferral.Key, tracking, lone bool) (accompanied []plan.Key, apart []deferral.Key) {
	settles := r.Is(plan.Barrier) // after which the database may be another
	for _, name := range names {
		if settles || tracking || name.DB != r.Profile.DB {
			apart = append(apart, name)
		} else if k, due := kp.due(name); due {
			r.Set(plan.Barrier, r.Renew(&k, lone))
			if len(k.Rule.Also) > 0 {
				accompanied = append(accompanied, k)
			}
		}
	}
	return accompanied, apart
}
