package upstream

import (
	"errors"

	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// This file reads a reply that is too long to be gathered without asking.

// leastLong is where that starts for a connection of one client. On a shared one it
// is maxHeld, since a shorter reply must be able to wait for its checkpoint.
const leastLong = 16 << 10

var errNoRoom = errors.New("max-inflight has no room for a message that it pushed")

// A Handling is how a long reply is taken.
type Handling uint8

const (
	// Gathered replies are given whole, if the budget has room.
	Gathered Handling = iota
	// Copied replies are too, and their receiver makes another of about that size.
	Copied
	// Streamed replies are given in pieces, and then as Passed.
	Streamed
	// Dropped replies are given only as Passed.
	Dropped
	// refused replies had no room, and are given as an error.
	refused
)

// Passed stands for a reply that was Streamed or Dropped.
var Passed = resp.Reply("$6\r\npassed\r\n")

// A LongReceiver is a Receiver that has a say in how its long replies are taken.
type LongReceiver interface {
	// Long is given the start of the next reply, and the least length of the whole. It is
	// asked again for as long as the reply is being gathered.
	Long(start []byte, least int) Handling
	// Piece is given bytes that are valid only during the call, unless they are [netloop.Large].
	Piece(p []byte)
	// NoRoom returns the error that stands for a reply that could not be gathered.
	NoRoom() resp.Reply
}

func (r *reader) passing() bool { return r.long >= Streamed }

// startsPassing looks at a reply that is not whole, and reports whether it is not to be gathered.
func (c *Conn) startsPassing(start []byte) bool {
	r := &c.reader
	if !c.Ready() || r.holding() {
		return false
	}
	outlook := r.scanner.Outlook(len(start))
	if outlook.Least < leastLong || c.audit != nil && outlook.Least < maxHeld {
		return false
	}
	var receiver LongReceiver
	if c.queue.sent > 0 && r.exec == nil && start[0] != '>' && !c.stream.speaksUnasked() {
		receiver, _ = c.queue.first().Receiver.(LongReceiver)
	}
	if r.long = Gathered; receiver != nil && !resp.Reply(start).IsError() {
		r.long = receiver.Long(start, outlook.Least)
	}
	switch {
	case r.passing():
	case c.makeRoom(outlook, r.long):
		return false
	case receiver == nil:
		c.failFor(stats.ConnectionLost, errNoRoom)
		return false
	default:
		r.long = refused
	}
	c.socket.EndClaim()
	switch c.judge(start) {
	case audit.Hold:
		c.audit.Waive()
	case audit.OutOfStep, audit.Checked:
		c.failFor(stats.OutOfStep, errOutOfStep)
	}
	return true
}

// makeRoom reports whether the reply has room, or may yet get it.
func (c *Conn) makeRoom(outlook resp.Outlook, handling Handling) bool {
	if outlook.Least <= c.socket.Room() || c.audit != nil && outlook.Least <= netloop.Large {
		return true
	}
	b, halves := c.pool.loop.Budget, 2
	if handling == Copied { // for a moment only, so half of the copy can come out of the heap's spare room
		halves = 3
	}
	const trailing = 1 << 10 // such as the replies to our renewals
	size := outlook.Least + trailing
	if outlook.Rest > 0 {
		size = outlook.Guess() + trailing
	}
	if !b.Fits(size * halves / 2) {
		size = max(b.Largest()*2/halves, outlook.Least)
	}
	return b.Fits(outlook.Least*halves/2) &&
		c.socket.Expect(size, budget.Need{Size: size * halves / 2, Growing: outlook.Rest > 0, Reply: true}) != budget.Refused
}

// pass consumes what in has of a reply that is not being gathered.
func (c *Conn) pass(in []byte) (consumed int) {
	r := &c.reader
	consumed, done, err := r.scanner.Piece(in)
	if err != nil {
		c.failFor(stats.ConnectionLost, err)
		return 0
	}
	receiver, _ := c.queue.first().Receiver.(LongReceiver)
	if r.long == Streamed && consumed > 0 {
		receiver.Piece(in[:consumed])
	}
	if done && c.open() {
		reply := Passed
		if r.long == refused {
			reply = receiver.NoRoom()
		}
		r.long, c.progress.repliedAt = Gathered, c.node.heardAt
		c.handle(reply)
	}
	return consumed
}

// Pause stops reading until Resume, for a client that does not take its replies. If others are
// kept waiting, the observer is told.
func (c *Conn) Pause() {
	if c.Ready() {
		c.socket.Pause(true)
		c.pool.needsTick = true
	}
}

// Resume reads from Redis again.
func (c *Conn) Resume() {
	if c.socket != nil {
		c.socket.Pause(false)
	}
}
