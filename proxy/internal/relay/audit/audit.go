// Package audit proves that the replies on a shared connection are in step with its
// commands, without knowing anything of those commands.
//
// RESP pairs replies with commands only by their order, so one reply too few or too
// many would hand each later reply to the wrong client. The audit therefore divides
// the commands into spans, each closed by a checkpoint: a command whose answer carries
// a random word. If that answer comes early or late, the connection is out of step.
//
// A span of one client's commands can mislead nobody else, so its replies pass at once.
// Those of a span that mixes clients are held until its checkpoint has been answered,
// which is usually within the same read. A client that has the connection to itself
// costs only the routine checkpoint.
package audit

import (
	"bytes"
	"crypto/rand"
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// routineAfter is the most replies between two checkpoints, unless one request has more.
const routineAfter = 256

// A Sender tells one client from another.
type Sender uint64

// A Verdict says what to do with a reply.
type Verdict uint8

const (
	// Pass says to hand the reply on.
	Pass Verdict = iota
	// Hold says to keep it for as long as the Audit is Holding.
	Hold
	// Checked says that it answers a checkpoint, and that all before it was in step.
	Checked
	// OutOfStep says to close the connection, and to hand on nothing that is held.
	OutOfStep
)

type span struct {
	owed   int // replies still to come
	sender Sender
	mixed  bool
	left   bool // its first commands have been sent
}

// An Audit follows one connection. The caller must send each checkpoint that it is
// given at once, and must not show it pushes.
type Audit struct {
	word, checkpoint []byte
	closed           []span // the oldest first
	open             span
	unchecked        int // replies asked for since the last checkpoint
	holding          bool
	permitted        bool // a checkpoint has been answered, so the user may send them
	doubtful         bool // the last reply could be a refused checkpoint's
}

// New returns the audit of a new connection.
func New() *Audit {
	word := "tti-" + rand.Text()[:10]
	return &Audit{word: []byte(word), checkpoint: resp.AppendCommand(nil, "PING", word)}
}

// Writing notes commands that have that many replies. It returns a checkpoint to put
// before them, or nil.
func (a *Audit) Writing(sender Sender, replies int) (checkpoint []byte) {
	joins := a.open.owed > 0 && a.open.sender != sender
	// Replies that are on their way need not wait for those of a newcomer.
	if joins && a.open.left || a.unchecked >= routineAfter {
		checkpoint = a.closeSpan()
	}
	if a.open.owed == 0 {
		a.open = span{sender: sender}
	}
	a.open.mixed = a.open.mixed || a.open.sender != sender
	a.open.owed += replies
	a.unchecked += replies
	return checkpoint
}

// Flushing notes that what was written is about to leave. It returns a checkpoint to
// put after that, or nil.
func (a *Audit) Flushing() (checkpoint []byte) {
	if a.open.left = true; a.open.mixed {
		return a.closeSpan()
	}
	return nil
}

func (a *Audit) closeSpan() (checkpoint []byte) {
	a.closed = append(a.closed, a.open)
	a.open, a.unchecked = span{}, 0
	return a.checkpoint
}

// Heard judges the next reply.
func (a *Audit) Heard(reply resp.Reply) Verdict {
	if len(a.closed) == 0 {
		if a.open.owed == 0 || a.open.mixed {
			return OutOfStep
		}
		a.open.owed--
		return Pass
	}
	oldest := &a.closed[0]
	switch answers := a.answers(reply); {
	case oldest.owed == 0 && (answers || refusesAnything(reply)):
		if reply.HasCode("NOPERM") { // anyone may be told that a command is unknown
			a.checkpoint = resp.AppendCommand(nil, a.word)
		}
		a.closed, a.holding, a.permitted = slices.Delete(a.closed, 0, 1), false, answers
		return Checked
	case oldest.owed == 0 || answers:
		return OutOfStep
	}
	if oldest.owed--; !oldest.mixed {
		return Pass
	}
	a.holding, a.doubtful = true, refusesAnything(reply) && (!a.permitted || !reply.HasCode("NOPERM"))
	return Hold
}

func (a *Audit) answers(reply resp.Reply) bool {
	const framing = len("$14\r\n\r\n")
	return (len(reply) == len(a.word)+framing || reply[0] == '-') && bytes.Contains(reply, a.word)
}

// refusesAnything reports whether reply is an error that PING can get too.
func refusesAnything(reply resp.Reply) bool {
	return reply[0] == '-' && slices.ContainsFunc([]string{"NOPERM", "NOAUTH", "BUSY", "LOADING", "MASTERDOWN", "MISCONF"}, reply.HasCode)
}

// Holding reports whether the replies that were given Hold must still be kept.
func (a *Audit) Holding() bool { return a.holding }

// Waive lets the held replies and the rest of their span pass unproven, because they
// have grown too large, or a paused write keeps their checkpoint back. That checkpoint
// is still judged. It does nothing if the checkpoint may have come already.
func (a *Audit) Waive() {
	if a.holding && !a.doubtful {
		a.holding, a.closed[0].mixed = false, false
	}
}
