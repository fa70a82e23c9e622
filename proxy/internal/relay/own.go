package relay

import (
	"bytes"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// Redis checks a user's right to run these before it finds the setting unknown.
var (
	mayReadFrame  = resp.AppendCommand(nil, "CONFIG", "GET", "ttiproxy-access-check")
	mayWriteFrame = resp.AppendCommand(nil, "CONFIG", "SET", "ttiproxy-access-check", "")
)

// own handles the TTI commands.
func (s *session) own(c call) {
	rl, protocol := s.relay, s.state.Protocol
	switch c.spec.Name {
	case "tti.peek":
		s.peek(c)
	case "tti.info":
		s.keyInfo(c.Args[1])
	case "tti.rules":
		s.guarded(false, func() []byte { return rl.env.AppendRules(nil) })
	case "tti.reload":
		s.guarded(true, func() []byte { return rl.env.AppendReload(nil) })
	case "tti.config":
		args := parse(bytes.Clone(c.Raw)).Args
		s.guarded(!resp.Is(args[1], "get"), func() []byte {
			rl.nextUpkeep = 0
			return backend.AppendConfig(nil, protocol, rl.store, args)
		})
	default:
		s.answer(func() []byte { return backend.AppendHelp(nil) })
	}
}

// guarded runs a command on the proxy's settings if Redis would let the client do
// the same to its own. Where CONFIG is removed altogether, settings are read-only.
func (s *session) guarded(changes bool, run func() []byte) {
	frame := mayReadFrame
	if changes {
		frame = mayWriteFrame
	}
	r := s.line.Forward(frame)
	r.Traits |= plan.Barrier
	r.Finish = func(reply resp.Reply) resp.Reply {
		unknown := reply.IsUnknownCommand()
		switch {
		case unknown && changes:
			return upstream.Failure("the upstream has no CONFIG SET, so nobody has the right to change settings")
		case unknown || !reply.IsError() || reply.HasCode("ERR") && bytes.Contains(reply, []byte("ttiproxy-access-check")):
			return run()
		}
		return reply
	}
	s.submit(r)
}

func (s *session) peek(c call) {
	commands := s.relay.commands
	if spec := commands.Find(c.Args[1:]); (spec == nil || spec.DependsOnUpstream(c.Args[1:])) && s.commandsDue() {
		s.learnCommands(c)
		return
	}
	spec, failure := backend.Peeked(commands.Table, c.Args)
	if failure != "" {
		s.refuse(failure)
		return
	}
	c.spec, c.peek = spec, true
	s.data(c.part(c.Args[1:], nil))
}

// keyInfo asks Redis as the client, so it learns nothing that its ACL forbids.
func (s *session) keyInfo(key []byte) {
	rl, protocol, key := s.relay, s.state.Protocol, bytes.Clone(key)
	k := rl.key(s.upcoming().DB, key)
	r := s.line.NewRequest()
	if r.Slot = rl.slotOf(key); k.Recorded() {
		r.Add(resp.AppendCommand(nil, []byte("GET"), record.AppendName(nil, key)), plan.Captured)
	}
	r.AddPTTL(key, plan.Answer)
	r.Finish = func(reply resp.Reply) resp.Reply {
		ttl, ok := reply.Int()
		if !ok {
			return reply
		}
		cache := rl.forwarder.Cache
		info := backend.KeyInfo{Rule: k.Rule, TTL: ttl, Cached: cache != nil && ttl != -2 && cache.Holds(key)}
		if ttl != -2 {
			info.State, _ = record.Parse(resp.Reply(r.Captured).Text())
		}
		return info.Append(nil, protocol)
	}
	s.submit(r)
}
