package record

import (
	"bytes"
	"crypto/sha1"
	_ "embed"
	"fmt"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

//go:embed record.lua
var source string

// script is sent whole with every command. Unlike EVALSHA that cannot fail inside a
// transaction, after SCRIPT FLUSH or on a new primary.
var script = minify(source)

var digest = fmt.Sprintf("%x", sha1.Sum([]byte(script)))

// An Op says where a call stands, and what the command beside it may have done.
type Op string

const (
	// Use stands alone, beside a command that keeps the key's TTL.
	Use Op = "use"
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

// Damaged is the script's reply for a record that it cannot read. Its reply for
// a missing key is -1, and otherwise the milliseconds for which no renewal is due.
const Damaged = -2

// The deadlines of a key and its record may always differ by this many milliseconds.
// MIGRATE adds its time in transit to the TTL of whichever it carries.
const (
	leastDrift     = 5
	migrationDrift = 1000
)

// A Call is one run of the script.
type Call struct {
	Op     Op
	Rule   *ttipolicy.Rule
	Key    []byte
	DB     int    // the key's database, or -1 for the connection's
	From   []byte // the key that was renamed or moved to Key, if it has a record
	Stated int64  // the milliseconds of StatedTTL or StatedTime
	Uses   bool   // whether to renew even if no stated TTL applies and the key has kept its own
	Random uint64
	Moves  bool // in a Cluster, where key and record migrate one after the other
	Loaded bool // a call just before this one has sent the script
}

// Append adds the EVAL command.
func (c Call) Append(dst []byte) []byte {
	keys := 2
	if c.From != nil {
		keys = 4
	}
	slack, uses, drift := int64(-1), int64(0), int64(leastDrift)
	if c.Moves {
		drift = migrationDrift
	}
	if c.Rule.Slack != ttipolicy.DefaultSlack {
		slack = c.Rule.Slack.Milliseconds()
	}
	if c.Uses {
		uses = 1
	}
	numbers := [...]int64{
		c.Rule.Idle.Milliseconds(), slack, c.Rule.JitterFor(c.Random), c.Rule.MaxLife.Milliseconds(),
		c.Stated, uses, int64(c.DB), drift,
	}
	dst = redcon.AppendArray(dst, 4+keys+len(numbers))
	if c.Loaded {
		dst = redcon.AppendBulkString(redcon.AppendBulkString(dst, "EVALSHA"), digest)
	} else {
		dst = redcon.AppendBulkString(redcon.AppendBulkString(dst, "EVAL"), script)
	}
	dst = appendKeys(resp.AppendBulkInt(dst, int64(keys)), c.Key)
	if c.From != nil {
		dst = appendKeys(dst, c.From)
	}
	dst = redcon.AppendBulkString(dst, string(c.Op))
	for _, n := range numbers {
		dst = resp.AppendBulkInt(dst, n)
	}
	return dst
}

// AppendWhole adds a command that Append made, with the script's text if it had the digest.
func AppendWhole(dst, frame []byte) []byte {
	byDigest := redcon.AppendBulkString(redcon.AppendBulkString(nil, "EVALSHA"), digest)
	header := bytes.IndexByte(frame, '\n') + 1
	rest, loaded := bytes.CutPrefix(frame[header:], byDigest)
	if dst = append(dst, frame[:header]...); loaded {
		dst = redcon.AppendBulkString(redcon.AppendBulkString(dst, "EVAL"), script)
	}
	return append(dst, rest...)
}

func appendKeys(dst, key []byte) []byte {
	var name [256]byte
	return redcon.AppendBulk(redcon.AppendBulk(dst, key), AppendName(name[:0], key))
}
