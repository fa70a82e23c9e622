package netloop

import (
	"runtime/debug"

	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
)

const (
	// sip is how much is read at a time while the budget is tight. All of ten thousand
	// connections may be left holding that much.
	sip = 4 << 10
	// A large buffer is made only once one part in deposit has come to fill it. Announcing a
	// size costs the peer nothing, and clearing that much memory would stop the loop.
	deposit = 64
)

// Expect makes room for input that cannot be consumed before it has size bytes. need may be
// larger, by what handling it takes. While the answer is Waiting nothing is read, and Received
// is called again when that changes. The claim lasts until EndClaim.
func (c *Conn) Expect(size int, need budget.Need) budget.Answer {
	b := c.loop.Budget
	if size <= sip || size <= readSize && !b.Tight() && !c.claim.Held() {
		return budget.Granted
	}
	answer := b.Ask(&c.claim, need)
	if c.expected = 0; answer == budget.Granted {
		c.room, c.expected, c.beyond = size, size, need.Size-size
	}
	c.hold(forRoom, answer == budget.Waiting)
	return answer
}

// Room returns how long the unconsumed input can grow before it needs another Expect. It is 0
// once the claim was refused, as happens if nothing comes to fill it while others wait.
func (c *Conn) Room() int {
	if c.claim.Refused() {
		return 0
	}
	return c.room
}

// Exceed asks whether the connection's client may go on piling bytes up; see [budget.Budget.Exceed].
func (c *Conn) Exceed() budget.Answer { return c.loop.Budget.Exceed(&c.claim) }

// EndTurn says that it has no more to pile up.
func (c *Conn) EndTurn() { c.loop.Budget.EndTurn(&c.claim) }

// Unthrottle has the connection read in large pieces however tight the budget is, since its
// input frees room.
func (c *Conn) Unthrottle() { c.unthrottled = true }

// readLimit returns how much to read next.
func (c *Conn) readLimit() int {
	if due := c.room - c.in.len(); due > 0 {
		return due
	}
	switch {
	case c.unthrottled:
		return maxGather
	case c.loop.Budget.Tight():
		return sip
	}
	return readSize
}

// reserve follows a call of Received, once the handler has let go of the input.
func (c *Conn) reserve() {
	size := c.expected
	if size == 0 || c.closed || size > Large && c.in.len() < size/deposit {
		return
	}
	c.loop.Budget.Keep(&c.claim, c.beyond) // the buffer is charged from now on
	if c.expected = 0; size > c.in.len()+c.in.spare() {
		c.loop.collectBefore(size)
		c.in.resize(&c.loop.buffers, size)
	}
}

// EndClaim gives up what Expect has claimed.
func (c *Conn) EndClaim() {
	if c.room, c.expected = 0, 0; c.claim.Held() {
		c.loop.Budget.Release(&c.claim)
		c.hold(forRoom, false)
	}
}

// collectBefore returns the garbage of earlier large buffers to the system. The collector
// would by itself start only once the new one had been added to it.
func (l *Loop) collectBefore(size int) {
	if size <= Large || !l.Budget.Strict() {
		return
	}
	if l.allocated += size; l.allocated > l.Budget.Limit()/4 {
		l.allocated, l.buffers.free, l.buffers.bytes = size, [2][][]byte{}, 0
		debug.FreeOSMemory()
	}
}
