package plan

import "github.com/ttiproxy/ttiproxy/proxy/internal/resp"

// AddFence prepares for a WAIT, which covers the replication stream only up to its own
// connection's last write, while the client's earlier writes went over others. A fence
// moves a connection's position to the end of the stream. Before Redis 7.2 any command
// does that; from then on only one that is replicated, as PUBLISH is outside a Cluster.
func (p *Plan) AddFence() {
	p.AddWords(Captured, "PUBLISH", "tti:wait", "")
	p.AddWords(Captured, "WAITAOF") // an error either way, but "unknown" before 7.2
	p.AddWords(Captured, "PING")
}

// FenceHeld judges a fence by its captured replies.
func FenceHeld(captured []byte, cluster bool) bool {
	published, rest := resp.Cut(captured)
	version, pong := resp.Cut(rest)
	return !published.IsError() && !cluster || version.IsUnknownCommand() && !resp.Reply(pong).IsError()
}

// Unfenced returns, in place of the reply to a WAIT or WAITAOF, one that claims nothing.
func Unfenced(reply resp.Reply) resp.Reply {
	if _, _, isPair := reply.Elements(); isPair {
		return resp.Reply("*2\r\n:0\r\n:0\r\n")
	}
	return resp.Reply(":0\r\n")
}
