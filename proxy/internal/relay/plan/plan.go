// Package plan builds the commands that go to Redis for one command of a client: the
// command itself, and whatever the rules of its keys add around it.
//
// It reads no clock, draws no random number and knows nothing of the client but what a
// [Context] says, so the same input always gives the same plan.
package plan

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// A Plan is a batch, with all that its sender must know of it.
type Plan struct {
	Batch
	Updates []KeyUpdate
	Traits  Traits
	Counted *stats.Rule // gets the hit or the miss
	// Trusted has the keys that are read without a word with Redis about their TTLs.
	Trusted []TrustedKey

	long Batch  // in place of a Tentative Batch that has rewritten the client's command
	keys []byte // those of Updates and Trusted
}

// Traits are the yes-or-no facts about a plan.
type Traits uint32

const (
	// Replayable plans change nothing but deadlines, so they may be sent twice.
	Replayable Traits = 1 << iota
	// Blocking plans may wait for another client.
	Blocking
	// Barrier plans may have to be sent again, or change how later commands are planned,
	// so the client's next command waits until they are done.
	Barrier
	// Fallible plans are sent again without our transaction if Redis refuses that.
	Fallible
	// OffOwnConn plans must not take the client's own connection.
	OffOwnConn
	// Sweeps marks a plan that may change any key.
	Sweeps
	// Scripted marks a plan that may change keys that it does not name.
	Scripted
	// Freeform marks a command whose own reply is never a redirect, whatever it says.
	Freeform
	// AnswersZero says to answer 0 in place of any reply but an error.
	AnswersZero
	// Migratable marks a plan for a Cluster, where a key and its record move one by one.
	Migratable
	// Publishes marks a plan that may send a message, or count its subscribers.
	Publishes
	// Listens marks a plan that changes which messages its client gets.
	Listens
	// Changes marks a write of keys, which Redis has replicated if it answers OK or a
	// positive number.
	Changes
	// WasExpire marks an EXPIRE with options that goes as PEXPIRE. Redis 6.2 refuses both by name.
	WasExpire
	// AnyDB marks a plan that means the same in every database.
	AnyDB
	// Tentative plans are in a short form that fails, if at all, before it has changed
	// anything but deadlines. They are then sent again after [Plan.Lengthen].
	Tentative
	// Restates marks a write that is no more than a renewal, and so may be sent twice.
	Restates
	// Guarded plans could carry a key past its max-life if they ran without the record script.
	Guarded
	// Loads marks a plan for a client's transaction that sends the record script's text.
	Loads
	// WholeKeys marks a read whose reply, if it is empty, says that its keys are missing.
	WholeKeys
	// Refusable marks a write that is answered with an error if a verdict finds it late.
	Refusable
	// InScript marks a command that runs inside a script of ours, where errors are worded otherwise.
	InScript
	// Filtered marks a plan whose reply is only shortened, in place, before its client gets it.
	Filtered
)

// Is reports whether p has any of the traits.
func (p *Plan) Is(traits Traits) bool { return p.Traits&traits != 0 }

// Set gives p the traits if yes, and otherwise leaves it as it is.
func (p *Plan) Set(traits Traits, yes bool) {
	if yes {
		p.Traits |= traits
	}
}

// CountIfRead has the reply counted as a hit or miss of the command's only key, if it just reads that.
func (p *Plan) CountIfRead(k *Subject) {
	if p.Is(Replayable) && k.Effect.Action == command.Read {
		p.Counted = k.Stats
	}
}

// Reset empties p for reuse.
func (p *Plan) Reset() {
	p.reset()
	p.long.reset()
	p.Updates, p.Trusted, p.keys, p.Traits, p.Counted = Reuse(p.Updates), Reuse(p.Trusted), Reuse(p.keys), 0, nil
}

// Size returns about how many bytes p holds on to.
func (p *Plan) Size() int {
	const perKey = 64
	return cap(p.Wire) + cap(p.long.Wire) + cap(p.Steps)*StepSize + (cap(p.Updates)+cap(p.Trusted))*perKey + cap(p.keys)
}
