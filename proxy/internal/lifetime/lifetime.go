// Package lifetime says what a command means for the lifetime of one of its keys.
//
// It is the only place that does. The relay's planner, the record script and the
// standalone engine each act on an [Intent], and [ttipolicy.Rule.Decide] specifies
// the arithmetic.
package lifetime

import (
	"slices"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// An Op is what a command does to a key, as far as its rule cares.
type Op uint8

const (
	// Look changes nothing and is no use of the key.
	Look Op = iota
	// Read changes nothing, and is a use.
	Read
	// Bypass is a write in which the rule has no say: the key does not slide, or
	// Redis will reject the stated TTL.
	Bypass
	// Modify changes the value, but neither creates the key nor drops its TTL.
	Modify
	// Write states no TTL, and may create the key or drop the one that it has.
	Write
	// Run hands the key to a script, which may do anything or nothing.
	Run
	// StateTTL states a time from now.
	StateTTL
	// StateTime states a Unix time.
	StateTime
	// Persist removes the TTL.
	Persist
	// RefusePersist is PERSIST under a fixed rule, which answers 0 and does not run.
	RefusePersist
	// Delete removes the key.
	Delete
	// Leave is the source of RENAME or MOVE.
	Leave
)

// An Intent is what one call means for one key.
type Intent struct {
	Op     Op
	Stated int64 // the milliseconds of StateTTL and StateTime
	// Uses says that the call is a use of the key whatever comes of it. That holds for
	// HSET, and neither for EXPIRE NX nor for SET NX.
	Uses bool
	// Condition, if there is one, makes the call a use only if Redis does not decline it.
	Condition command.Condition
	// Sees says that the client gets the key's value, and so may save it again later.
	Sees bool
	// Learns says that the client finds out whether the key is there, under a rule with reuse=on.
	Learns bool
	// Revives says that the call may create the key without meaning to begin it anew, as a late
	// save does. Anew says that it creates the key on purpose, or moves data there.
	Revives, Anew bool
	// Inherits says that the key takes over from the Leave before it.
	Inherits bool
}

// Peek says whether a call's reads are exempt from being uses, as in TTI.PEEK.
type Peek bool

// Slides reports whether rule, which may be nil, sets the deadlines of its keys.
func Slides(rule *ttipolicy.Rule) bool { return rule != nil && rule.Mode != ttipolicy.Off }

// Marks reports whether rule, which may be nil, keeps a [Marker] for its keys.
func Marks(rule *ttipolicy.Rule) bool {
	return rule != nil && (rule.Tombstone > 0 || rule.DeadlineBelow > 0)
}

// Stateful reports whether what rule does depends on facts that only the keys' store has.
func Stateful(rule *ttipolicy.Rule) bool {
	return Marks(rule) || rule != nil && rule.MinTTL > 0 || Slides(rule) && rule.Recorded()
}

// Classify returns what a call of spec means for the key of effect, under a rule
// that may be nil.
func Classify(rule *ttipolicy.Rule, spec *command.Spec, effect *command.Effect, peek Peek) Intent {
	if effect.Action <= command.Read {
		intent := Intent{Op: Look, Sees: effect.Action == command.Read, Learns: rule != nil && rule.Reuse && spec.Role != command.Watch}
		if Slides(rule) && !bool(peek) && counts(rule, spec, effect.Action) {
			intent.Op, intent.Uses = Read, true
		}
		return intent
	}
	bypass := Intent{Op: Bypass, Inherits: effect.Inherits}
	if !Slides(rule) && !Stateful(rule) || effect.TTL.Form == command.Invalid {
		return bypass
	}
	creates := effect.Action == command.Write || effect.Action == command.Run
	anew := effect.Condition.Creates() || effect.Receives
	intent := Intent{
		Op:        writeOp(rule, effect),
		Stated:    effect.TTL.Millis,
		Uses:      (creates || effect.Action == command.Modify) && effect.Condition == command.Unconditional,
		Condition: effect.Condition,
		Sees:      effect.Action == command.Modify,
		Learns:    rule.Reuse && (effect.Action == command.Modify && effect.TTL.Form != command.Absolute || anew),
		Revives:   creates && !anew,
		Anew:      anew,
		Inherits:  effect.Inherits,
	}
	if !Slides(rule) && !concerns(rule, intent) {
		return bypass
	}
	return intent
}

// concerns reports whether a rule that slides nothing has a say in a write.
func concerns(rule *ttipolicy.Rule, i Intent) bool {
	mayEnd := i.Ends() || i.Op == StateTime || i.Condition == command.IfCounts
	mayBeShort := i.Op == StateTime || i.Op == Run || i.Op == StateTTL && i.Stated > 0 && i.Stated < rule.MinTTL.Milliseconds()
	return rule.Tombstone > 0 && (i.Revives || i.Anew || mayEnd) || i.Learns || rule.MinTTL > 0 && mayBeShort
}

// Raised returns a call of one key with its relative TTL raised to the rule's min-ttl, or nil
// if it stands as it is. Conditions such as GT then compare the TTL that the key would get.
func Raised(rule *ttipolicy.Rule, args [][]byte, effect *command.Effect) [][]byte {
	ttl := effect.TTL
	if rule == nil || ttl.Form != command.Relative || ttl.Millis <= 0 || ttl.Millis >= rule.MinTTL.Milliseconds() {
		return nil
	}
	at := ttl.At
	if ttl.Syntax == command.Option || ttl.Syntax == command.Opaque {
		at++ // past the option's name
	}
	stated, _ := resp.ParseInt(args[at])
	unit := ttl.Millis / stated
	args = slices.Clone(args)
	args[at] = strconv.AppendInt(nil, (rule.MinTTL.Milliseconds()+unit-1)/unit, 10)
	return args
}

func counts(rule *ttipolicy.Rule, spec *command.Spec, action command.Action) bool {
	if len(rule.Ignore)+len(rule.RenewOn) == 0 {
		return action == command.Read
	}
	name, _, _ := strings.Cut(spec.Name, "|") // rules name no subcommand
	return rule.Counts(name, action == command.Read)
}

func writeOp(rule *ttipolicy.Rule, effect *command.Effect) Op {
	switch effect.TTL.Form {
	case command.Relative:
		return StateTTL
	case command.Absolute:
		return StateTime
	case command.Persist:
		if effect.Action == command.Expire && rule.Mode == ttipolicy.Fixed {
			return RefusePersist
		}
		return Persist
	}
	switch effect.Action {
	case command.Modify:
		return Modify
	case command.Run:
		return Run
	case command.Delete:
		return Delete
	case command.Leave:
		return Leave
	}
	return Write
}

// Writes reports whether the call may change the key.
func (i Intent) Writes() bool { return i.Op > Read }

// States reports whether the call says what the key's TTL is to be.
func (i Intent) States() bool { return i.Op == StateTTL || i.Op == StateTime || i.Op == Persist }

// Ends reports whether the call removes the key, if it runs.
func (i Intent) Ends() bool {
	return i.Op == Delete || i.Op == Leave || (i.Op == StateTTL || i.Op == StateTime) && i.Stated <= 0
}

// MayProlong reports whether the call, left to itself, could give the key more time.
func (i Intent) MayProlong() bool {
	return i.Op == Write || i.Op == Run || i.States() && !i.Ends()
}

// An Outcome is what came of a call.
type Outcome struct {
	Changed bool // it changed a key, so Redis did not decline it
	Stated  bool // the TTL that it states took effect
}

// Event returns what to tell [ttipolicy.Rule.Decide] once the call has run. ok is false if
// there is nothing to decide.
func (i Intent) Event(o Outcome) (event ttipolicy.Event, ok bool) {
	switch {
	case !o.Stated || !i.States():
		return ttipolicy.Used, i.Uses || o.Changed && i.Condition != command.Unconditional
	case i.Op == StateTTL:
		return ttipolicy.StatedTTL, true
	case i.Op == StateTime:
		return ttipolicy.StatedTime, true
	}
	return ttipolicy.Persisted, true
}
