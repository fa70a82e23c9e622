package relay

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/events"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// This file handles the commands after which Redis speaks unasked.

// borrowToWait gives the client a connection for a command that waits. Job queues find
// their workers by name in CLIENT LIST, so one that has a name keeps it.
func (s *session) borrowToWait() {
	if s.line.Borrow(); s.state.Name != "" {
		s.line.Pin()
	}
}

// listen keeps other clients' later messages behind c, which subscribes or unsubscribes.
func (s *session) listen(c call) {
	s.line.Listen(slices.ContainsFunc(c.Args[1:], func(channel []byte) bool {
		return bytes.HasPrefix(channel, []byte("__")) || c.spec.Name == "psubscribe" && bytes.IndexAny(channel, "*?[_") == 0
	}))
}

func (s *session) subscription(c call) {
	_, slot, oneSlot := s.relay.locate(c)
	if !oneSlot || !s.reaches(slot) {
		s.refuse(cluster.ErrCrossSlot)
		return
	}
	if s.tx == nil {
		s.listen(c)
	}
	if waits, refusal := s.line.Tap(events.Topics(c.Args), s.replay); waits {
		s.postpone(c.Command)
		return
	} else if refusal != nil {
		s.refuse(string(refusal.Text()))
		return
	}
	s.borrowToWait()
	r := s.line.Forward(c.Raw)
	r.Finish = s.line.Confirmed
	r.Slot, r.Manner, r.Confirmations = slot, upstream.Subscription, []int{cmp.Or(len(c.Args)-1, upstream.UntilNone)}
	if r.Traits |= plan.Barrier | plan.Listens; s.tx != nil {
		s.tx.settles = true
	} else if slot != cluster.NoSlot {
		r.Finish = onSuccess(r.Anchor)
	}
	s.submit(r)
}

// restricted handles c and returns true if the client's connection is in a mode in which
// Redis runs no command on keys.
func (s *session) restricted(c call) bool {
	switch role, tunnel := c.role(), s.line.Lease.Tunnel(); {
	case tunnel != nil && role == command.Monitor && tunnel.Ready(): // REPLCONF ACK, which has no reply
		tunnel.Tunnel(c.Raw)
	case tunnel != nil:
		s.client.Quit()
	case s.state.Protocol == resp.RESP3 || !s.line.Lease.Subscribed():
		return false
	case role == command.Subscribe || role == command.Unsubscribe || role == command.Quit || role == command.Reset:
		return false
	case s.relay.Pool.Cluster && c.spec != nil && c.spec.KeyStep() > 0: // Redis would redirect it first
		s.refuse(backend.ErrSubscribed(c.spec.Name))
	default:
		s.pass(c.Raw, nil)
	}
	return true
}

func (s *session) monitor(c call) {
	if !s.notInTransaction() || s.mustWait(c.Command) {
		return
	}
	s.line.Pin()
	frame, finish := c.Raw, forward.Finish(nil)
	switch name := c.spec.Name; {
	case name == "monitor" && s.line.Lease.Monitoring():
		return // Redis ignores a second MONITOR
	case name == "monitor":
		finish = onSuccess(func() { s.line.LastConn().StartMonitoring() })
	case name == "replconf":
	case s.relay.Pool.Cluster:
		s.refuse("ERR ttiproxy: replication is not available with a Cluster upstream")
		return
	default: // the PING makes sure of a connection, and of all before it having been answered
		sync := bytes.Clone(c.Raw)
		frame, finish = pingFrame, func(reply resp.Reply) resp.Reply {
			if len(s.line.Lease.Conns()) == 0 {
				return reply
			}
			s.line.LastConn().Tunnel(sync)
			return nil
		}
	}
	r := s.line.Forward(frame)
	r.Finish = finish
	r.Traits |= plan.Barrier
	s.submit(r)
}
