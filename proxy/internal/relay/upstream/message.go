package upstream

import (
	"bytes"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/bulk"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A Receiver takes the outcome of a message: each of its replies, or else a failure.
type Receiver interface {
	// Reply is given a reply that is valid only during the call.
	Reply(reply resp.Reply, last bool)
	// Fail says that no more replies will come over c.
	Fail(c *Conn, failure Failure)
}

// A ReplyFunc is a Receiver for which a failure is as good as a reply.
type ReplyFunc func(resp.Reply)

// Reply calls f.
func (f ReplyFunc) Reply(reply resp.Reply, _ bool) { f(reply) }

// Fail calls f.
func (f ReplyFunc) Fail(_ *Conn, failure Failure) { f(failure.Reply) }

// A Manner says how Redis answers a message.
type Manner uint8

const (
	// Prompt messages get one reply for each command.
	Prompt Manner = iota
	// Blocking messages do too, but may take any time.
	Blocking
	// Script messages do too, and may run for long.
	Script
	// Login messages are one command that checks a password.
	Login
	// Subscription messages get an error, or one confirmation for each channel.
	Subscription
)

// UntilNone is the Replies of an UNSUBSCRIBE without arguments.
const UntilNone = -1

// A Message is commands that leave together. Its Wire must stay as it is until the
// Receiver has had the outcome.
type Message struct {
	Wire    []byte
	Bulks   *bulk.Table // the values for the tokens in Wire, if it may have any
	Replies int         // still to come
	Manner  Manner
	Sender  audit.Sender // 0 for the proxy's own
	// Confirmations is for a last command that is an EXEC with subscription commands in it.
	// It has, for each queued command, the Replies of such a one, or 0; see [CutExecElement].
	Confirmations []int
	Receiver

	queuedAt time.Duration
}

// Send queues a message, which leaves as soon as c is ready for it.
func (c *Conn) Send(m Message) {
	m.queuedAt = c.pool.loop.Now()
	if c.Idle() {
		c.progress.at, c.pool.needsTick = m.queuedAt, true
	}
	c.queue.push(m)
	if c.Ready() {
		c.write()
	}
}

// Ask sends one command of the proxy's own. then may be nil.
func (c *Conn) Ask(frame []byte, then func(resp.Reply)) {
	if then == nil {
		then = func(resp.Reply) {}
	}
	c.Send(Message{Wire: frame, Replies: 1, Receiver: ReplyFunc(then)})
}

// Waiting returns the unanswered messages, the oldest first. The caller may replace
// the Receiver and Wire of those that were sent.
func (c *Conn) Waiting() []Message { return c.queue.all() }

// Extend sends more commands as part of the last message, if that is for r and c is in
// a lease. It reports whether it did.
func (c *Conn) Extend(r Receiver, wire []byte, replies int) bool {
	waiting := c.queue.all()
	if !c.Ready() || len(waiting) == 0 || c.queue.sent < len(waiting) || !sameReceiver(waiting[len(waiting)-1].Receiver, r) {
		return false
	}
	waiting[len(waiting)-1].Replies += replies
	c.socket.Write(wire)
	return true
}

// sameReceiver avoids comparing functions, which would panic.
func sameReceiver(a, b Receiver) bool {
	_, isFunc := a.(ReplyFunc)
	return !isFunc && a == b
}

// write sends what is queued. From 7.2 on, Redis does not answer a failed login if it
// has other replies to send, so a Login travels alone. Equal ones that are waiting by
// then share its answer, which is as fresh as their own would be.
func (c *Conn) write() {
	q := &c.queue
	for waiting := q.all(); q.sent < len(waiting); {
		m := &waiting[q.sent]
		if q.sent > 0 && (m.Manner == Login || waiting[0].Manner == Login) {
			return
		}
		if c.audit != nil {
			c.writeCheckpoint(c.audit.Writing(m.Sender, m.Replies))
		}
		if m.Bulks == nil && len(m.Wire) <= maxCopied {
			c.socket.Write(m.Wire)
		} else {
			c.writeLong(m)
		}
		q.sent++
		for m.Manner == Login && q.sent < len(waiting) && bytes.Equal(waiting[q.sent].Wire, m.Wire) {
			q.sent++
		}
	}
}

// maxCopied is the longest Wire that may be used again once its message has had its outcome.
const maxCopied = 128 << 10

func (c *Conn) writeLong(m *Message) {
	for piece, isValue := range m.Bulks.Pieces(m.Wire) {
		if isValue || len(piece) > maxCopied {
			c.socket.Lend(piece)
		} else {
			c.socket.Write(piece)
		}
	}
}

// Flushing closes a batch that mixes clients with a checkpoint.
func (c *Conn) Flushing() {
	if c.audit != nil {
		c.writeCheckpoint(c.audit.Flushing())
	}
}

func (c *Conn) writeCheckpoint(checkpoint []byte) {
	if checkpoint != nil {
		c.socket.Write(checkpoint)
	}
}

// answer gives a reply to the first message.
func (c *Conn) answer(reply resp.Reply) {
	m := c.queue.first()
	switch {
	case m.Manner == Login:
		for sharers := c.queue.sent; sharers > 0 && c.phase != closed; sharers-- {
			c.finish(reply)
		}
	case m.Manner == Subscription && reply.IsError():
		c.finish(reply)
	case m.Manner == Subscription && c.stream.count(reply) == 0 && m.Replies == UntilNone:
		c.finish(reply)
	case m.Replies == 1:
		c.finish(reply)
	default:
		m.Replies = max(m.Replies-1, UntilNone)
		m.Reply(reply, false)
	}
}

// finish gives the first message its last reply.
func (c *Conn) finish(reply resp.Reply) {
	c.answeredAsOf, c.progress.at = c.queue.first().queuedAt, c.pool.loop.Now()
	receiver := c.queue.pop()
	switch {
	case c.Idle() && c.ending == retiring:
		c.close()
	case c.queue.sent == 0:
		c.write()
	}
	receiver.Reply(reply, true)
}
