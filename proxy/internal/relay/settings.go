package relay

import (
	"math"

	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// upcoming returns the settings under which the client's next command will run.
func (s *session) upcoming() *connstate.State {
	if s.tx != nil {
		return &s.tx.state
	}
	return &s.state
}

// profileAfter returns the shared connections that will suit the client after a change.
func (s *session) profileAfter(user upstream.User, change connstate.Change) upstream.Profile {
	next := s.state
	if change != nil {
		next.Apply(change)
	}
	return upstream.Profile{User: user, DB: next.DB, Protocol: next.Protocol, NoTouch: next.NoTouch}
}

// changeProfile makes the request for a command that moves the client to other shared
// connections. One of those is in that state already, so there it changes nothing.
func (s *session) changeProfile(frame []byte, user upstream.User, change connstate.Change, then func()) *forward.Request {
	r := s.line.Forward(frame)
	if r.Traits |= plan.Barrier; !s.line.OnOwnConn() {
		r.Profile = s.profileAfter(user, change)
		r.Traits |= plan.Replayable
	}
	r.Finish = func(reply resp.Reply) resp.Reply {
		if !reply.IsError() {
			s.line.Apply(user, change)
			then()
		}
		return facade.Hello(reply)
	}
	return r
}

// applied is the Finish that makes a change if Redis accepts it.
func (s *session) applied(change connstate.Change) forward.Finish {
	return onSuccess(func() { s.line.Apply(s.line.User(), change) })
}

// changeInRedis sends a command whose change must be known before the next is planned.
func (s *session) changeInRedis(frame []byte, change connstate.Change) {
	r := s.line.Forward(frame)
	r.Finish = s.applied(change)
	if r.Traits |= plan.Barrier; s.tx != nil {
		s.tx.settles = true
	}
	s.submit(r)
}

// changeLocally answers a command whose change Redis need not know of.
func (s *session) changeLocally(change connstate.Change, failure string) {
	if failure != "" {
		s.fail(failure)
		return
	}
	if s.tx != nil {
		s.tx.state.Apply(change)
		s.tx.settles = true
	}
	s.answer(func() []byte {
		s.line.Apply(s.line.User(), change)
		return okReply
	})
}

func (s *session) selectDB(c call) {
	db, ok := resp.ParseInt(c.Args[1])
	change := connstate.Select(int(db))
	switch failure := cluster.OtherDatabase(c.spec, c.Args, nil); {
	case s.relay.Pool.Cluster && failure != "":
		s.fail(failure)
	case !ok || db < 0 || db > math.MaxInt32:
		s.unvetted(c)
	case s.relay.Pool.Cluster: // it stays in 0
		s.pass(c.Raw, nil)
	case s.tx == nil:
		s.submit(s.changeProfile(c.Raw, s.line.User(), change, func() {}))
	default:
		s.trySelect(c, change)
		s.changeInRedis(c.Raw, change)
	}
}

// trySelect tries a queued SELECT on a shared connection: the rules for the commands
// after it depend on whether it will succeed.
func (s *session) trySelect(c call, change connstate.Change) {
	tx, trial := s.tx, s.line.Forward(c.Raw)
	trial.Profile = s.profileAfter(s.line.User(), change)
	trial.Traits |= plan.Replayable | plan.Barrier
	trial.Finish = func(reply resp.Reply) resp.Reply {
		if tx.doomed = tx.doomed || reply.HasCode("BUSY") || reply.HasCode("LOADING"); !reply.IsError() {
			tx.state.Apply(change)
		}
		return nil
	}
	s.line.Enqueue(trial)
}

func (s *session) reset(c call) {
	if s.mustWait(c.Command) {
		return
	}
	s.line.Release()
	s.tx, s.login = nil, login{}
	s.keeper.RenewApart(s.deferred.End())
	s.state.Reset(s.relay.Pool.DB())
	s.line.Apply(upstream.User{}, nil)
	s.line.Reply([]byte("+RESET\r\n"))
}
