package relay

import (
	"math"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/deferral"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

func (s *session) watch(c call) {
	if s.tx != nil {
		s.line.Reply(resp.AppendError(nil, "ERR WATCH inside MULTI is not allowed"))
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
	var ruled []deferral.Key
	for _, name := range c.Args[1:] {
		if k := s.relay.key(s.state.DB, name); k.Slides() {
			ruled = append(ruled, deferral.Key{DB: k.DB, Name: string(name)})
		}
	}
	r.Finish = onSuccess(func() {
		if !s.line.Closed() {
			r.Anchor()
			s.deferred.Watch(ruled, r.SentAt())
		}
	})
	s.submit(r)
}

func (s *session) unwatch(c call) {
	if s.tx != nil || !s.Watching() {
		s.pass(c.Raw, nil)
		return
	}
	r := s.line.Forward(c.Raw)
	r.Finish = s.line.MustSucceed
	s.submitThenRenew(r, s.deferred.End())
}

// renewLater renews a key when the transaction or the WATCH ends, or else once the
// present command has been dealt with.
func (s *session) renewLater(k *plan.Key) {
	switch name := (deferral.Key{DB: k.DB, Name: string(k.Name)}); {
	case s.tx != nil:
		s.deferred.ReadInTransaction(name)
	case !s.deferred.Watching(k.DB, k.Name):
		s.relay.loop.Post(func() { s.renewApart([]deferral.Key{name}) })
	default:
		if s.line.NeedTick(); s.deferred.ReadWatched(name, k.Rule.Idle) {
			s.askTTL(name)
		}
	}
}

// askTTL finds out how long a renewal can wait where only Redis knows the window.
func (s *session) askTTL(k deferral.Key) {
	rl, profile, asked := s.relay, s.line.Profile(), s.relay.loop.Now()
	if n := rl.pool.NodeOf(rl.slotOf([]byte(k.Name))); n != nil {
		profile.DB = k.DB
		rl.pool.Conn(n, profile).Ask(resp.AppendCommand(nil, "PTTL", k.Name), func(reply resp.Reply) {
			if left, _ := reply.Int(); left > 0 {
				s.deferred.LearnTTL(k, asked, time.Duration(min(left, math.MaxInt32))*time.Millisecond)
			}
		})
	}
}

func (s *session) Tick(now time.Duration) (again bool) {
	s.renewApart(s.deferred.Overdue(now))
	return s.deferred.Waiting()
}

// due returns a put-off key, and whether it still needs its renewal.
func (s *session) due(name deferral.Key) (plan.Key, bool) {
	k := s.relay.key(name.DB, []byte(name.Name))
	return k, k.Slides() && !s.relay.forwarder.Fresh(&k, s.line.Profile().As(upstream.Own))
}

// renewApart sends renewals that were put off, over a shared connection.
func (s *session) renewApart(names []deferral.Key) {
	for _, name := range names {
		if k, due := s.due(name); due {
			s.line.RenewApart(&k, s.relay.slotOf(k.Name))
		}
	}
}

// submitThenRenew sends r, which ends any WATCH, and then the renewals that were put off.
func (s *session) submitThenRenew(r *forward.Request, names []deferral.Key) {
	var apart []deferral.Key
	for _, name := range names {
		// After a Barrier the database may be another.
		if r.Is(plan.Barrier) || s.state.Tracking.On || name.DB != r.Profile.DB {
			apart = append(apart, name)
		} else if k, due := s.due(name); due {
			r.Renew(&k)
		}
	}
	s.submit(r)
	s.renewApart(apart)
}
