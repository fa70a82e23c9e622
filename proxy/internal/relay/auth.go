package relay

import (
	"bytes"
	"errors"
	"strconv"
	"time"
	"unique"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// refusalLife is how long the error of a failed probe answers further commands, so
// that a pipeline does not wait for one probe after another.
const refusalLife = 10 * time.Millisecond

// admission is how far a client has got through the door.
type admission struct {
	admitted  bool
	vetted    bool // a probe has just shown that protected mode has no objection
	mayMulti  bool // Redis has accepted its MULTI
	refusal   resp.Reply
	refusedAt time.Duration
}

func (s *session) Authenticated() bool {
	rl := s.relay
	return s.admitted || !rl.env.Door.Locked() && (rl.access == open || rl.access == unreachable && s.client.Local())
}

// trusted reports whether protected mode lets the client in whatever Redis asks for.
func (s *session) trusted() bool {
	door := &s.relay.env.Door
	return !door.Protected || door.Locked() || s.client.Local()
}

// screen reports whether a client that is not admitted yet may go on with c.
func (s *session) screen(c call) bool {
	rl, role := s.relay, command.Plain
	if c.spec != nil {
		role = c.spec.Role
	}
	logsIn, denial := role == command.Auth, backend.ErrNoAuth
	if role == command.Hello {
		hello, failure := backend.ParseHello(c.Args)
		logsIn, denial = hello.Auth || failure != "", backend.ErrHelloNoAuth
	}
	vetted := s.vetted || s.trusted()
	switch s.vetted = false; {
	case role == command.Quit || role == command.Reset:
		return true
	case c.spec != nil && !c.spec.Accepts(len(c.Args)) && (rl.env.Door.Locked() || rl.access == locked):
		s.refuse(backend.ErrArity(c.spec.Name))
	case vetted && logsIn:
		return true
	case rl.env.Door.Locked():
		s.refuse(denial)
	case vetted && rl.endpoint.Credentials() != endpoint.Credentials{}:
		s.admitted = true
		return true
	case s.refusal != nil && rl.loop.Now()-s.refusedAt < refusalLife:
		s.reply(s.refusal)
	default:
		s.postpone(c.Command)
		rl.probe(func(v verdict, reply resp.Reply) { s.probed(v, reply, logsIn, denial) })
	}
	return false
}

func (s *session) probed(v verdict, reply resp.Reply, logsIn bool, denial string) {
	switch {
	case v == unreachable:
		s.refusal, s.refusedAt = bytes.Clone(reply), s.relay.loop.Now()
		s.reply(reply)
	case v == open && !s.trusted():
		// Redis may be trusting us only because we connect from loopback.
		s.relay.env.Stats.RejectedConnections++
		s.refuse(backend.ErrProtected)
		s.lose()
	case v == open || logsIn:
		s.vetted, s.admitted = v == locked, v == open
		s.replay()
		return
	default:
		s.refuse(denial)
	}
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
	switch door := &s.relay.env.Door; {
	case len(c.Args) > 3:
		s.refuse(backend.ErrSyntax)
	case !door.Locked():
		s.logIn(c, c.Raw, s.lane, name, password, nil)
	case len(c.Args) == 2 && door.Admits([]byte("default"), password) || door.Admits(name, password):
		s.admitted = true
		s.reply(okReply)
	default:
		s.refuse(backend.ErrWrongPass)
	}
}

// logIn sends frame, an AUTH or a HELLO, so that Redis checks the password anew
// even if a link with these credentials is already open.
func (s *session) logIn(c call, frame []byte, next lane, name, password []byte, then func(resp.Reply) resp.Reply) {
	rl, creds := s.relay, endpoint.Credentials{User: string(name), Password: string(password)}
	if rl.home == nil && rl.needsClientCredentials() {
		s.discoverAs(c, creds)
		return
	}
	next.user = unique.Make(creds)
	r := s.change(frame, next, func(reply resp.Reply) resp.Reply {
		s.admitted, s.mayMulti = true, false
		rl.lend(creds)
		if then != nil {
			return then(reply)
		}
		return reply
	})
	r.alone = true
	s.submit(r)
}

// discoverAs maps a Cluster with the credentials of its first client.
func (s *session) discoverAs(c call, creds endpoint.Credentials) {
	rl := s.relay
	s.postpone(c.Command)
	rl.workers.Go(func() {
		shards, err := rl.endpoint.Discover(rl.ctx, creds)
		rl.loop.Post(func() {
			switch {
			case errors.Is(err, endpoint.ErrDenied):
				s.refuse(endpoint.Refusal(err))
			case err != nil:
				s.reply(ownError("upstream unavailable: " + err.Error()))
			default:
				rl.lend(creds)
				rl.discovered(shards, nil)
				s.replay()
				return
			}
			s.discard()
		})
	})
}

func (s *session) hello(c call) {
	if !s.notInTransaction() {
		return
	}
	h, failure := backend.ParseHello(c.Args)
	door := &s.relay.env.Door
	if failure == "" && h.Auth && door.Locked() {
		if h.Auth = false; door.Admits(h.User, h.Password) {
			s.admitted = true
		} else {
			failure = backend.ErrWrongPass
		}
	}
	if failure != "" {
		s.refuse(failure)
		return
	}
	next, name := s.lane, string(h.Name)
	if h.Protocol != 0 {
		next.protocol = h.Protocol
	}
	words := []string{"HELLO", strconv.Itoa(int(next.protocol))}
	if h.SetName && s.pinned {
		words = append(words, "SETNAME", name)
	}
	then := func(reply resp.Reply) resp.Reply {
		if h.SetName {
			s.name = name
		}
		return facade.Hello(reply)
	}
	if h.Auth {
		words = append(words, "AUTH", string(h.User), string(h.Password))
		s.logIn(c, resp.AppendCommand(nil, words...), next, h.User, h.Password, then)
	} else {
		s.submit(s.change(resp.AppendCommand(nil, words...), next, then))
	}
}
