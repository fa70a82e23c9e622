package upstream

import (
	"errors"
	"fmt"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// maxHeld is how many bytes of replies may wait for their checkpoint.
const maxHeld = 256 << 10

var (
	errOutOfStep    = errors.New("its replies were out of step with the commands")
	errStuckInMulti = errors.New("it has no EXEC, so a transaction stayed open")
)

// A reader is a connection's place in its input. Replies that wait for a checkpoint are
// simply left unconsumed.
type reader struct {
	scanner    resp.Scanner
	held       []int // the size of each
	heldSize   int
	exec       *execReader
	long       Handling // of the reply that has begun
	unconsumed int      // bytes that will be shown again, which is no progress
}

func (r *reader) holding() bool { return r.heldSize > 0 }

// Received pairs each whole reply with what is waiting for it.
func (c *Conn) Received(in []byte) (consumed int) {
	if len(in) > c.reader.unconsumed {
		c.node.heardAt = c.pool.loop.Now()
		// Pushes may have made Redis withhold the answer to a login, so they are no progress.
		if c.queue.sent == 0 || c.queue.first().Manner != Login {
			c.progress.at = c.node.heardAt
		}
	}
	if consumed = c.read(in); !c.open() {
		return len(in)
	}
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

func (c *Conn) open() bool { return c.phase == handshaking || c.phase == serving }

func (c *Conn) read(in []byte) (consumed int) {
	r := &c.reader
	for consumed = c.release(in); consumed+r.heldSize < len(in) && c.open(); {
		rest := in[consumed+r.heldSize:]
		if c.stream.mode == tunnel && c.Idle() {
			c.lease.holder.Unsolicited(rest)
			return len(in)
		}
		if r.passing() {
			if consumed += c.pass(rest); r.passing() {
				break
			}
			continue
		}
		if size, opens := c.openExec(rest); opens {
			if consumed += size; size == 0 {
				break
			}
			continue
		}
		size, err := r.scanner.Next(rest)
		if err != nil {
			c.failFor(stats.ConnectionLost, err)
		}
		if size == 0 && !c.startsPassing(rest) {
			break
		} else if size == 0 {
			continue
		}
		if size >= leastLong {
			c.socket.EndClaim()
		}
		switch c.progress.repliedAt = c.node.heardAt; c.judge(rest[:size]) {
		case audit.Pass:
			c.handle(rest[:size])
			consumed += size
		case audit.Hold:
			r.held, r.heldSize = append(r.held, size), r.heldSize+size
		case audit.Checked:
			consumed += c.release(in[consumed:]) + size
		case audit.OutOfStep:
			c.failFor(stats.OutOfStep, errOutOfStep)
		}
	}
	return consumed
}

func (c *Conn) judge(reply resp.Reply) audit.Verdict {
	switch {
	case c.audit == nil || c.phase == handshaking || !c.proven && turnedAway(reply):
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
	switch {
	case !c.proven && turnedAway(reply):
		c.turnedAway(reply)
	case c.phase == handshaking:
		c.takeHandshake(reply)
	case c.reader.exec != nil:
		c.takeExecFrame(reply)
	case (reply[0] == '>' || c.stream.speaksUnasked()) && c.unsolicited(reply):
	case c.queue.sent == 0:
		err := fmt.Errorf("it said, unasked: %s", Summary(reply))
		c.failFor(stats.OutOfStep, err)
	default:
		if !c.proven {
			c.proven, c.node.failures = true, 0
		}
		if c.answer(reply); reply[0] == '-' && staysInMulti(reply) {
			c.failFor(stats.OutOfStep, errStuckInMulti)
		}
	}
}

// staysInMulti reports whether reply is the error of a server whose EXEC was renamed.
func staysInMulti(reply resp.Reply) bool {
	const start = len("-ERR unknown command '")
	return reply.IsUnknownCommand() && len(reply) > start+len("exec'") && resp.Is(reply[start:start+4], "exec") &&
		(reply[start+4] == '\'' || reply[start+4] == '`')
}
