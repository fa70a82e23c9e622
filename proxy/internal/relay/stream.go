package relay

import (
	"bytes"
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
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

// untilNone is the confirms of an UNSUBSCRIBE without arguments.
const untilNone = -1

// stream is the state of a link on which Redis speaks unasked.
type stream struct {
	subscriptions [channelKinds]int64
	monitoring    bool
	tunnel        bool // after SYNC, it no longer speaks RESP
}

func (st *stream) subscribed() bool { return st.subscriptions != [channelKinds]int64{} }
func (st *stream) streaming() bool  { return st.subscribed() || st.monitoring }

func (s *session) subscribed() bool { return slices.ContainsFunc(s.owned, (*link).subscribed) }

// unsolicited handles reply and returns true if it answers no request.
func (l *link) unsolicited(reply resp.Reply) bool {
	push := reply[0] == '>' || reply[0] == '*' && l.subscribed() && l.lane.protocol == resp.RESP2
	switch {
	case l.monitoring && reply[0] == '+' && '0' <= reply[1] && reply[1] <= '9':
	case !push:
		return false
	case l.owner == nil:
		if l.tracking {
			l.relay.invalidated(l, reply)
		}
		return true
	default:
		word, _ := pushWord(reply)
		isConfirmation := bytes.HasSuffix(word, []byte("subscribe"))
		if string(word) == "pong" || isConfirmation && !l.queue.empty() && l.queue.first().confirms != 0 {
			return false
		}
		if isConfirmation { // the slot of a shard channel has moved
			l.countSubscriptions(reply)
		}
	}
	l.owner.write(reply)
	return true
}

// pushWord returns the first element of a message, and the others.
func pushWord(reply resp.Reply) (word, rest []byte) {
	n, run, _ := reply.Elements()
	if n == 0 {
		return nil, nil
	}
	first, rest := resp.Cut(run)
	return first.Text(), rest
}

// countSubscriptions reads a confirmation, and returns how many subscriptions of
// its kind are left. Redis counts channels and patterns together.
func (l *link) countSubscriptions(reply resp.Reply) int64 {
	word, rest := pushWord(reply)
	_, rest = resp.Cut(rest)
	total, _ := resp.Reply(rest).Int()
	kind, counts := channels, &l.subscriptions
	switch string(word) {
	case "ssubscribe", "sunsubscribe":
		kind = shardChannels
	case "psubscribe", "punsubscribe":
		kind, total = patterns, total-counts[channels]
	default:
		total -= counts[patterns]
	}
	counts[kind] = total
	return total
}

// confirm takes one reply to a subscription command, which gets an error or one
// confirmation for each channel. It reports whether that reply is the last.
func (l *link) confirm(r *request, reply resp.Reply) (last bool) {
	if reply.IsError() {
		return true
	}
	left := l.countSubscriptions(reply)
	if r.mute = false; r.confirms == 1 || r.confirms == untilNone && left == 0 {
		return true
	}
	if r.confirms > 0 {
		r.confirms--
	}
	l.relay.deliver(r, reply)
	return false
}

func (s *session) subscription(c call) {
	if !s.notInTransaction() {
		return
	}
	slot, oneSlot := s.relay.slotOf(c, s.relay.planner.effectsOf(c))
	if !oneSlot || !s.anchorAt(slot) {
		s.refuse(cluster.ErrCrossSlot)
		return
	}
	s.private = true
	r := s.forward(c.Raw)
	r.slot, r.hold, r.confirms = slot, true, len(c.Args)-1
	if r.confirms == 0 {
		r.confirms = untilNone
	}
	if slot != noSlot {
		r.finish = onSuccess(func() { s.anchor = r.redirect.finalNode(s.sentNode) })
	}
	s.submit(r)
}

// restricted handles c and returns true if the client's link is in a mode in which
// Redis runs no command on keys.
func (s *session) restricted(c call) bool {
	role := command.Plain
	if c.spec != nil {
		role = c.spec.Role
	}
	switch {
	case len(s.owned) > 0 && s.owned[0].tunnel:
		if role == command.Monitor && s.owned[0].ready() { // REPLCONF ACK, which has no reply
			s.owned[0].conn.Write(c.Raw)
		} else {
			s.client.Quit()
		}
	case s.lane.protocol == resp.RESP3 || !s.subscribed():
		return false
	case role == command.Subscribe || role == command.Unsubscribe || role == command.Quit || role == command.Reset:
		return false
	case s.relay.cluster && c.spec != nil && c.spec.KeyStep() > 0: // Redis would redirect it first
		s.refuse("ERR Can't execute '" + c.spec.Name +
			"': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context")
	default:
		s.submit(s.forward(c.Raw))
	}
	return true
}

func (s *session) monitor(c call) {
	if !s.notInTransaction() || s.mustWait(c.Command) {
		return
	}
	s.pin()
	r := s.forward(c.Raw)
	r.hold = true
	switch c.spec.Name {
	case "monitor":
		if slices.ContainsFunc(s.owned, func(l *link) bool { return l.monitoring }) {
			return // Redis ignores a second MONITOR
		}
		r.finish = onSuccess(func() { s.ownLink(s.sentNode, r.lane).monitoring = true })
	case "sync", "psync":
		if s.relay.cluster {
			s.refuse(ownErrorPrefix + "replication is not available with a Cluster upstream")
			return
		}
		// The PING makes sure of a link, and of all before it having been answered.
		frame := bytes.Clone(c.Raw)
		r.reset()
		r.add(pingFrame, stepReply)
		r.finish = func(reply resp.Reply) resp.Reply {
			if len(s.owned) == 0 {
				return reply
			}
			s.owned[0].tunnel = true
			s.owned[0].conn.Write(frame)
			return nil
		}
	}
	s.submit(r)
}
