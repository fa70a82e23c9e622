package upstream

import (
	"bytes"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A channelKind is the family of a subscription command.
type channelKind uint8

const (
	channels channelKind = iota
	patterns
	shardChannels
	channelKinds
)

type streamMode uint8

const (
	requestReply streamMode = iota
	monitoring
	tunnel // after SYNC, it no longer speaks RESP
)

// stream is the state of a connection on which Redis may speak unasked.
type stream struct {
	subscriptions [channelKinds]int64
	mode          streamMode
}

func (st *stream) subscribed() bool    { return st.subscriptions != [channelKinds]int64{} }
func (st *stream) speaksUnasked() bool { return st.subscribed() || st.mode == monitoring }

// count reads a confirmation, and returns how many subscriptions of its kind are left.
// Redis counts channels and patterns together.
func (st *stream) count(confirmation resp.Reply) int64 {
	word, rest := confirmation.Message()
	_, rest = resp.Cut(rest)
	total, _ := resp.Reply(rest).Int()
	kind := channels
	switch string(word) {
	case "ssubscribe", "sunsubscribe":
		kind = shardChannels
	case "psubscribe", "punsubscribe":
		kind, total = patterns, total-st.subscriptions[channels]
	default:
		total -= st.subscriptions[patterns]
	}
	st.subscriptions[kind] = total
	return total
}

// unsolicited handles reply and returns true if it answers no message.
func (c *Conn) unsolicited(reply resp.Reply) bool {
	push := reply[0] == '>' || reply[0] == '*' && c.stream.subscribed() && c.profile.Protocol == resp.RESP2
	switch {
	case c.stream.mode == monitoring && reply[0] == '+' && '0' <= reply[1] && reply[1] <= '9':
	case !push:
		return false
	case c.lease == nil:
		if c.tracking == TrackingOn {
			c.pool.observer.Pushed(c, reply)
		}
	default:
		word, _ := reply.Message()
		isConfirmation := bytes.HasSuffix(word, []byte("subscribe"))
		if string(word) == "pong" || isConfirmation && !c.Idle() && c.queue.first().Manner == Subscription {
			return false
		}
		if isConfirmation { // the slot of a shard channel has moved
			c.stream.count(reply)
		}
	}
	if c.lease != nil {
		c.lease.holder.Unsolicited(reply)
	}
	return true
}

// StartMonitoring notes that Redis has accepted MONITOR on c.
func (c *Conn) StartMonitoring() { c.stream.mode = monitoring }

// Tunnel sends a command of the replication protocol over a Ready connection in a lease.
// From then on, all that Redis sends goes to the holder as it is.
func (c *Conn) Tunnel(frame []byte) {
	c.stream.mode = tunnel
	c.socket.Write(frame)
}
