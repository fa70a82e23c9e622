package proxy

import (
	"bytes"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// This file takes a client's input no faster than the budget has room for it.

const (
	// readAhead is how much input may wait for a busy session, or leastAhead while the budget is tight.
	readAhead, leastAhead = 64 << 10, 8 << 10
	// maxBacklog replaces those while the client is blocked or not reading. It
	// may be writing a whole pipeline first, and would wait for us as we for it.
	maxBacklog = 64 << 20

	// A command of over manyWords can take much more than its own size.
	manyWords = 128
	// A command whose words are of bulkyWord bytes on average is held once, and any other twice.
	bulkyWord = 32 << 10
)

// An intake says what is special about the client's next command.
type intake uint8

const (
	usual        intake = iota
	skipping            // it was refused before it was whole
	awaitingTurn        // it has manyWords
)

func (c *client) ready() bool {
	return c.session.Ready() && (c.intake != awaitingTurn || c.conn.Exceed() != budget.Waiting)
}

// preview shows the session the next few commands, and returns for how many bytes that will do.
func (c *client) preview(in []byte) int {
	const least = 4 // fewer keys gain nothing from being looked up together
	keys, size := resp.Preview(c.server.previewed[:0], in)
	if len(keys) >= least {
		c.session.Preview(keys)
	} else {
		size = len(in)
	}
	clear(keys)
	return size
}

// take consumes the first command of in if it can. goesOn is false if that needs more input.
func (c *client) take(in []byte) (size int, goesOn bool) {
	limits := resp.Limits{MaxBulk: c.server.env.MaxBulk, Unauthenticated: !c.session.Authenticated()}
	if c.intake == skipping {
		size, done, err := c.parser.Skip(in, limits)
		if c.check(err); done {
			c.intake = usual
		}
		return size, done
	}
	cmd, size, err := c.parser.Next(in, limits)
	switch c.intake = usual; {
	case size == 0:
		return 0, c.check(err) && !c.makeRoom(in)
	case cmd == nil:
		return size, true
	}
	answer, many, queued := budget.Granted, len(cmd.Args) > manyWords, c.session.InTransaction()
	if many {
		answer = c.conn.Exceed()
	}
	switch cmd.Followed, cmd.Stable = size < len(in), size > netloop.Large; answer {
	case budget.Waiting:
		c.intake = awaitingTurn
		return 0, true
	case budget.Refused:
		c.refuse(backend.ErrNoRoom)
	default:
		c.handle(cmd)
	}
	if c.conn.EndClaim(); (many || queued) && !c.session.InTransaction() {
		c.conn.EndTurn()
	}
	return size, true
}

// check ends the client and returns false if its input is malformed.
func (c *client) check(err error) bool {
	if err != nil {
		c.state, c.farewell = quitting, err.Error()
	}
	return err == nil
}

// makeRoom sees to the rest of the command that in starts with, or refuses it and returns false.
func (c *client) makeRoom(in []byte) bool {
	b, outlook := c.server.env.Budget, c.parser.Outlook(len(in))
	if outlook.Least <= c.conn.Room() || outlook.Values == 0 { // a line is short
		return true
	}
	copies := 2
	if outlook.Least/max(outlook.Values-outlook.Rest, 1) >= bulkyWord {
		copies = 1
	}
	const options = 1 << 10
	size, growing := outlook.Least+options, outlook.Rest > 0 && !setsOneValue(in)
	if growing {
		size = outlook.Guess() + options
		if !b.Fits(size * copies) {
			size = max(b.Largest()/copies, outlook.Least)
		}
	}
	text := backend.ErrRequestTooLarge
	if b.Fits(outlook.Least * copies) {
		if c.conn.Expect(size, budget.Need{Size: size*copies + outlook.Values*budget.PerWordRead, Growing: growing}) != budget.Refused {
			return true
		}
		text = backend.ErrNoRoom
	}
	c.conn.EndClaim()
	c.refuse(text)
	c.intake = skipping
	return false
}

// setsOneValue reports whether in starts with a command in which only options follow the value.
func setsOneValue(in []byte) bool {
	name, _ := resp.Cut(in[bytes.IndexByte(in, '\n')+1:])
	word := name.Text()
	return resp.Is(word, "set") || resp.Is(word, "restore")
}

func (c *client) refuse(text string) {
	c.server.env.Stats.NoRoom++
	c.server.noisy.Warn("refused a command for want of room", zap.Int("max-inflight", c.server.env.Budget.Limit()))
	c.session.Refuse(text)
}

// readsAhead reports whether to read on, with that much input waiting for the session.
func (c *client) readsAhead(left int) bool {
	b, stuck := c.server.env.Budget, c.session.Blocked()
	if b.Tight() {
		stuck = stuck || c.conn.Buffered() > readAhead // the system has refused it
		return stuck && (left <= leastAhead || b.Fits(2*left) && left <= maxBacklog && c.conn.Exceed() == budget.Granted)
	}
	return left <= readAhead || left <= maxBacklog && (stuck || c.conn.Buffered() > 0)
}
