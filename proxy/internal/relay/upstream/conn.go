package upstream

import (
	"errors"
	"io"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// A phase is how far a connection has got.
type phase uint8

const (
	dialling    phase = iota
	handshaking       // the socket is open, and messages still wait
	serving
	// parked is a tracked connection that Redis would not log in. It stays, without its
	// socket, so that later reads do not try again.
	parked
	// examined is a shared connection that Redis has closed, while we ask it why.
	examined
	closed
)

// An ending says how a connection is going to close.
type ending uint8

const (
	notEnding ending = iota
	retiring         // it takes no new messages, and closes when it has none
	hangingUp        // its client has sent all that it will, and Redis is told the same
)

// A Conn is one connection to Redis.
type Conn struct {
	pool    *Pool
	node    *Node
	profile Profile
	lease   *Lease // that it is in, if any

	phase     phase
	ending    ending
	socket    *netloop.Conn // nil while dialling
	handshake []handshakeStep
	login     login
	tracking  Tracking

	queue  queue
	reader reader
	audit  *audit.Audit // nil unless its purpose mixes clients
	stream stream

	proven       bool // Redis has answered a message
	progress     progress
	answeredAsOf time.Duration
}

// Profile returns the state that c is in.
func (c *Conn) Profile() Profile { return c.profile }

// Node returns the server that c leads to.
func (c *Conn) Node() *Node { return c.node }

// Ready reports whether a message would leave at once.
func (c *Conn) Ready() bool { return c.phase == serving }

// Idle reports whether no message is waiting for a reply.
func (c *Conn) Idle() bool { return c.queue.empty() }

// Retiring reports whether c is only finishing what it has.
func (c *Conn) Retiring() bool { return c.ending == retiring }

// AnsweredAsOf returns when the last answered message was handed to c.
func (c *Conn) AnsweredAsOf() time.Duration { return c.answeredAsOf }

// Drained lets a client go on whose requests were piling up here.
func (c *Conn) Drained() {
	c.hangUpIfDue()
	if c.lease != nil {
		c.lease.holder.Writable()
	}
}

func (c *Conn) hangUpIfDue() {
	if c.ending == hangingUp && c.Ready() && c.socket.Buffered() == 0 {
		c.socket.CloseWrite()
	}
}

// Ended is told that Redis has closed the connection, or that it has broken.
func (c *Conn) Ended(err error) {
	if errors.Is(err, io.EOF) {
		err = errors.New("it closed the connection")
	}
	if failure := failureOf(stats.ConnectionLost, err); c.ending == hangingUp {
		c.drop(failure)
	} else if !c.examine(failure, err) {
		c.fail(failure, err)
	}
}

// fail closes a connection that was lost. No message is sent again: whether Redis ran
// it is unknown.
func (c *Conn) fail(failure Failure, err error) {
	if c.phase == closed {
		return
	}
	p, inUse := c.pool, !c.Idle() || c.lease != nil
	if !c.proven {
		c.node.backOff(p.loop.Now())
	}
	if inUse {
		p.Noisy.Warn("lost a connection to the upstream", zap.String("node", c.node.addr), zap.Error(err))
	}
	// Redis's own timeout closes idle connections, which says nothing about its data.
	p.observer.Lost(c, Loss{Failure: failure, InUse: inUse, Leased: c.lease != nil, Last: c.proven && !p.servesOther(c)})
	p.Rediscover()
	c.drop(failure)
}

// failFor is fail with the Failure that stands for err.
func (c *Conn) failFor(cause stats.DropCause, err error) { c.fail(failureOf(cause, err), err) }

// drop closes the connection and gives its messages the failure.
func (c *Conn) drop(failure Failure) {
	if c.lease != nil {
		c.lease.lost(c, failure)
	}
	c.close()
	c.failMessages(failure)
}

func (c *Conn) failMessages(failure Failure) {
	for !c.Idle() {
		c.queue.pop().Fail(c, failure)
	}
}

// close closes the socket and forgets the connection.
func (c *Conn) close() {
	if c.phase == closed {
		return
	}
	c.phase = closed
	c.node.remove(c)
	delete(c.pool.conns, c)
	c.pool.needsTick = true
	c.pool.observer.Closed(c)
	if c.socket != nil {
		c.socket.Close()
	}
}

// retire has later messages take a new connection.
func (c *Conn) retire() {
	c.ending = retiring
	c.node.remove(c)
	c.pool.topology.epoch++
	if c.Idle() {
		c.close()
	}
}
