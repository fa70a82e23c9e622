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
	r.Traits |= plan.Replayable | plan.Filtered
	s.submit(r)
}

// list handles KEYS, SCAN and RANDOMKEY, from whose replies records are hidden.
func (s *session) list(c call) {
	hide := facade.Keys
	switch c.spec.Role {
	case command.Scan:
		hide = func(reply resp.Reply) resp.Reply { return facade.Scan(reply, nil) }
	case command.RandomKey:
		if s.tx == nil && !s.relay.Pool.Cluster {
			s.drawKey(c, maxDraws)
			return
		}
		hide = func(reply resp.Reply) resp.Reply { return facade.RandomKey(reply, s.state.Protocol) }
	}
	if c.spec.Role == command.Scan && s.relay.Pool.Cluster && s.tx == nil {
		s.scanCluster(c)
	} else if !s.fanOut(c, hide) {
		s.inspect(c.Raw, hide)
	}
}

// maxDraws bounds the tries of RANDOMKEY in a database that holds mostly markers.
const maxDraws = 100

func (s *session) drawKey(c call, draws int) {
	c = s.retryAfter(c, func(reply resp.Reply) bool { return draws > 1 && facade.IsMarker(reply) }, func(c call) { s.drawKey(c, draws-1) })
	r := s.line.Forward(c.Raw)
	r.Traits |= plan.Replayable | plan.Barrier
	r.Finish = func(reply resp.Reply) resp.Reply { return facade.RandomKey(c.finish(reply), s.state.Protocol) }
	s.submit(r)
}

func (s *session) info(c call) {
	rl, protocol, wanted := s.relay, s.state.Protocol, backend.WantsInfo(c.Args)
	s.inspect(c.Raw, func(reply resp.Reply) resp.Reply {
		if reply.IsError() {
			return reply
		}
		text := slices.Clone(reply.Text())
		if rl.Pool.Cluster {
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
	r.Set(plan.Replayable, c.spec.OnlyInspects(c.Args))
	r.Set(plan.Sweeps, resp.Is(c.Args[1], "setuser") || resp.Is(c.Args[1], "deluser") || resp.Is(c.Args[1], "load"))
	s.submit(r)
}

func (s *session) script(c call) {
	if s.line.UsesScripts(); s.relay.Pool.Cluster {
		s.relay.scripts.Note(c.spec.Name, c.Args)
	}
	if s.fanOut(c, nil) {
		return
	}
	if s.tx != nil {
		s.tx.loaded = false
	}
	r := s.line.Forward(c.Raw)
	r.Set(plan.Replayable, c.spec.OnlyInspects(c.Args))
	s.submit(r)
}

// interrupt sends a command that must reach Redis while a script holds up the other
// connections, and while SELECT is refused.
func (s *session) interrupt(c call) {
	if !s.fanOut(c, nil) {
		r := s.line.Forward(c.Raw)
		r.TakeOneOffConn()
		s.submit(r)
	}
}
