package record

import (
	"bytes"
	"crypto/sha1"
	_ "embed"
	"fmt"
	"strconv"
	"time"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

//go:embed record.lua
var source string

var (
	script = minify(source)
	digest = fmt.Sprintf("%x", sha1.Sum([]byte(script)))

	byText   = redcon.AppendBulkString(redcon.AppendBulkString(nil, "EVAL"), script)
	byDigest = redcon.AppendBulkString(redcon.AppendBulkString(nil, "EVALSHA"), digest)
)

// TextSize is how much longer a call is if it has the script's text.
var TextSize = len(byText)

// An Op says where a call stands, and what the command beside it may have done.
type Op string

const (
	// Use stands alone, beside a command that keeps the key's TTL.
	Use Op = "use"
	// Look only ends a key that is past its max-life, which may have been lowered.
	Look Op = "look"
	// Adopt is Use for a key that has no TTL. It answers 1 for such a key, and otherwise 0.
	Adopt Op = "adopt"
	// Keep gives a companion the TTL Stated, unless it has none or about as much.
	Keep Op = "keep"
	// HandOn goes after an application's script of several keys, and before their own calls.
	HandOn Op = "hand"
	// Check goes before each of the Ops below. It drops the record of a key that is
	// gone, and otherwise leaves the key's deadline on the record, by which the
	// second call sees what the command did.
	Check Op = "check"
	// Wrote follows a write that states no TTL.
	Wrote Op = "write"
	// Ran follows an application's script.
	Ran Op = "run"
	// StatedTTL follows a command that states a relative TTL.
	StatedTTL Op = "ttl"
	// StatedTime follows a command that states an absolute time.
	StatedTime Op = "time"
	// Persisted follows a command that removes the TTL.
	Persisted Op = "persist"
	// Deleted follows a command that may have deleted the key. It needs no Check.
	Deleted Op = "delete"
)

// OpFor returns the Op of the call that follows a command, or "" if the intent
// needs no call.
func OpFor(intent lifetime.Intent) Op {
	switch intent.Op {
	case lifetime.Read, lifetime.Modify:
		return Use
	case lifetime.Write:
		return Wrote
	case lifetime.Run:
		return Ran
	case lifetime.StateTTL:
		return StatedTTL
	case lifetime.StateTime:
		return StatedTime
	case lifetime.Persist:
		return Persisted
	case lifetime.Delete, lifetime.Leave:
		return Deleted
	}
	return ""
}

// migrationDrift is how many milliseconds the deadlines of a key and its record may differ by
// in a Cluster. MIGRATE adds its time in transit to the TTL of whichever it carries.
const migrationDrift = 1000

// A Restatement is a command that the script leaves out if its TTL is the key's window.
type Restatement uint8

const (
	// ByExpire then answers 1.
	ByExpire Restatement = iota + 1
	// ByGetEx then runs without its option.
	ByGetEx
)

// A Call is one run of the script.
type Call struct {
	Op     Op
	Rule   *ttipolicy.Rule
	Key    []byte
	DB     int      // the key's database, or -1 for the connection's
	Others [][]byte // the key that was renamed or moved to Key, if it has a record; or the other keys of HandOn, Check or an Alike call
	Stated int64    // the milliseconds of StatedTTL, StatedTime or Keep
	Spare  int64    // by how many milliseconds a key may fall short for Keep
	Random uint64
	Uses   bool // whether to renew even if no stated TTL applies and the key has kept its own
	Tests  bool // the stated TTL has a condition
	Lifts  bool // the command must not take the TTL from max-life for a stated one
	Moves  bool // in a Cluster, where key and record migrate one after the other
	Alike  bool // the Others were written just as Key was
	Loaded bool // the digest stands for the script

	Write  Write
	Inline Inline
}

// A Write is what the script must know of a command that may create the key.
type Write struct {
	IfAbsent      bool  // it applies only if the key is absent
	Revives, Anew bool  // as in [lifetime.Intent]
	Born          int64 // the birth of the key as the client read it, or 0
	Read          lifetime.LatestRead
}

// An Inline is a command that runs inside the script, and needs no Check. The reply is then an
// error if it did not run, and otherwise an array of its own reply and the verdict.
type Inline struct {
	Words    [][]byte
	Restates Restatement
	Counts   bool // it is a use unless it answers 0
	// Saves says that the one word is the value of a plain SET, which the script makes itself.
	Saves bool
	// Life, unless 0, is the TTL of such a save if the key has no marker. FreshFor is its verdict's.
	Life, FreshFor int64
}

// Append adds the EVAL or EVALSHA command.
func (c *Call) Append(dst []byte) []byte {
	keys := 2 * (1 + len(c.Others))
	if lifetime.Marks(c.Rule) {
		keys += keys / 2
	}
	if dst = redcon.AppendArray(dst, 4+keys+len(c.Inline.Words)); c.Loaded {
		dst = append(dst, byDigest...)
	} else {
		dst = append(dst, byText...)
	}
	dst = c.appendKeys(resp.AppendBulkInt(dst, int64(keys)), c.Key)
	for _, key := range c.Others {
		dst = c.appendKeys(dst, key)
	}
	var settings [256]byte
	dst = redcon.AppendBulk(dst, c.appendSettings(settings[:0]))
	for _, word := range c.Inline.Words {
		dst = redcon.AppendBulk(dst, word)
	}
	return dst
}

// appendSettings adds the Op, and a letter and a number for whatever is not as usual. They
// share one argument because most renewals consist of little else.
func (c *Call) appendSettings(dst []byte) []byte {
	if c.Inline.Life > 0 {
		dst = append(strconv.AppendInt(append(strconv.AppendInt(dst, c.Inline.Life, 10), ','), c.Inline.FreshFor, 10), ',')
	}
	dst = append(dst, c.Op...)
	add := func(letter byte, n int64, given bool) {
		if given {
			dst = strconv.AppendInt(append(dst, ' ', letter), n, 10)
		}
	}
	rule := c.Rule
	add('i', rule.Idle.Milliseconds(), rule.Idle > 0)
	add('s', rule.Slack.Milliseconds(), rule.Slack != ttipolicy.DefaultSlack)
	add('j', rule.JitterFor(c.Random), rule.Jitter > 0)
	add('J', rule.Jitter.Milliseconds(), rule.Jitter > 0)
	add('m', rule.MaxLife.Milliseconds(), rule.MaxLife > 0)
	add('o', 1, rule.Mode == ttipolicy.Off)
	add('T', rule.Tombstone.Milliseconds(), rule.Tombstone > 0)
	add('D', rule.DeadlineBelow.Milliseconds(), rule.DeadlineBelow > 0)
	add('M', rule.MinTTL.Milliseconds(), rule.MinTTL > 0)
	add('g', c.Spare, c.Op == Keep)
	add('w', 1, c.Write.Revives && rule.Tombstone > 0)
	add('v', 1, c.Write.Anew && rule.Tombstone > 0 && !rule.Reuse) // there the end still tells who is late
	add('R', c.Write.Read.Ended, c.Write.Read.Known)
	add('p', 1, c.Inline.Saves)
	add('t', c.Stated, c.Stated != 0)
	add('b', c.Write.Born, c.Write.Born != 0)
	add('d', int64(c.DB), c.DB >= 0)
	add('r', migrationDrift, c.Moves)
	add('u', 1, c.Uses && !c.steady())
	add('u', 2, c.Uses && c.steady())
	add('a', 1, c.Alike)
	add('n', 1, c.Write.IfAbsent)
	add('x', 1, c.Tests)
	add('l', 1, c.Lifts)
	add('c', 1, c.Inline.Counts)
	add('e', int64(c.Inline.Restates), c.Inline.Restates != 0)
	return dst
}

// steady reports whether the call does nothing but renew its key, and perhaps save a value.
func (c *Call) steady() bool {
	rule := c.Rule
	if rule.Mode == ttipolicy.Off || c.DB >= 0 || len(c.Others) > 0 {
		return false
	}
	if c.Inline.Saves {
		return c.Op == Wrote || c.Stated >= max(rule.Idle, rule.DeadlineBelow, rule.MinTTL, time.Millisecond).Milliseconds()
	}
	return c.Op == Use && len(c.Inline.Words) == 0
}

// AppendWhole adds a command that Append made, with the script's text if it had the digest.
func AppendWhole(dst, frame []byte) []byte {
	header := bytes.IndexByte(frame, '\n') + 1
	rest, loaded := bytes.CutPrefix(frame[header:], byDigest)
	if dst = append(dst, frame[:header]...); loaded {
		dst = append(dst, byText...)
	}
	return append(dst, rest...)
}

func (c *Call) appendKeys(dst, key []byte) []byte {
	var name [256]byte
	if dst = redcon.AppendBulk(redcon.AppendBulk(dst, key), AppendName(name[:0], key)); lifetime.Marks(c.Rule) {
		dst = redcon.AppendBulk(dst, AppendMarkerName(name[:0], key))
	}
	return dst
}
