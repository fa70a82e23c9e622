// Package command states once what is true of each Redis command: where its keys
// are, what it does to them, how it states a TTL, and what it needs of a
// connection.
package command

import "github.com/ttiproxy/ttiproxy/proxy/internal/resp"

// An Action is what a command does to one of its keys.
type Action uint8

const (
	// Inspect looks at the key but not its value, which is no use of it.
	Inspect Action = iota
	// Read reads the value.
	Read
	// Modify changes the value, but neither creates the key nor drops its TTL.
	Modify
	// Write may create the key or drop its TTL.
	Write
	// Run hands the key to a script, which may do anything or nothing.
	Run
	// Expire changes only the TTL.
	Expire
	// Delete removes the key.
	Delete
	// Leave is the source of RENAME or MOVE.
	Leave
)

// Flags are the yes-or-no facts about a command.
type Flags uint16

const (
	// Writes marks a command that may change data.
	Writes Flags = 1 << iota
	// Grows marks a command that Redis refuses when it is out of memory.
	Grows
	// Blocks marks a command that may wait for another client; see [Spec.Blocks].
	Blocks
	// Cacheable marks a read that cache mode can answer.
	Cacheable
	// Sweeps marks a command that may change any key without naming it.
	Sweeps
	// Scripted marks a command that runs a script, which may touch keys that it
	// did not declare.
	Scripted
	// Freeform marks a command that can give any reply, even a false redirect.
	Freeform
	// Channels marks a command whose "keys" are shard channels: they choose a
	// node, and no rule applies to them.
	Channels
	// Unvetted marks a command that may leave state on its connection, or give other
	// than one reply; see [Spec.Vetted].
	Unvetted
	// NoMulti marks a command that the upstream refuses in a transaction. Only a table
	// from [Learn] has it.
	NoMulti
)

// A Role marks a command that the proxy cannot simply forward.
type Role uint8

// Most roles are named after their one command.
const (
	Plain Role = iota
	Auth
	Hello
	Select
	Reset
	Quit
	Client
	Multi
	Exec
	Discard
	Watch
	Unwatch
	Subscribe   // also PSUBSCRIBE and SSUBSCRIBE
	Unsubscribe // also PUNSUBSCRIBE and SUNSUBSCRIBE
	Monitor     // and the other commands after which Redis streams
	Wait        // also WAITAOF
	Info
	Keys
	Scan
	RandomKey
	ACL
	Script  // also FUNCTION
	Cluster // also ASKING, READONLY and READWRITE
	HTTP    // the start of an HTTP request
	Own     // TTI.*
)

// A Spread says how a command that concerns several Cluster nodes is served.
type Spread uint8

const (
	// OneNode commands go to the node of their keys, or to any.
	OneNode Spread = iota
	// SplitValues commands are split by key, and their arrays joined in order.
	SplitValues
	// SplitCount commands are split by key, and their integers added.
	SplitCount
	// SplitAgree commands are split by key, and succeed if all parts do.
	SplitAgree
	// AllCount commands go to every primary, and their integers are added.
	AllCount
	// AllValues commands go to every primary, and their arrays are joined.
	AllValues
	// AllAgree commands go to every primary, and succeed if all do.
	AllAgree
)

// A Spec describes one command.
type Spec struct {
	Name   string // in lower case
	Arity  int    // the number of words, or its negated minimum
	Flags  Flags
	Role   Role
	Spread Spread

	keys   layout
	action Action // on each key, unless refine says otherwise
	refine func(args [][]byte, effects []Effect) []Effect
	vetted []string // its known subcommands, if it has any

	// The rest comes from the upstream.
	learnt          bool       // so does all of the above
	groups          []keyGroup // in place of keys and action
	subcommands     []subcommand
	shorter, longer *Spec // for calls whose length Arity rejects
}

type subcommand struct {
	word string
	spec *Spec
}

// For returns the Spec of this call. That is s, unless the upstream has told of a
// subcommand or of a number of words that s does not know.
func (s *Spec) For(args [][]byte) *Spec {
	for _, sub := range s.subcommands {
		if len(args) > 1 && resp.Is(args[1], sub.word) {
			return sub.spec
		}
	}
	switch words := len(args); {
	case s.longer == nil || s.Accepts(words) || !s.longer.Accepts(words):
		return s
	case 0 < s.Arity && s.Arity < words:
		return s.longer
	}
	return s.shorter
}

// DependsOnUpstream reports whether the upstream's COMMAND has a say in what this call is.
func (s *Spec) DependsOnUpstream(args [][]byte) bool {
	if !s.Accepts(len(args)) {
		return s.Role == Plain
	}
	return s.learnt || s.vetted != nil && !s.Vetted(args)
}

func (s *Spec) hasKeys() bool { return s.keys.kind != noKeys || s.groups != nil }

// Is reports whether the command has any of the flags.
func (s *Spec) Is(flags Flags) bool { return s.Flags&flags != 0 }

// Accepts reports whether the command can have that many words.
func (s *Spec) Accepts(words int) bool {
	return words == s.Arity || s.Arity < 0 && words >= -s.Arity
}

// KeyStep returns the number of words from one key to the next.
func (s *Spec) KeyStep() int { return s.keys.step }

// Blocks reports whether this call may wait for another client.
func (s *Spec) Blocks(args [][]byte) bool {
	if !s.Is(Blocks) {
		return false
	}
	if s.keys.kind == afterStreams {
		_, blocks := streamOptions(args)
		return blocks
	}
	return true
}
