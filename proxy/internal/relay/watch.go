package relay

import (
	"math"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/deferral"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
)

func (s *session) watch(c call) {
	if s.tx != nil {
		s.notNested(c, "ERR WATCH inside MULTI is not allowed")
		return
	}
	effects, slot, oneSlot := s.relay.locate(c)
	if !oneSlot || !s.reaches(slot) {
		s.refuse(cluster.ErrCrossSlot)
		return
	}
	s.line.Borrow()
	r := s.plan(c, effects, slot)
	r.Traits, r.Counted = r.Traits&^plan.Replayable|plan.Barrier, nil
	planned := s.relay.loop.Now() // the keys are sure to have had their windows since
	windows := make(map[deferral.Key]time.Duration)
	for _, k := range s.relay.subjects {
		if k.Intent.Uses {
			windows[nameOf(&k.Key)] = k.Rule.Idle
		} else if k.Slides() { // not renewed, so its TTL can be anything
			windows[nameOf(&k.Key)] = 0
		}
	}
	r.Finish = onSuccess(func() {
		if !s.line.Closed() {
			r.Anchor()
			s.watchedSlot = slot
			s.deferred.Watch(windows, planned)
		}
	})
	s.submitPlanned(r)
}

func (s *session) unwatch(c call) {
	if s.tx != nil || !s.Watching() {
		s.pass(c.Raw, nil)
		return
	}
	r := s.line.Forward(c.Raw)
	r.Finish = s.line.MustSucceed
	s.submitThenRenew(r, s.deferred.End(), false)
}

func nameOf(k *plan.Key) deferral.Key { return deferral.Key{DB: k.DB, Name: string(k.Name)} }

// followUp sees to the renewals that the plan just submitted has put off.
func (s *session) followUp() {
	rl := s.relay
	for _, i := range rl.builder.Deferred {
		switch k := &rl.subjects[i]; {
		case s.tx != nil:
			s.deferred.ReadInTransaction(nameOf(&k.Key))
		case k.Watched:
			s.deferred.UsedWatched(nameOf(&k.Key))
			s.line.NeedTick()
		default:
			s.line.RenewApart(&k.Key)
		}
	}
	for i := 0; i < len(rl.subjects) && s.tx == nil && s.Watching(); i++ {
		if k := &rl.subjects[i]; k.Watched && k.Intent.Op != lifetime.Look && !k.Fresh {
			s.checkWatched(nameOf(&k.Key), k.Intent.Uses && !k.Intent.States())
		}
	}
	clear(rl.subjects) // they point into the client's input
}

// missing is the time that a key has left if it does not exist.
const missing = -2 * time.Millisecond

// checkWatched asks for a watched key's TTL, which says how long a renewal can wait. If it has
// been shortened, a use that came after that is renewed now, and one that came before is dropped.
func (s *session) checkWatched(k deferral.Key, justUsed bool) {
	s.askTTL(k, func(left, asked time.Duration) {
		if left == missing {
			s.deferred.Cancel(k)
		} else if left > 0 && s.deferred.LearnTTL(k, left, asked, s.relay.loop.Now()) && justUsed {
			s.renewApart([]deferral.Key{k})
		}
	})
}

// askTTL gives then the time that a key has left, which is not positive if that is unknown.
func (s *session) askTTL(k deferral.Key, then func(left, asked time.Duration)) {
	s.line.AskTTL(k.DB, []byte(k.Name), func(ms int64, asked time.Duration) {
		then(time.Duration(min(ms, math.MaxInt64/int64(time.Second)))*time.Millisecond, asked)
	})
}

// verify tells then whether a put-off renewal would undo a TTL that was stated after its use.
func (s *session) verify(d deferral.Debt, then func(overridden bool)) {
	s.askTTL(d.Key, func(left, _ time.Duration) { then(left > 0 && d.Overridden(left, s.relay.loop.Now())) })
}

func (s *session) endsWatch(role command.Role) bool {
	return role == command.Reset || s.tx == nil && role == command.Unwatch || s.tx != nil && (role == command.Exec || role == command.Discard)
}

// verifiesDebts postpones c, which ends the WATCH, and returns true if renewals are to follow it.
func (s *session) verifiesDebts(c call) bool {
	debts := s.deferred.Debts()
	if len(debts) > 0 {
		s.postpone(c.Command)
	}
	unanswered := len(debts)
	for _, d := range debts {
		s.verify(d, func(overridden bool) {
			if overridden {
				s.deferred.Cancel(d.Key)
			}
			if unanswered--; unanswered == 0 {
				s.replay()
			}
		})
	}
	return len(debts) > 0
}

func (s *session) renewUnlessOverridden(debts []deferral.Debt) {
	for _, d := range debts {
		s.verify(d, func(overridden bool) {
			if !overridden {
				s.renewApart([]deferral.Key{d.Key})
			}
		})
	}
}

func (s *session) Tick(now time.Duration) (again bool) {
	s.renewUnlessOverridden(s.deferred.Overdue(now))
	return s.deferred.Waiting()
}

// due returns a put-off key, and whether it still needs its renewal.
func (s *session) due(name deferral.Key) (plan.Key, bool) {
	k := s.relay.key(name.DB, []byte(name.Name))
	if !k.Slides() {
		return k, false
	}
	fresh := s.line.Fresh(&k, s.line.Profile().As(upstream.Own), false)
	if s.line.RecallRights(&k); fresh {
		k.Stats.SkippedRenewals++
	}
	return k, !fresh
}

// renewApart sends renewals that were put off, over a shared connection.
func (s *session) renewApart(names []deferral.Key) {
	for _, name := range names {
		if k, due := s.due(name); due {
			s.line.RenewApart(&k)
		}
	}
}

// submitThenRenew sends r, which ends any WATCH, and then the renewals that were put off. If
// r is lone, waiting for it is free, and so they can have short forms.
func (s *session) submitThenRenew(r *forward.Request, names []deferral.Key, lone bool) {
	var apart []deferral.Key
	var accompanied []plan.Key
	settles := r.Is(plan.Barrier) // after which the database may be another
	for _, name := range names {
		if settles || s.state.Tracking.On || name.DB != r.Profile.DB {
			apart = append(apart, name)
		} else if k, due := s.due(name); due {
			r.Set(plan.Barrier, r.Renew(&k, lone))
			if len(k.Rule.Also) > 0 {
				accompanied = append(accompanied, k)
			}
		}
	}
	s.line.Accompanying(accompanied, false, func() { s.submit(r) })
	s.renewApart(apart)
}
