package netloop

import (
	"net"

	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
)

// A Handler is told what happens on a connection. It is never called from within
// a method of a Conn, nor after Close.
type Handler interface {
	// Received is given all input not yet consumed, and returns how much of it it
	// consumes. The bytes are valid only during the call, unless they are [Large].
	Received(in []byte) (consumed int)
	// Drained says that all output was sent, or dropped because the peer is gone.
	Drained()
	// Ended says that no more input will come; err is io.EOF if the peer said so.
	// The connection stays open until the handler closes it.
	Ended(err error)
}

// A Flusher is a Handler that has the last word in each batch of output.
type Flusher interface {
	// Flushing says that the output is about to leave. It may Write more.
	Flushing()
}

// A transport moves a Conn's bytes.
type transport interface {
	// send takes what it can of the Conn's output.
	send()
	// sendNow takes what it can of p, while the Conn has no other output, and returns how much.
	sendNow(p []byte) int
	// forgetFull has the next send tried even if the last one found no room.
	forgetFull()
	// unsent returns how much it took but has not yet sent.
	unsent() int
	// update acts on a change of the Conn's holds.
	update()
	closeWrite()
	close()
}

// A Conn is a connection that a Loop serves.
type Conn struct {
	loop      *Loop
	handler   Handler
	flusher   Flusher // the handler, if it is one
	transport transport
	in        buffer
	out       output
	sent      uint64

	claim       budget.Claim
	room        int // see Room
	expected    int // the size of a buffer that the claim covers, but that is yet to be made
	beyond      int // what the claim covers besides
	unthrottled bool

	woken, dirty bool // on the loop's list of that name
	holds        hold
	ended        bool
	broken       bool // output can no longer be sent
	closed       bool
	delivering   bool
}

// A hold is a reason not to read.
type hold uint8

const (
	byHandler hold = 1 << iota
	forRoom
)

// Adopt takes over conn. On an error conn is closed.
func (l *Loop) Adopt(conn net.Conn, handler Handler) (*Conn, error) {
	c := &Conn{loop: l, handler: handler}
	c.flusher, _ = handler.(Flusher)
	c.claim.Wake = c.Wake
	var err error
	if c.transport, err = l.poller.adopt(c, conn); err != nil {
		return nil, err
	}
	return c, nil
}

// Write queues a copy of p. It leaves when the present batch of events is done, or sooner if
// there is much of it.
func (c *Conn) Write(p []byte) {
	switch {
	case !c.writable():
	case len(p) < longWrite || c.flusher != nil:
		if c.out.gather(c.loop, p); c.out.tail.len() >= readSize && c.flusher == nil {
			c.transport.send()
		}
	default:
		if sent := c.sendNow(p); sent < len(p) && !c.broken {
			c.out.share(c.loop, p, sent)
		}
	}
}

// Give is Write without the copy, for bytes that will never change. They count against the
// budget until they are sent.
func (c *Conn) Give(p []byte) {
	if c.writable() && len(p) > 0 {
		c.out.add(c.loop, p, &block{data: p[:len(p):len(p)]})
	}
}

// Lend is Give for bytes that the caller has charged itself.
func (c *Conn) Lend(p []byte) {
	if c.writable() && len(p) > 0 {
		c.out.add(c.loop, p, nil)
	}
}

// writable also has the connection flushed.
func (c *Conn) writable() bool {
	if !c.dirty && !c.closed {
		c.dirty = true
		c.loop.dirty = append(c.loop.dirty, c)
	}
	return !c.closed && !c.broken
}

func (c *Conn) sendNow(p []byte) int {
	if c.out.len() > 0 {
		c.transport.send()
	}
	if c.Buffered() > 0 || c.broken {
		return 0
	}
	return c.transport.sendNow(p)
}

// Buffered returns how much output the peer has yet to take.
func (c *Conn) Buffered() int { return c.out.len() + c.transport.unsent() }

// Offer has the buffered output offered to the system again. That reports room only once a
// third of its own buffer is free, so a slow reader's progress would not show for long.
func (c *Conn) Offer() {
	if c.writable() {
		c.transport.forgetFull()
	}
}

// Sent returns how much output the system has taken so far.
func (c *Conn) Sent() uint64 { return c.sent }

// Wake has Received called again soon, with or without new input.
func (c *Conn) Wake() {
	if !c.woken && !c.closed {
		c.woken = true
		c.loop.woken = append(c.loop.woken, c)
	}
}

// Pause stops or resumes reading.
func (c *Conn) Pause(paused bool) { c.hold(byHandler, paused) }

func (c *Conn) hold(reason hold, holds bool) {
	if (c.holds&reason != 0) != holds && !c.closed {
		c.holds ^= reason
		c.transport.update()
	}
}

// Paused reports whether reading is stopped.
func (c *Conn) Paused() bool { return c.holds != 0 }

// Closed reports whether Close was called.
func (c *Conn) Closed() bool { return c.closed }

// CloseWrite tells the peer that no more will come. Buffered must be zero.
func (c *Conn) CloseWrite() {
	if !c.closed && !c.broken {
		c.broken = true
		c.transport.closeWrite()
	}
}

// Close closes the connection and drops what is buffered.
func (c *Conn) Close() {
	if c.closed {
		return
	}
	c.closed = true
	c.transport.close()
	c.EndClaim()
	c.EndTurn()
	c.out.consume(c.loop, c.out.len())
	if !c.delivering { // else the handler is still looking at it
		c.in.consume(&c.loop.buffers, c.in.len())
	}
}

// receive hands on new input, copying only what the handler leaves.
func (c *Conn) receive(fresh []byte) {
	if c.in.len() > 0 {
		c.in.append(&c.loop.buffers, fresh)
		c.received(len(fresh))
		return
	}
	c.loop.readClock()
	if n := c.handler.Received(fresh); n < len(fresh) && !c.closed {
		if c.expected > 0 {
			c.reserve()
		}
		c.in.append(&c.loop.buffers, fresh[n:])
	}
}

// received hands on the held input, to which n bytes were added.
func (c *Conn) received(n int) {
	c.loop.readClock()
	c.loop.Budget.Received(&c.claim, n)
	c.deliverHeld()
}

func (c *Conn) deliverHeld() {
	if c.closed {
		return
	}
	c.delivering = true
	n := c.handler.Received(c.in.bytes())
	c.delivering = false
	if c.closed {
		n = c.in.len()
	}
	c.in.consume(&c.loop.buffers, n)
	c.reserve()
}

func (c *Conn) end(err error) {
	if !c.ended && !c.closed {
		c.ended = true
		c.handler.Ended(err)
	}
}

func (c *Conn) flush() {
	if c.closed {
		return
	}
	if c.flusher != nil {
		c.flusher.Flushing()
	}
	if !c.broken {
		c.transport.send()
	}
	if c.broken {
		c.out.consume(c.loop, c.out.len())
	}
	if c.Buffered() == 0 {
		c.handler.Drained()
	}
}
