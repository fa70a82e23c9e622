// Package tap brings a subscriber the keyspace events of a Cluster's other primaries.
//
// The client's own connection, to its home node, has all of its subscriptions and gives it
// their confirmations, the published messages and that node's events. A tap is one more
// connection, to another primary. It subscribes first, and stays silent until the client has
// its confirmation; so no event comes before that, and none after it is missed.
package tap

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/events"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// A Client is the subscriber behind a Set.
type Client interface {
	// Profile returns the client's present user and protocol.
	Profile() upstream.Profile
	// Unsolicited is given an event.
	Unsolicited(frame []byte)
	// Congested reports whether to stop reading from Redis, until [Set.Resume].
	Congested() bool
	// Lose disconnects the client, which may have missed events.
	Lose(cause stats.DropCause)
}

// A Set is one client's taps. Its owner must disconnect the client when the primaries change.
type Set struct {
	pool   *upstream.Pool
	client Client
	ledger events.Ledger
	taps   []*tap
	home   *upstream.Node // nil until a topic is confirmed

	awaited int    // answers to our subscriptions
	then    func() // is called after the last of them
	refusal resp.Reply
}

// New returns a set without taps.
func New(pool *upstream.Pool, client Client) *Set { return &Set{pool: pool, client: client} }

// Prepare must precede the client's subscription to topics, which will go to home. That is
// nil if it is not known yet.
//
// If it reports waits, the caller must keep the command back until then is called, and ask
// again. If it returns a refusal, that is the command's reply.
func (s *Set) Prepare(topics []events.Topic, home *upstream.Node, then func()) (waits bool, refusal resp.Reply) {
	if refusal, s.refusal = s.refusal, nil; refusal != nil {
		s.prune()
		return false, refusal
	}
	for _, n := range s.pool.Primaries() {
		for _, topic := range topics {
			if n != home && !s.covers(n, topic) {
				s.tapOn(n).subscribe(topic)
			}
		}
	}
	if s.awaited > 0 {
		s.then = then
		return true, nil
	}
	s.ledger.Expect(topics)
	return false, nil
}

func (s *Set) covers(n *upstream.Node, topic events.Topic) bool {
	return slices.ContainsFunc(s.taps, func(t *tap) bool { return t.conn.Node() == n && t.topics[topic] })
}

// tapOn returns a tap with the rights of the client's present user.
func (s *Set) tapOn(n *upstream.Node) *tap {
	profile := s.client.Profile().As(upstream.Own)
	for _, t := range s.taps {
		if t.conn.Node() == n && t.conn.Profile().User == profile.User {
			return t
		}
	}
	t := &tap{set: s, topics: make(map[events.Topic]bool)}
	t.lease = s.pool.NewLease(t)
	t.conn = t.lease.Conn(n, profile)
	s.taps = append(s.taps, t)
	return t
}

// Confirm must be given the replies to all the client's subscription commands, as it gets
// them from home.
func (s *Set) Confirm(replies []byte, home *upstream.Node) {
	begun, ended := s.ledger.Confirm(replies)
	for _, topic := range begun {
		missed := func(n *upstream.Node) bool { return n != home && !s.covers(n, topic) }
		if s.home = cmp.Or(s.home, home); s.home != home || slices.ContainsFunc(s.pool.Primaries(), missed) {
			s.client.Lose(stats.StateLost) // the command was redirected
		}
	}
	for _, t := range s.taps {
		for _, topic := range ended {
			t.dropUnlessNeeded(topic)
		}
	}
	s.closeUnused()
}

// InUse reports whether the client has a topic, or is about to.
func (s *Set) InUse() bool { return !s.ledger.Empty() }

// Unsettled reports whether [Set.Settle] has anything to do.
func (s *Set) Unsettled() bool { return s.ledger.Expecting() || s.ledger.Empty() }

// Settle undoes what was prepared for commands that were refused or discarded, and reports
// whether the set is still needed. The client must have no command kept back, queued or in flight.
func (s *Set) Settle() (needed bool) {
	s.ledger.Abandon()
	s.prune()
	return s.InUse()
}

func (s *Set) prune() {
	for _, t := range s.taps {
		for topic := range t.topics {
			t.dropUnlessNeeded(topic)
		}
	}
	s.closeUnused()
}

func (s *Set) closeUnused() {
	s.taps = slices.DeleteFunc(s.taps, func(t *tap) bool {
		unused := len(t.topics) == 0 || t.conn.Node() == s.home
		if unused {
			t.lease.Release(false)
		}
		return unused
	})
	if s.ledger.Empty() {
		s.home = nil
	}
}

// Resume reads from Redis again.
func (s *Set) Resume() {
	for _, t := range s.taps {
		t.lease.Resume()
	}
}

// Close ends all subscriptions. The set must not be used again.
func (s *Set) Close() {
	for _, t := range s.taps {
		t.lease.Release(false)
	}
}

// answered takes a node's answer to one of our subscriptions.
func (s *Set) answered(reply resp.Reply) {
	if reply.IsError() && s.refusal == nil {
		s.refusal = bytes.Clone(reply)
	}
	if s.awaited--; s.awaited == 0 {
		s.then()
	}
}

// A tap is the holder of one connection.
type tap struct {
	set    *Set
	lease  upstream.Lease
	conn   *upstream.Conn
	topics map[events.Topic]bool // that it has, or has asked for
}

func (t *tap) subscribe(topic events.Topic) {
	t.topics[topic] = true
	t.set.awaited++
	t.send(topic.Subscribe(), t.set.answered)
}

// dropUnlessNeeded ignores Redis's answer, since topics alone decides what is heard.
func (t *tap) dropUnlessNeeded(topic events.Topic) {
	if t.topics[topic] && !t.set.ledger.Needs(topic) {
		delete(t.topics, topic)
		t.send(topic.Unsubscribe(), func(resp.Reply) {})
	}
}

func (t *tap) send(frame []byte, then upstream.ReplyFunc) {
	t.conn.Send(upstream.Message{Wire: frame, Replies: 1, Manner: upstream.Subscription, Receiver: then})
}

func (t *tap) Unsolicited(frame []byte) {
	topic, isEvent := events.Source(frame)
	if !isEvent || !t.topics[topic] || !t.set.ledger.Hears(topic) {
		return
	}
	if protocol := t.set.client.Profile().Protocol; protocol != t.conn.Profile().Protocol { // it has sent HELLO since
		n, run, _ := resp.Reply(frame).Elements()
		frame = append(protocol.AppendPush(nil, n), run...)
	}
	t.set.client.Unsolicited(frame)
}

func (t *tap) Lost(failure upstream.Failure) {
	if failure.Kind != upstream.Refused { // else it never had a subscription, and the client is told why
		t.set.client.Lose(failure.Cause)
	}
}

func (t *tap) Congested() bool         { return t.set.client.Congested() }
func (t *tap) Interruptible() bool     { return true }
func (t *tap) Borrowed(*upstream.Conn) {}
func (t *tap) Writable()               {}
