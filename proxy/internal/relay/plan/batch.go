package plan

import (
	"bytes"
	"iter"
	"unsafe"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A Role says what Redis's reply to one command of a batch is good for.
type Role uint8

const (
	// Answer is the reply that the client is waiting for.
	Answer Role = iota
	// Renewal settles a KeyUpdate.
	Renewal
	// Ignored is of no interest.
	Ignored
	// Captured is kept for whoever finishes the request.
	Captured
	// Multi opens a transaction of ours.
	Multi
	// Exec holds the replies of the Queued steps before it.
	Exec
	// Injected is the QUEUED for a command that we added to a client's transaction.
	Injected
	// Asking is of no interest, and its command is not sent again.
	Asking
	// CopyTTL is the PTTL that completes a cache fill.
	CopyTTL
)

// A Form says that a command is in a short form, or has a reply that needs translating.
type Form uint8

const (
	// Plain commands are neither.
	Plain Form = iota
	// ByDigest is a call of the record script that fails if Redis lacks the script.
	ByDigest
	// Touch is a script in place of PEXPIRE. Its reply is the TTL that it found.
	Touch
	// Inline is an Answer that runs inside the record script, whose verdict comes with it.
	Inline
	// Existing is a save that Redis declines if the key is gone. Only then can it be late.
	Existing
)

// NoUpdate is the Update of a Step that settles none.
const NoUpdate = -1

// A Step stands for one command of a batch, and so for one reply.
type Step struct {
	Role   Role
	Queued bool // the reply is QUEUED, and the real one is part of EXEC's
	Form   Form
	Update int32 // of a Renewal, or an Answer that is not Plain: its index in the plan's Updates
}

// StepSize is the bytes that a Step takes.
const StepSize = 8

// maxReused is the most bytes in a slice that is kept for reuse. It must not exceed upstream's
// maxCopied: a longer Wire is sent without a copy.
const maxReused = 128 << 10

var (
	multiFrame  = resp.AppendCommand(nil, "MULTI")
	execFrame   = resp.AppendCommand(nil, "EXEC")
	askingFrame = resp.AppendCommand(nil, "ASKING")
)

// A Batch is commands in wire form, with exactly one step for each.
type Batch struct {
	Wire  []byte
	Steps []Step
}

// Add appends a command.
func (b *Batch) Add(frame []byte, role Role) { b.addStep(frame, Step{Role: role, Update: NoUpdate}) }

// AddWords is Add for a command that is not in wire form yet.
func (b *Batch) AddWords(role Role, words ...string) {
	b.Wire = resp.AppendCommand(b.Wire, words...)
	b.expect(role)
}

// AddPTTL asks for a key's TTL.
func (b *Batch) AddPTTL(key []byte, role Role) {
	b.Wire = redcon.AppendBulk(append(b.Wire, "*2\r\n$4\r\nPTTL\r\n"...), key)
	b.expect(role)
}

func (b *Batch) addStep(frame []byte, st Step) {
	b.Wire, b.Steps = append(b.Wire, frame...), append(b.Steps, st)
}

// expect adds the step for a command that was just appended to Wire.
func (b *Batch) expect(role Role) { b.Steps = append(b.Steps, Step{Role: role, Update: NoUpdate}) }

// addAll adds the commands of other. That many of its calls of the record script get the text
// in place of the digest, and it returns how many of those are left.
func (b *Batch) addAll(other *Batch, queued bool, texts int) int {
	for st, frame := range other.Frames() {
		if st.Queued = queued; st.Form == ByDigest && texts > 0 {
			texts--
			b.addLong(frame, st)
		} else {
			b.addStep(frame, st)
		}
	}
	return texts
}

func (b *Batch) reset() { *b = Batch{Wire: Reuse(b.Wire), Steps: Reuse(b.Steps)} }

// Reuse empties a slice, and lets go of its memory if that is large.
func Reuse[Element byte | Step | KeyUpdate | TrustedKey | Subject | int](s []Element) []Element {
	var element Element
	if cap(s)*int(unsafe.Sizeof(element)) > maxReused {
		return nil
	}
	return s[:0]
}

// Frames yields each step with its command.
func (b Batch) Frames() iter.Seq2[Step, []byte] {
	return func(yield func(Step, []byte) bool) {
		rest := b.Wire
		for _, st := range b.Steps {
			var frame []byte
			if frame, rest = resp.Cut(rest); !yield(st, frame) {
				return
			}
		}
	}
}

// Prepend puts a command whose reply is of no interest in front.
func (b *Batch) Prepend(frame []byte) {
	var joined Batch
	joined.Add(frame, Ignored)
	joined.Wire, joined.Steps = append(joined.Wire, b.Wire...), append(joined.Steps, b.Steps...)
	*b = joined
}

// Unwrap keeps only what was inside our transaction, for when Redis has refused that.
func (b *Batch) Unwrap() {
	var inside, bare Batch
	for st, frame := range b.Frames() {
		if st.Queued {
			inside.addStep(frame, st)
		}
	}
	bare.addAll(&inside, false, maxTexts)
	*b = bare
}

// SetAsking puts ASKING before each command and each transaction, or takes it out.
func (b *Batch) SetAsking(asking bool) {
	var next Batch
	inTransaction := false
	for st, frame := range b.Frames() {
		if st.Role == Asking {
			continue
		}
		if asking && !inTransaction {
			next.Add(askingFrame, Asking)
		}
		inTransaction = bytes.Equal(frame, multiFrame) || inTransaction && !bytes.Equal(frame, execFrame)
		next.addStep(frame, st)
	}
	*b = next
}
