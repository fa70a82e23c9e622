package record

import (
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const minute, hour = 60_000, 3_600_000

// scriptCommands are all that record.lua may run, but for SELECT.
var scriptCommands = []string{"time", "pexpiretime", "pttl", "ttl", "pexpireat", "pexpire", "persist", "get", "set", "del", "exists"}

// A boundedWrite is a command on the key k, and the TTL that k must have after it.
type boundedWrite struct {
	name, rule  string
	recorded    int64 // the TTL of key and record beforehand; 0 if neither exists
	op          Op
	stated      int64
	command     string
	least, most int64
}

var boundedWrites = []boundedWrite{
	{"new key", "* idle=1h slack=1m max-life=9h", 0, Wrote, 0, "MSET k v", hour, hour + minute},
	{"default slack", "* idle=1h max-life=9h", 0, Wrote, 0, "MSET k v", hour, hour + 30_000},
	{"blocking write", "* idle=1h slack=0 max-life=9h", 0, Use, 0, "LPUSH k v", hour, hour},
	{"long TTL", "* idle=1h slack=0 max-life=9h", 0, StatedTTL, 99 * hour, "SETEX k 356400 v", hour, hour},
	{"short TTL", "* idle=1h slack=0 max-life=9h", 0, StatedTTL, 5 * minute, "SETEX k 300 v", 5 * minute, 5 * minute},
	{"only max-life", "* idle=auto max-life=2h", 0, Wrote, 0, "MSET k v", 2 * hour, 2 * hour},
	{"near max-life", "* idle=1h slack=0 max-life=9h", 10 * minute, Wrote, 0, "MSET k v", 10 * minute, 10 * minute},
	{"auto", "* idle=auto slack=0", 10 * minute, Wrote, 0, "MSET k v", 10 * minute, 10 * minute},
}

// run has admin make the write between the script's calls by user, and returns the last reply.
func (w boundedWrite) run(t *testing.T, admin, user *harness.Conn) harness.Reply {
	t.Helper()
	rule := mustRule(t, w.rule)
	admin.Must("FLUSHALL")
	if w.recorded > 0 {
		born := admin.InfoInt("server_time_usec") / 1000
		if rule.MaxLife > 0 {
			born += w.recorded - rule.MaxLife.Milliseconds()
		}
		admin.Must("PSETEX", "k", decimal(w.recorded), "v")
		admin.Must("PSETEX", nameOf("k"), decimal(w.recorded), "1 "+decimal(born)+" "+decimal(w.recorded))
	}
	run(user, Call{Op: Check, Rule: rule, Key: []byte("k"), DB: -1, Moves: true})
	admin.Must(strings.Fields(w.command)...)
	return run(user, Call{Op: w.op, Rule: rule, Key: []byte("k"), DB: -1, Stated: w.stated, Uses: true, Moves: true})
}

func (w boundedWrite) wantBound(t *testing.T, admin *harness.Conn, reply harness.Reply) {
	t.Helper()
	ttl := admin.Do("PTTL", "k")
	if ttl.IsError() {
		ttl.Int = admin.Must("TTL", "k").Int*1000 - 500
	}
	// The second allows for a pause between the script's reading one TTL and setting another.
	if ttl.Int < w.least-harness.Patience.Milliseconds() || ttl.Int > w.most+1000 {
		t.Errorf("%s: the TTL is %d, want %d to %d; the reply was %s", w.name, ttl.Int, w.least, w.most, reply)
	}
}

func loginWith(t *testing.T, redis *harness.Redis, rights ...string) *harness.Conn {
	t.Helper()
	user := harness.Connect(t, redis.Addr)
	user.Must(append([]string{"ACL", "SETUSER", "app", "reset", "on", ">pw"}, rights...)...)
	user.Must("AUTH", "app", "pw")
	return user
}

func knows(admin *harness.Conn, command string) bool {
	return len(admin.Must("COMMAND", "INFO", command).Elems[0].Elems) > 0
}

func TestKeyIsBoundedWithoutAnyOneCommand(t *testing.T) {
	for _, command := range scriptCommands {
		t.Run(command, func(t *testing.T) {
			redis := harness.StartRedis(t)
			admin := harness.Connect(t, redis.Addr)
			if !knows(admin, command) {
				t.Skip("this server has no such command")
			}
			denied := loginWith(t, redis, "~*", "+@all", "-"+command)
			renamed := harness.Connect(t, harness.StartRedis(t, "--rename-command", command, "other").Addr)
			for _, w := range boundedWrites {
				w.wantBound(t, admin, w.run(t, admin, denied))
				w.wantBound(t, renamed, w.run(t, renamed, renamed))
			}
		})
	}
}

func TestFailureIsReportedAndKeyIsBounded(t *testing.T) {
	redis := harness.StartRedis(t)
	admin := harness.Connect(t, redis.Addr)
	for _, denied := range scriptCommands {
		if !knows(admin, denied) {
			continue
		}
		user := loginWith(t, redis, "~*", "+@all", "-time", "-"+denied)
		if denied == "get" { // which is no sign of a damaged record
			user = loginWith(t, redis, "~*", "+@all", "-get")
		}
		for _, w := range boundedWrites {
			reply := w.run(t, admin, user)
			if w.wantBound(t, admin, reply); !reply.IsError() {
				t.Errorf("%s without %s: the reply is %s, want an error", w.name, denied, reply)
			}
		}
	}
}

func TestKeyIsBoundedWhenNoTTLOrRecordCanBeRead(t *testing.T) {
	redis := harness.StartRedis(t)
	admin := harness.Connect(t, redis.Addr)
	if !knows(admin, "pexpiretime") {
		t.Skip("selectors and PEXPIRE LT came with Redis 7.0")
	}
	for _, rights := range [][]string{{"~*", "+eval", "+pexpire"}, {"~k", "+@all", "(~* +eval)"}} {
		user := loginWith(t, redis, rights...)
		for _, w := range boundedWrites {
			if w.recorded == 0 {
				w.wantBound(t, admin, w.run(t, admin, user))
			}
		}
	}
}

func TestFailureTouchesOnlyWhatTheCommandDid(t *testing.T) {
	redis := harness.StartRedis(t)
	admin, rule := harness.Connect(t, redis.Addr), mustRule(t, "* idle=1m max-life=1h")
	user := loginWith(t, redis, "~*", "+@all", "-time")
	admin.Must("SET", "k", "v", "EX", "9999")
	before := deadline(admin, "k")
	run(user, Call{Op: Use, Rule: rule, Key: []byte("k"), DB: -1, Uses: true})

	admin.Must("COPY", "k", "k", "DB", "1")
	copied := Call{Op: Wrote, Rule: rule, Key: []byte("k"), DB: 1, Uses: true}
	run(user, copied)
	run(loginWith(t, redis, "~*", "+@all", "-select"), copied)
	if got := deadline(admin, "k"); got != before {
		t.Errorf("the source's deadline moved from %d to %d", before, got)
	}
	admin.Must("SELECT", "1")
	if ttl := admin.Must("TTL", "k").Int; ttl < 0 || ttl > 61 {
		t.Errorf("the copy's TTL is %d", ttl)
	}
}

func TestFailureKeepsTheRecord(t *testing.T) {
	redis := harness.StartRedis(t)
	admin := harness.Connect(t, redis.Addr)
	w := boundedWrite{"new window", "* idle=auto slack=0 max-life=9h", 10 * minute, StatedTime, 0, "PEXPIRE k 300000", 5 * minute, 5 * minute}
	w.wantBound(t, admin, w.run(t, admin, loginWith(t, redis, "~*", "+@all", "-set")))
	admin.Want("1", "EXISTS", nameOf("k"))
}

// The relay tells a demoted primary by this error.
func TestFailureKeepsItsErrorCode(t *testing.T) {
	primary := harness.StartRedis(t)
	harness.Connect(t, primary.Addr).Must("SET", "k", "v")
	replica := harness.Connect(t, harness.StartReplica(t, primary).Addr)
	want, _, _ := strings.Cut(replica.Do("EVAL", "redis.call('DEL', 'k')", "0").Text, " ")
	got := run(replica, Call{Op: Use, Rule: mustRule(t, "* idle=1h max-life=9h"), Key: []byte("k"), DB: -1})
	if !got.HasPrefix(want+" ") || !strings.Contains(got.Text, "READONLY") {
		t.Errorf("got %s, want the code %s", got, want)
	}
}

func TestDamagedRecordLeavesNoKeyPastMaxLife(t *testing.T) {
	redis := harness.Connect(t, harness.StartRedis(t).Addr)
	redis.Must("SET", "k", "v")
	redis.Must("LPUSH", nameOf("k"), "of another type")
	reply := run(redis, Call{Op: Wrote, Rule: mustRule(t, "* idle=auto max-life=1h"), Key: []byte("k"), DB: -1, Uses: true})
	if ttl := redis.Must("PTTL", "k").Int; reply.Int != damagedRecord || ttl < 0 || ttl > hour {
		t.Errorf("the reply is %s and the TTL %d", reply, ttl)
	}
}
