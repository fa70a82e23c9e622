package relay

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/deferral"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
)

func (s *session) watch(c call) {
	if s.tx != nil {
		s.notNested(c, backend.ErrWatchInMulti)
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
	planned, windows := s.relay.loop.Now(), s.keeper.Windows() // the keys are sure to have had those since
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

func (s *session) endsWatch(role command.Role) bool {
	return role == command.Reset || s.tx == nil && role == command.Unwatch || s.tx != nil && (role == command.Exec || role == command.Discard)
}

// verifiesDebts postpones c, which ends the WATCH, and returns true if renewals are to follow it.
func (s *session) verifiesDebts(c call) bool {
	verifies := s.keeper.VerifyDebts(s.replay)
	if verifies {
		s.postpone(c.Command)
	}
	return verifies
}

// submitThenRenew sends r, which ends any WATCH, and then the renewals that were put off. If
// r is lone, waiting for it is free, and so they can have short forms.
func (s *session) submitThenRenew(r *forward.Request, names []deferral.Key, lone bool) {
	accompanied, apart := s.keeper.RenewAfter(r, names, s.state.Tracking.On, lone)
	s.line.Accompanying(accompanied, false, func() { s.submit(r) })
	s.keeper.RenewApart(apart)
}
