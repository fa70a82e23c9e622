package upstream

import (
	"errors"
	"fmt"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// maxHeld is how many bytes of replies may wait for their checkpoint.
const maxHeld = 256 << 10

var errOutOfStep = errors.New("its replies were out of step with the commands")

// A reader is a connection's place in its input. Replies that wait for a checkpoint are
// simply left unconsumed.
type reader struct {
	scanner    resp.Scanner
	held       []int // the size of each
	heldSize   int
	unconsumed int // bytes that will be shown again, which is no progress
}

func (r *reader) holding() bool { return r.heldSize > 0 }

// Received pairs each whole reply with what is waiting for it.
func (c *Conn) Received(in []byte) (consumed int) {
	if len(in) > c.reader.unconsumed {
		c.activeAt = c.pool.loop.Now()
		c.node.heardAt = c.activeAt
	}
	consumed = c.read(in)
	if c.reader.holding() && len(in)-consumed > maxHeld {
		c.audit.Waive()
		consumed += c.release(in[consumed:])
	}
	c.reader.unconsumed = len(in) - consumed
	if c.lease != nil && c.Ready() && c.lease.holder.Congested() {
		c.socket.Pause(true)
	}
	return consumed
}

func (c *Conn) read(in []byte) (consumed int) {
	r := &c.reader
	for consumed = c.release(in); consumed+r.heldSize < len(in) && c.phase < parked; {
		rest := in[consumed+r.heldSize:]
		if c.stream.mode == tunnel && c.Idle() {
			c.lease.holder.Unsolicited(rest)
			return len(in)
		}
		size, err := r.scanner.Next(rest)
		if err != nil {
			c.fail(err)
		}
		if size == 0 {
			break
		}
		switch c.judge(rest[:size]) {
		case audit.Pass:
			c.handle(rest[:size])
			consumed += size
		case audit.Hold:
			r.held, r.heldSize = append(r.held, size), r.heldSize+size
		case audit.Checked:
			consumed += c.release(in[consumed:]) + size
		case audit.OutOfStep:
			c.fail(errOutOfStep)
		}
	}
	return consumed
}

func (c *Conn) judge(reply resp.Reply) audit.Verdict {
	switch {
	case c.audit == nil || c.phase == handshaking || !c.heard && turnedAway(reply):
		return audit.Pass
	case reply[0] != '>':
		return c.audit.Heard(reply)
	case c.reader.holding(): // an invalidation must stay behind the read that it concerns
		return audit.Hold
	}
	return audit.Pass
}

// release handles the held replies at the start of in, if they need wait no longer.
func (c *Conn) release(in []byte) (consumed int) {
	r := &c.reader
	if !r.holding() || c.audit.Holding() {
		return 0
	}
	for _, size := range r.held {
		if c.phase != closed {
			c.handle(in[consumed : consumed+size])
		}
		consumed += size
	}
	r.held, r.heldSize = r.held[:0], 0
	return consumed
}

func (c *Conn) handle(reply resp.Reply) {
	if !c.heard {
		c.heard, c.node.failures = true, 0
	}
	switch {
	case c.phase == handshaking:
		c.shakeHands(reply)
	case (reply[0] == '>' || c.stream.speaksUnasked()) && c.unsolicited(reply):
	case c.queue.sent == 0: // Redis says why it will not serve a connection, and closes it
		c.fail(fmt.Errorf("it said, unasked: %s", Summary(reply)))
	default:
		c.answer(reply)
	}
}
