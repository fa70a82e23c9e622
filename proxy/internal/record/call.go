package record

import (
	"bytes"
	"crypto/sha1"
	_ "embed"
	"fmt"
	"strconv"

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

// An Op says where a call stands, and what the command beside it may have done.
type Op string

const (
	// Use stands alone, beside a command that keeps the key's TTL.
	Use Op = "use"
	// Look only ends a key that is past its max-life, which may have been lowered.
	Look Op = "look"
	// Adopt is Use for a key that has no TTL. It answers 1 for such a key, and otherwise 0.
	Adopt Op = "adopt"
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
	Op      Op
	Rule    *ttipolicy.Rule
	Key     []byte
	DB      int      // the key's database, or -1 for the connection's
	Others  [][]byte // the key that was renamed or moved to Key, if it has a record; or HandOn's other keys
	Stated  int64    // the milliseconds of StatedTTL or StatedTime
	Seen    int64    // the birth of the key as the client read it, or 0
	Random  uint64
	Uses    bool // whether to renew even if no stated TTL applies and the key has kept its own
	Creates bool // the command applies only if the key is absent
	Lifts   bool // the command must not take the TTL from max-life for a stated one
	Moves   bool // in a Cluster, where key and record migrate one after the other
	Loaded  bool // the digest stands for the script

	// Command, if it has words, runs inside the script and needs no Check. The reply is then an
	// error if it did not run, and otherwise an array of its own reply and the verdict.
	Command  [][]byte
	Restates Restatement
	Counts   bool // it is a use unless it answers 0
}

// Append adds the EVAL or EVALSHA command.
func (c *Call) Append(dst []byte) []byte {
	keys := 2 * (1 + len(c.Others))
	if dst = redcon.AppendArray(dst, 4+keys+len(c.Command)); c.Loaded {
		dst = append(dst, byDigest...)
	} else {
		dst = append(dst, byText...)
	}
	dst = appendKeys(resp.AppendBulkInt(dst, int64(keys)), c.Key)
	for _, key := range c.Others {
		dst = appendKeys(dst, key)
	}
	var settings [192]byte
	dst = redcon.AppendBulk(dst, c.appendSettings(settings[:0]))
	for _, word := range c.Command {
		dst = redcon.AppendBulk(dst, word)
	}
	return dst
}

// appendSettings adds the Op, and a letter and a number for whatever is not as usual. They
// share one argument because most renewals consist of little else.
func (c *Call) appendSettings(dst []byte) []byte {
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
	add('t', c.Stated, c.Stated != 0)
	add('b', c.Seen, c.Seen != 0)
	add('d', int64(c.DB), c.DB >= 0)
	add('r', migrationDrift, c.Moves)
	add('u', 1, c.Uses)
	add('n', 1, c.Creates)
	add('l', 1, c.Lifts)
	add('c', 1, c.Counts)
	add('e', int64(c.Restates), c.Restates != 0)
	return dst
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

func appendKeys(dst, key []byte) []byte {
	var name [256]byte
	return redcon.AppendBulk(redcon.AppendBulk(dst, key), AppendName(name[:0], key))
}
