package relay

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/admin"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// own handles the TTI commands.
func (s *session) own(c call) {
	rl, protocol := s.relay, s.state.Protocol
	switch c.spec.Name {
	case "tti.peek":
		s.peek(c)
	case "tti.info":
		k := rl.keys.Find(s.upcoming().DB, c.Args[1])
		k.Rule, _ = rl.env.Match(k.DB, k.Name) // also in a dry run
		r := s.line.NewRequest()
		r.Slot, r.Finish = rl.SlotOf(k.Name), admin.KeyInfo(&r.Plan, k, protocol, rl.Cache, &r.Captured)
		s.submit(r)
	case "tti.why":
		r := s.line.NewRequest()
		r.Slot, r.Finish = rl.SlotOf(c.Args[1]), rl.Witness.Why(&r.Plan, s.upcoming().DB, c.Args[1], protocol, &r.Captured)
		s.submit(r)
	case "tti.rules":
		s.guarded(false, func() []byte { return rl.env.AppendRules(nil) })
	case "tti.reload":
		s.guarded(true, func() []byte { return rl.env.AppendReload(nil) })
	case "tti.config":
		args := c.Keep().Args
		s.guarded(!resp.Is(args[1], "get"), func() []byte { return backend.AppendConfig(nil, protocol, rl.Store(), args) })
	default:
		s.answer(func() []byte { return backend.AppendHelp(nil) })
	}
}

func (s *session) guarded(changes bool, run func() []byte) {
	r := s.line.NewRequest()
	r.Finish = admin.Guard(&r.Plan, changes, run)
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
