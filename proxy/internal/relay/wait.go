package relay

import "github.com/ttiproxy/ttiproxy/proxy/internal/resp"

// WAIT covers the replication stream up to its own connection's last write, and a
// client's earlier writes went over other links. A fence moves a link's position to
// the end of the stream. Before Redis 7.2 any command does that; from then on only
// one that is replicated, as PUBLISH is outside a Cluster.
var fenceFrames = [][]byte{
	resp.AppendCommand(nil, "PUBLISH", "tti:wait", ""),
	resp.AppendCommand(nil, "WAITAOF"), // an error either way, but "unknown" before 7.2
	pingFrame,
}

func (s *session) wait(c call) {
	fence := s.unfenced && s.tx == nil
	s.pin()
	r := s.newRequest()
	if r.blocking = s.tx == nil; s.relay.cluster {
		r.node = s.writeNode
	}
	if fence {
		s.unfenced = false
		for _, frame := range fenceFrames {
			r.add(frame, stepCapture)
		}
		r.finish = func(reply resp.Reply) resp.Reply { return s.relay.fenced(r.captured, reply) }
	}
	r.add(c.Raw, stepReply)
	s.submit(r)
}

// fenced returns WAIT's reply if the fence held, and otherwise one that claims nothing.
func (rl *Relay) fenced(fence []byte, reply resp.Reply) resp.Reply {
	published, fence := resp.Cut(fence)
	version, pong := resp.Cut(fence)
	if reply.IsError() || !published.IsError() && !rl.cluster || isUnknownCommand(version) && !resp.Reply(pong).IsError() {
		return reply
	}
	rl.noisy.Warn("a client's first WAIT cannot cover its earlier writes, and reports 0; see docs/commands.md")
	if _, _, isPair := reply.Elements(); isPair {
		return resp.Reply("*2\r\n:0\r\n:0\r\n")
	}
	return resp.Reply(":0\r\n")
}
