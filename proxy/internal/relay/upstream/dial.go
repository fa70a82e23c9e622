package upstream

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

const (
	// dialPatience is how long a client's message waits for a Redis that refuses
	// connections, and redialGap how often it is tried meanwhile. Client libraries dial
	// like this too, but they cannot when it is we who accept them.
	dialPatience = 500 * time.Millisecond
	redialGap    = 100 * time.Millisecond
)

// dial returns a connection at once. Messages queue on it until it is ready.
func (p *Pool) dial(n *Node, profile Profile) *Conn {
	c := &Conn{pool: p, node: n, profile: profile}
	p.conns[c] = struct{}{}
	c.dialAfter(n.nextDial - p.loop.Now())
	return c
}

func (c *Conn) dialAfter(wait time.Duration) {
	p, addr, delay := c.pool, c.node.addr, time.NewTimer(wait)
	c.phase, c.socket, c.handshake, c.reader, c.queue.sent = dialling, nil, nil, reader{}, 0
	if c.progress.at = p.loop.Now(); c.profile.Purpose.mixes() {
		c.audit = audit.New()
	}
	if p.ctx.Err() != nil {
		return
	}
	p.workers.Go(func() {
		defer delay.Stop()
		select {
		case <-delay.C:
		case <-p.ctx.Done():
			return
		}
		conn, err := p.endpoint.Dial(p.ctx, addr)
		if !p.loop.Post(func() { c.dialled(conn, err) }) && err == nil {
			_ = conn.Close()
		}
	})
}

func (c *Conn) dialled(conn net.Conn, err error) {
	if c.phase == closed {
		if err == nil {
			_ = conn.Close()
		}
		return
	}
	if err == nil {
		c.socket, err = c.pool.loop.Adopt(conn, c)
	}
	if err == nil {
		if c.audit != nil {
			c.socket.Unthrottle()
		}
		c.shakeHands()
		return
	}
	failure := failureOf(stats.Unreachable, err)
	expired, waiting := c.splitByPatience()
	if failure.Kind != Outage || len(waiting) == 0 {
		c.fail(failure, err)
		return
	}
	c.queue = queue{items: waiting}
	c.pool.Rediscover()
	c.dialAfter(redialGap/2 + rand.N(redialGap/2))
	for _, m := range expired {
		m.Fail(c, failure)
	}
}

// splitByPatience divides the messages into those that have waited long enough and the
// rest. None of a client's may run once an earlier one has failed.
func (c *Conn) splitByPatience() (expired, waiting []Message) {
	gaveUp := map[audit.Sender]bool{0: c.lease == nil}
	for _, m := range c.queue.all() {
		if c.lease != nil {
			m.Sender = 0
		}
		gaveUp[m.Sender] = gaveUp[m.Sender] || c.pool.loop.Now()-m.queuedAt >= dialPatience
		if gaveUp[m.Sender] {
			expired = append(expired, m)
		} else {
			waiting = append(waiting, m)
		}
	}
	return expired, waiting
}

// turnedAway takes the word that Redis sends to a connection that it will not serve,
// before it has read anything. Our own idle connections may be what fills it.
func (c *Conn) turnedAway(reply resp.Reply) {
	now := c.pool.loop.Now()
	if !full(reply) || !c.pool.makeRoom(c.node) {
		c.fail(Failure{Unwelcome, stats.TurnedAway, bytes.Clone(reply)}, errors.New(string(reply.Text())))
		return
	}
	c.node.backOff(now)
	c.socket.Close()
	c.dialAfter(c.node.nextDial - now)
}
