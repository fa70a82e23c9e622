package relay

import (
	"bytes"
	"cmp"
	"strconv"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A stage is how far a client has got in.
type stage uint8

const (
	unauthenticated stage = iota
	// mayLogIn holds for one command: a probe has just shown that Redis wants a password,
	// so protected mode has no objection.
	mayLogIn
	admitted
)

type login struct {
	stage    stage
	mayMulti bool // Redis has accepted this user's MULTI
}

func (s *session) Authenticated() bool {
	if s.login.stage == admitted {
		return true
	}
	access := s.relay.Pool.Access()
	return !s.relay.env.Access.Locked() && (access == upstream.Open || access == upstream.Unreachable && s.client.Local())
}

// trusted reports whether protected mode lets the client in whatever Redis asks for.
func (s *session) trusted() bool {
	access := &s.relay.env.Access
	return !access.Protected || access.Locked() || s.client.Local()
}

// screen reports whether a client that is not admitted yet may go on with c.
func (s *session) screen(c call) bool {
	rl, role := s.relay, c.role()
	logsIn, denial := role == command.Auth, backend.ErrNoAuth
	if role == command.Hello {
		hello, failure := connstate.ParseHello(c.Args)
		logsIn, denial = hello.Auth || failure != "", backend.ErrHelloNoAuth
	}
	trusted := s.login.stage == mayLogIn || s.trusted()
	switch s.login.stage = unauthenticated; {
	case role == command.Quit || role == command.Reset:
		return true
	case c.spec != nil && !c.spec.Accepts(len(c.Args)) && (rl.env.Access.Locked() || rl.Pool.Access() == upstream.Locked):
		s.refuse(backend.ErrArity(c.spec.Name))
	case trusted && logsIn:
		return true
	case rl.env.Access.Locked():
		s.refuse(denial)
	case trusted && rl.Pool.HoldsCredentials():
		s.login.stage = admitted
		return true
	default:
		s.postpone(c.Command)
		if role == command.Subscribe && trusted {
			s.listen(c)
		}
		rl.Pool.Probe(func(a upstream.Access, failure upstream.Failure) { s.probed(a, failure, logsIn, denial) })
	}
	return false
}

func (s *session) probed(a upstream.Access, failure upstream.Failure, logsIn bool, denial string) {
	switch {
	case a == upstream.Unreachable:
		s.line.Fail(failure)
	case a == upstream.Open && !s.trusted():
		// Redis may be trusting us only because we connect from loopback.
		s.relay.env.Stats.RejectedConnections++
		s.refuse(backend.ErrProtected)
		s.client.Quit()
	case a == upstream.Open || logsIn:
		if s.login.stage = mayLogIn; a == upstream.Open {
			s.login.stage = admitted
		}
		s.replay()
		return
	default:
		s.refuse(denial)
	}
	s.line.StopListening()
	s.discard()
}

func (s *session) auth(c call) {
	if !s.notInTransaction() {
		return
	}
	name, password := []byte(nil), c.Args[len(c.Args)-1]
	if len(c.Args) == 3 {
		name = c.Args[1]
	}
	switch access := &s.relay.env.Access; {
	case len(c.Args) > 3:
		s.refuse(backend.ErrSyntax)
	case !access.Locked():
		s.logIn(c, c.Raw, upstream.NewUser(name, password), nil)
	case len(c.Args) == 2 && access.Admits([]byte("default"), password) || access.Admits(name, password):
		s.login.stage = admitted
		s.line.Reply(okReply)
	default:
		s.refuse(backend.ErrWrongPass)
	}
}

// logIn sends frame, an AUTH or a HELLO, so that Redis checks the password anew even if
// a connection with these credentials is already open. change may be nil.
func (s *session) logIn(c call, frame []byte, user upstream.User, change connstate.Change) {
	pool := s.relay.Pool
	if pool.NeedsClientCredentials() {
		s.postpone(c.Command)
		pool.DiscoverAs(user, func(failure *upstream.Failure) {
			if failure == nil {
				s.replay()
				return
			}
			s.line.Fail(*failure)
			s.discard()
		})
		return
	}
	r := s.changeProfile(frame, user, change, func() {
		s.login.stage, s.login.mayMulti = admitted, false
		pool.Lend(user)
	})
	r.Manner = upstream.Login
	if r.Traits |= plan.AnyDB; r.Profile.DB != 0 && !s.line.OnOwnConn() {
		// A user who may not SELECT still stays in the database that the client is in.
		kept, finish := bytes.Clone(frame), r.Finish
		r.Finish = func(reply resp.Reply) resp.Reply {
			if !reply.HasCode("NOPERM") {
				return finish(reply)
			}
			s.line.Pin()
			s.logIn(c, kept, user, change)
			return nil
		}
	}
	s.submit(r)
}

func (s *session) hello(c call) {
	if !s.notInTransaction() {
		return
	}
	h, failure := connstate.ParseHello(c.Args)
	if access := &s.relay.env.Access; failure == "" && h.Auth && access.Locked() {
		if h.Auth = false; access.Admits(h.User, h.Password) {
			s.login.stage = admitted
		} else {
			failure = backend.ErrWrongPass
		}
	}
	if failure != "" {
		s.refuse(failure)
		return
	}
	words := []string{"HELLO", strconv.Itoa(int(cmp.Or(h.Protocol, s.state.Protocol)))}
	if h.SetName && s.line.Pinned() {
		words = append(words, "SETNAME", h.Name)
	}
	if h.Auth {
		words = append(words, "AUTH", string(h.User), string(h.Password))
		s.logIn(c, resp.AppendCommand(nil, words...), upstream.NewUser(h.User, h.Password), h.Change())
	} else {
		r := s.changeProfile(resp.AppendCommand(nil, words...), s.line.User(), h.Change(), func() {})
		r.Traits |= plan.AnyDB
		s.submit(r)
	}
}
