package relay

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// This file handles the commands about the server that cannot simply be passed on.

// inspect sends a command that changes nothing.
func (s *session) inspect(frame []byte, finish forward.Finish) {
	r := s.line.Forward(frame)
	r.Finish = finish
	r.Traits |= plan.Replayable
	s.submit(r)
}

// list handles KEYS, SCAN and RANDOMKEY, from whose replies records are hidden.
func (s *session) list(c call) {
	hide := facade.Keys
	switch c.spec.Role {
	case command.Scan:
		hide = func(reply resp.Reply) resp.Reply { return facade.Scan(reply, nil) }
	case command.RandomKey:
		hide = facade.RandomKey
	}
	if c.spec.Role == command.Scan && s.relay.pool.Cluster && s.tx == nil {
		s.scanCluster(c)
	} else if !s.fanOut(c, hide) {
		s.inspect(c.Raw, hide)
	}
}

func (s *session) info(c call) {
	rl, protocol, wanted := s.relay, s.state.Protocol, backend.WantsInfo(c.Args)
	s.inspect(c.Raw, func(reply resp.Reply) resp.Reply {
		if reply.IsError() {
			return reply
		}
		text := slices.Clone(reply.Text())
		if rl.pool.Cluster {
			text = facade.InfoText(text)
		}
		if wanted {
			text = rl.env.AppendInfo(text, rl.Gauges())
		}
		return protocol.AppendText(nil, text)
	})
}

func (s *session) acl(c call) {
	r := s.line.Forward(c.Raw)
	r.Set(plan.Sweeps, resp.Is(c.Args[1], "setuser") || resp.Is(c.Args[1], "deluser") || resp.Is(c.Args[1], "load"))
	s.submit(r)
}

func (s *session) script(c call) {
	if resp.Is(c.Args[1], "kill") || resp.Is(c.Args[1], "stats") {
		s.line.Borrow() // the shared connection is stuck behind the script
	}
	if !s.fanOut(c, nil) {
		s.pass(c.Raw, nil)
	}
}

func (s *session) wait(c call) {
	rl := s.relay
	s.line.Pin()
	r := s.line.NewRequest()
	if r.Set(plan.Blocking, s.tx == nil); rl.pool.Cluster {
		r.Node = s.line.WriteNode()
	}
	if s.tx == nil && s.line.TakeUnfenced() {
		r.AddFence()
		r.Finish = func(reply resp.Reply) resp.Reply {
			if reply.IsError() || plan.FenceHeld(r.Captured, rl.pool.Cluster) {
				return reply
			}
			rl.noisy.Warn("a client's first WAIT cannot cover its earlier writes, and reports 0; see docs/commands.md")
			return plan.Unfenced(reply)
		}
	}
	r.Add(c.Raw, plan.Answer)
	s.submit(r)
}
