package upstream

import (
	"fmt"
	"slices"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// This file watches over a connection that makes no progress.

const (
	// An unused connection stays open for maxIdle. One that only a burst has called for
	// goes sooner, as it counts against Redis's maxclients.
	maxIdle      = time.Minute
	maxSpareIdle = time.Second

	// stallAfter is how long a connection may be silent before reads stop waiting on it.
	stallAfter = 100 * time.Millisecond
	// A script or one reply holds others up after heldUpAfter, or two round trips if that
	// is longer.
	heldUpAfter = 20 * time.Millisecond
)

// progress is what a connection has done lately.
type progress struct {
	at        time.Duration // when it last moved, or began to wait
	repliedAt time.Duration // when the last reply was whole
	excusedAt time.Duration // when Redis last showed a good reason for keeping it waiting

	// These stand as of the last tick.
	sent       uint64 // bytes in all
	backlogged bool   // there was more to send
}

func (c *Conn) tick(now time.Duration) {
	p := c.pool
	c.noteUpload(now)
	switch waited := now - c.progress.at; {
	case c.phase == examined:
	case c.socket != nil && c.socket.Paused():
		if c.progress.at = now; c.lease == nil && !c.Idle() { // it is our client that is slow
			c.checkPaused()
		}
	case c.Idle() && c.lease == nil:
		c.closeIfUnused(waited)
	case c.Idle() || c.queue.first().Manner == Blocking && c.Ready():
		p.watchSilence(c.node, now)
	case min(waited, now-c.progress.excusedAt) > p.Timeout && c.phase != dialling && // a dial ends by itself, with a better error
		(waited > p.Timeout+p.Timeout/4 || !p.runsScript(c.node)): // by default Redis says BUSY just after our timeout
		c.timeOut()
	default:
		p.needsTick = true
		c.checkHeldUp(now)
	}
}

// noteUpload counts a long upload as progress. Small writes prove nothing: the system
// takes those for a dead peer too.
func (c *Conn) noteUpload(now time.Duration) {
	if pr := &c.progress; c.Ready() {
		if pr.backlogged && c.socket.Sent() > pr.sent {
			pr.at = now
		}
		pr.sent, pr.backlogged = c.socket.Sent(), c.socket.Buffered() > 0
	}
}

func (c *Conn) closeIfUnused(waited time.Duration) {
	switch spare := c.node.isSpare(c); {
	case c.profile.Purpose == probing:
	case spare && waited > maxSpareIdle:
		c.close()
	case spare:
		c.pool.needsTick = true
	case waited <= maxIdle:
	case c.profile.Purpose == Shared && c.pool.observer.Wanted(c):
		// Its clients' tokens may have expired, and they would be let in no more.
		c.progress.at = c.pool.loop.Now()
	default:
		c.close()
	}
}

// AvoidHeldUp sees to it that [Pool.Conn] gives no connection that another client's script
// or long reply is holding up. That may change the Epoch.
func (p *Pool) AvoidHeldUp(n *Node, profile Profile) {
	c := n.recent
	if c == nil || c.profile != profile {
		c = n.shared[profile]
	}
	if c != nil && !c.Idle() && c.awaitedFor() > max(heldUpAfter, 2*n.roundTrip) &&
		(c.streaming() || c.runsScript()) {
		c.stepAside()
	}
}

func (c *Conn) runsScript() bool {
	return slices.ContainsFunc(c.queue.all(), func(m Message) bool { return m.Manner == Script })
}

func (p *Pool) runsScript(n *Node) bool {
	for c := range p.conns {
		if c.node == n && c.runsScript() {
			return true
		}
	}
	return false
}

// awaitedFor returns for how long the next reply has been due.
func (c *Conn) awaitedFor() time.Duration {
	return c.pool.loop.Now() - max(c.progress.repliedAt, c.queue.first().queuedAt)
}

// streaming reports whether a part of the next reply has come.
func (c *Conn) streaming() bool { return c.reader.unconsumed > c.reader.heldSize || c.reader.passing() }

func (c *Conn) checkPaused() {
	waited := c.awaitedFor()
	if c.pool.needsTick = true; waited <= stallAfter {
		return
	}
	if !c.Retiring() {
		c.retire()
	}
	c.pool.observer.Paused(c, waited > c.pool.Timeout)
}

func (c *Conn) checkHeldUp(now time.Duration) {
	p, n, waited := c.pool, c.node, now-c.progress.at
	streams := c.streaming() && c.awaitedFor() > stallAfter
	if streams && !c.reader.holding() {
		p.observer.Streaming(c)
	}
	switch {
	case c.reader.holding() && (streams || waited > stallAfter/2):
		c.audit.Waive()
		c.socket.Wake()
	case waited <= stallAfter:
	case c.profile.Purpose == probing:
		p.probeStalled(n, waited)
	case c.profile.Purpose == pauseProbe:
		if waited > p.Timeout/2 { // an old proof may be a dead connection
			c.close()
		}
	default:
		p.Rediscover()
		if p.ping(n); p.observer.Stalled(c) {
			c.progress.excusedAt = now
			c.stepAside()
		}
	}
}

func (c *Conn) timeOut() {
	err := fmt.Errorf("no reply within %v", c.pool.Timeout)
	if c.profile.Purpose == probing && c.Ready() {
		// Even PING goes unanswered, so those who wait without a limit must know too.
		c.pool.failNode(c.node, stats.Timeout, err)
	} else {
		c.failFor(stats.Timeout, err)
	}
}

// Busy reports whether c's node has lately said that a long script is running.
func (c *Conn) Busy() bool { return c.pool.loop.Now() < c.node.busyUntil }

// WritesPaused reports whether it is CLIENT PAUSE WRITE that stalls c, and not its death.
// It takes several calls to find out. key is one that c's user may write.
//
// The proof is a connection on which Redis answers PING but not the write behind it,
// which is an invalid one and so changes nothing when it does run.
func (c *Conn) WritesPaused(key []byte) bool {
	p, n := c.pool, c.node
	proof := p.Conn(n, Profile{User: c.profile.User, Protocol: resp.RESP2, Purpose: pauseProbe})
	if proof.Idle() {
		wire := resp.AppendCommand(resp.AppendCommand(nil, "PING"), "PEXPIRE", string(key), "never")
		proof.Send(Message{Wire: wire, Replies: 2, Receiver: ReplyFunc(func(reply resp.Reply) {
			if reply.HasCode("BUSY") { // which a probe without a password is not told
				n.note(reply, p.loop.Now())
			}
		})})
	}
	return proof.queue.first().Replies == 1 && p.loop.Now()-proof.progress.at >= stallAfter/4
}
