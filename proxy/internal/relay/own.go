package relay

import (
	"bytes"
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// Redis checks a user's right to run these before it finds the setting unknown.
var (
	mayReadFrame  = resp.AppendCommand(nil, "CONFIG", "GET", "ttiproxy-access-check")
	mayWriteFrame = resp.AppendCommand(nil, "CONFIG", "SET", "ttiproxy-access-check", "")
)

// own handles the TTI commands.
func (s *session) own(c call) {
	rl, protocol := s.relay, s.lane.protocol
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
	r := s.forward(frame)
	r.hold = true
	r.finish = func(reply resp.Reply) resp.Reply {
		unknown := isUnknownCommand(reply)
		switch {
		case unknown && changes:
			return ownError("the upstream has no CONFIG SET, so nobody has the right to change settings")
		case unknown || !reply.IsError() || reply.HasCode("ERR") && bytes.Contains(reply, []byte("ttiproxy-access-check")):
			return run()
		}
		return reply
	}
	s.submit(r)
}

func (s *session) peek(c call) {
	commands := &s.relay.commands
	if commands.Lookup(c.Args[1]) == nil && !commands.tried {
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
	rl, protocol, key := s.relay, s.lane.protocol, bytes.Clone(key)
	t := s.target(s.db(), key)
	r := s.newRequest()
	if r.slot = rl.slotOfKey(key); t.slides() && t.rule.Recorded() {
		r.add(resp.AppendCommand(nil, []byte("GET"), record.AppendName(nil, key)), stepCapture)
	}
	r.add(resp.AppendCommand(nil, []byte("PTTL"), key), stepReply)
	r.finish = func(reply resp.Reply) resp.Reply {
		ttl, ok := reply.Int()
		if !ok {
			return reply
		}
		info := backend.KeyInfo{Rule: t.rule, TTL: ttl, Cached: rl.cache != nil && ttl != -2 && rl.cache.holds(key)}
		if ttl != -2 {
			info.State, _ = record.Parse(resp.Reply(r.captured).Text())
		}
		return info.Append(nil, protocol)
	}
	s.submit(r)
}

func (s *session) info(c call) {
	rl, protocol, wanted := s.relay, s.lane.protocol, backend.WantsInfo(c.Args)
	r := s.forward(c.Raw)
	r.pure = true
	r.finish = func(reply resp.Reply) resp.Reply {
		if reply.IsError() {
			return reply
		}
		text := slices.Clone(reply.Text())
		if rl.cluster {
			text = facade.InfoText(text)
		}
		if wanted {
			text = rl.env.AppendInfo(text, rl.Gauges())
		}
		return protocol.AppendText(nil, text)
	}
	s.submit(r)
}
