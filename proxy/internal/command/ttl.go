package command

import (
	"cmp"
	"math"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A Form is the way in which a call states a TTL.
type Form uint8

const (
	// Unstated calls say nothing of the TTL.
	Unstated Form = iota
	// Relative is a time from now. Zero or less, from EXPIRE, deletes the key.
	Relative
	// Absolute is a Unix time.
	Absolute
	// Persist removes the TTL.
	Persist
	// Invalid is a TTL that Redis rejects, leaving the key as it was.
	Invalid
)

// A Syntax says how a call can be rewritten to carry another TTL.
type Syntax uint8

const (
	// Opaque calls cannot be.
	Opaque Syntax = iota
	// Option calls take "PX milliseconds" in place of the option at TTL.At, or at
	// their end if At is 0.
	Option
	// Seconds calls have a number of seconds at TTL.At.
	Seconds
	// Millis calls have a number of milliseconds at TTL.At.
	Millis
)

// A TTL is what a call says about a key's expiry.
type TTL struct {
	Form   Form
	Syntax Syntax
	// Conditional says that the call may change the value and yet leave the TTL alone, as
	// INCREX does with ENX.
	Conditional bool
	// Tests says that whether the TTL applies depends on the one that the key has, as with NX.
	Tests bool
	// Compares says that it depends on their lengths, as with GT and LT.
	Compares bool
	At       int   // index in the arguments; see Syntax
	Millis   int64 // for Relative and Absolute
}

// MayOverflow reports whether a relative TTL is so long that only Redis, which
// adds its own clock to it, can tell whether it is valid.
func (t TTL) MayOverflow() bool { return t.Form == Relative && t.Millis > math.MaxInt64-1<<43 }

const (
	second      = 1000
	millisecond = 1
)

// parseTTL reads a number of units, of which Redis accepts least or more.
func parseTTL(arg []byte, form Form, unit, least int64) TTL {
	n, ok := resp.ParseInt(arg)
	if !ok || n < least || n > math.MaxInt64/unit || n < math.MinInt64/unit {
		return TTL{Form: Invalid}
	}
	return TTL{Form: form, Millis: n * unit}
}

// ttlArgument is for commands whose word 2 is a TTL.
func ttlArgument(form Form, unit int64) func([][]byte, []Effect) []Effect {
	return func(args [][]byte, e []Effect) []Effect {
		least := int64(1)
		if e[0].Action == Expire {
			least = math.MinInt64
		}
		ttl := parseTTL(args[2], form, unit, least)
		ttl.At, ttl.Syntax = 2, Millis
		if unit == second {
			ttl.Syntax = Seconds
		}
		for i := 3; i < len(args) && e[0].Action == Expire; i++ {
			ttl.Tests = true
			ttl.Compares = ttl.Compares || resp.Is(args[i], "gt") || resp.Is(args[i], "lt")
		}
		e[0].TTL = ttl
		return e
	}
}

func persists(_ [][]byte, e []Effect) []Effect {
	e[0].TTL.Form = Persist
	return e
}

func sets(args [][]byte, e []Effect) []Effect {
	e[0].TTL, e[0].Condition = ttlOptions(args, 3)
	if e[0].TTL.Form == Persist {
		e[0].TTL = TTL{Form: Invalid}
	}
	return e
}

func getsAndExpires(args [][]byte, e []Effect) []Effect {
	if len(args) > 2 {
		e[0].TTL, _ = ttlOptions(args, 2)
		e[0].Action, e[0].Condition = Modify, IfReplaces // the key may be of another type
	}
	return e
}

func setsMany(args [][]byte, e []Effect) []Effect {
	ttl, condition := ttlOptions(args, e[len(e)-1].Key+2)
	ttl.Syntax = Opaque
	for i := range e {
		e[i].TTL, e[i].Condition = ttl, condition
	}
	return e
}

// incrementsAndExpires is for INCREX. Without a TTL it keeps the key's own, so none may
// be added to it. With one it is conditional: a result out of bounds changes nothing.
func incrementsAndExpires(args [][]byte, e []Effect) []Effect {
	var ttl TTL
	rewritable, onlyIfNone := true, false
	for i := 2; i < len(args); i++ {
		form, unit := ttlOption(args[i])
		switch arg := args[i]; {
		case form == Persist || form != Unstated && i+1 < len(args):
			rewritable = rewritable && ttl.At == 0
			ttl, i = statedAt(args, i, form, unit)
		case resp.Is(arg, "byint") || resp.Is(arg, "byfloat") || resp.Is(arg, "lbound") || resp.Is(arg, "ubound"):
			i++
		case resp.Is(arg, "enx"):
			onlyIfNone = true
		case !resp.Is(arg, "saturate"):
			rewritable = false
		}
	}
	// Redis rejects PERSIST with ENX, but would accept the PX in its place.
	if !rewritable || onlyIfNone && ttl.Form == Persist {
		ttl.Syntax = Opaque
	}
	ttl.Conditional, ttl.Tests = true, onlyIfNone
	e[0].TTL = ttl
	return e
}

func restores(args [][]byte, e []Effect) []Effect {
	ttl := parseTTL(args[2], Relative, millisecond, 0)
	if e[0].Condition = unlessReplacing(args[4:], IfAbsent); e[0].Condition == Unconditional {
		e[0].Condition = IfReplaces // the payload may be bad
	}
	if ttl.Form == Relative && ttl.Millis == 0 {
		return e
	}
	ttl.At, ttl.Syntax = 2, Millis
	for _, arg := range args[4:] {
		if ttl.Form == Relative && resp.Is(arg, "absttl") {
			ttl.Form = Absolute
		}
	}
	e[0].TTL = ttl
	return e
}

// ttlOptions reads the options of SET and its relatives from word from on. A mix
// that Redis rejects stays a mix that it rejects when rewritten, since only the
// one TTL option is replaced.
func ttlOptions(args [][]byte, from int) (TTL, Condition) {
	ttl, condition := TTL{Syntax: Option}, Unconditional
	rewritable, mayKeep := true, false
	for i := from; i < len(args); i++ {
		form, unit := ttlOption(args[i])
		compares := len(args[i]) > 2 && resp.Is(args[i][:2], "if") && i+1 < len(args) // IFEQ value, and the like
		switch arg := args[i]; {
		case form == Persist || form != Unstated && i+1 < len(args):
			rewritable = rewritable && ttl.At == 0
			ttl, i = statedAt(args, i, form, unit)
		case resp.Is(arg, "nx"):
			condition = IfAbsent
		case compares || resp.Is(arg, "xx") || resp.Is(arg, "get"):
			if condition = cmp.Or(condition, IfReplaces); compares {
				i++
			}
		default: // KEEPTTL, a mistake, or an option of a later Redis
			rewritable, mayKeep = false, true
		}
	}
	if !rewritable {
		ttl.Syntax = Opaque
	}
	if mayKeep && condition != IfAbsent {
		ttl.Conditional, condition = true, Unconditional
	}
	return ttl, condition
}

// statedAt reads the TTL option at word at, and also returns the index of its last word.
func statedAt(args [][]byte, at int, form Form, unit int64) (ttl TTL, last int) {
	if ttl, last = (TTL{Form: Persist}), at; form != Persist {
		ttl, last = parseTTL(args[at+1], form, unit, 1), at+1
	}
	ttl.At, ttl.Syntax = at, Option
	return ttl, last
}

func ttlOption(arg []byte) (form Form, unit int64) {
	switch {
	case resp.Is(arg, "ex"):
		return Relative, second
	case resp.Is(arg, "px"):
		return Relative, millisecond
	case resp.Is(arg, "exat"):
		return Absolute, second
	case resp.Is(arg, "pxat"):
		return Absolute, millisecond
	case resp.Is(arg, "persist"):
		return Persist, 0
	}
	return Unstated, 0
}
