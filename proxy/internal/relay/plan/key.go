package plan

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A Key is a key with its rule, which is nil if none matches.
type Key struct {
	DB     int
	Name   []byte
	Rule   *ttipolicy.Rule
	Stats  *stats.Rule
	Random uint64 // for the jitter

	Scripts   Right // that of the client's user, to run ours on the rule's keys
	Digests   Right // and to name the record script by its digest
	Passing   bool  // a denial of Scripts may be over already
	Coalesces bool  // under a fixed rule, another proxy's renewal may stand in for ours
}

// A Right is what is known of a user's permission.
type Right uint8

// The states of a Right.
const (
	Untried Right = iota
	Granted
	Denied
)

// Slides reports whether the key's rule sets its deadline.
func (k *Key) Slides() bool { return lifetime.Slides(k.Rule) }

// Scripted reports whether the record script sees to the key.
func (k *Key) Scripted() bool { return lifetime.Stateful(k.Rule) }

// Checked reports whether a read of the key needs the script even if it is no use.
func (k *Key) Checked() bool { return k.Limited() || k.Rule != nil && k.Rule.Reuse }

// Limited reports whether the key has a max-life.
func (k *Key) Limited() bool { return k.Slides() && k.Rule.MaxLife > 0 }

// The lives and the slack are those of a fixed rule.
func (k *Key) life() int64  { return k.Rule.Life(k.Rule.Idle.Milliseconds(), k.Random) }
func (k *Key) slack() int64 { return k.Rule.SlackFor(k.Rule.Idle.Milliseconds()) }

func (k *Key) longestLife() int64 { return (k.Rule.Idle + k.Rule.Jitter).Milliseconds() + k.slack() }

// leastLife is the window, less what a TTL may lose between a command and the script after it.
func (k *Key) leastLife() int64 {
	idle := k.Rule.Idle.Milliseconds()
	return idle - min(idle/100, 1000)
}
