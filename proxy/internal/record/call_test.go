package record

import (
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

func mustRule(t *testing.T, text string) *ttipolicy.Rule {
	rule, err := ttipolicy.ParseRule(text)
	harness.Check(t, err)
	return &rule
}

func run(redis *harness.Conn, call Call) harness.Reply {
	redis.Write(string(call.Append(nil)))
	return redis.Read()
}

func millis(time harness.Reply) int64 {
	seconds, _ := strconv.ParseInt(time.Elems[0].Text, 10, 64)
	micros, _ := strconv.ParseInt(time.Elems[1].Text, 10, 64)
	return seconds*1000 + micros/1000
}

func now(redis *harness.Conn) int64 { return millis(redis.Must("TIME")) }

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

func nameOf(key string) string { return string(AppendName(nil, []byte(key))) }

const noDeadline, missing = -1, -2

// deadline is PEXPIRETIME for any Redis. A TTL gives it only if the clock did not
// tick while it was read.
func deadline(redis *harness.Conn, key string) int64 {
	for {
		redis.Write("MULTI\r\nTIME\r\n" + harness.Encode("PTTL", key) + "TIME\r\nEXEC\r\n")
		redis.Expect("OK", "QUEUED", "QUEUED", "QUEUED")
		replies := redis.Read().Elems
		if ttl := replies[1].Int; ttl < 0 {
			return ttl
		} else if at := millis(replies[0]); at == millis(replies[2]) {
			return at + ttl
		}
	}
}

func TestOpFor(t *testing.T) {
	for op, want := range map[lifetime.Op]Op{
		lifetime.Look: "", lifetime.Bypass: "", lifetime.RefusePersist: "",
		lifetime.Read: Use, lifetime.Modify: Use, lifetime.Write: Wrote, lifetime.Run: Ran,
		lifetime.StateTTL: StatedTTL, lifetime.StateTime: StatedTime, lifetime.Persist: Persisted,
		lifetime.Delete: Deleted, lifetime.Leave: Deleted,
	} {
		if got := OpFor(lifetime.Intent{Op: op}); got != want {
			t.Errorf("OpFor(%d) = %q, want %q", op, got, want)
		}
	}
}

func TestDamagedRecordNeverGainsTime(t *testing.T) {
	redis := harness.Connect(t, harness.StartRedis(t).Addr)
	rule, start := mustRule(t, "* idle=1h max-life=10h"), now(redis)
	limit, sooner := start+600_000, start+300_000
	for _, damage := range []string{"nonsense", "2 5 5", "1 5 9999999999999", "1 " + decimal(start+3_600_000) + " 0"} {
		for _, c := range []struct {
			op      Op
			command string
			want    int64
		}{
			{Use, "GET k", limit},
			{Wrote, "SET k w", limit},
			{StatedTTL, "EXPIRE k 9999", limit},
			{StatedTime, "PEXPIREAT k " + decimal(sooner), sooner},
		} {
			redis.Must("SET", "k", "v", "PXAT", decimal(limit))
			redis.Must("SET", nameOf("k"), damage)
			run(redis, Call{Op: Check, Rule: rule, Key: []byte("k"), DB: -1})
			redis.Must(strings.Fields(c.command)...)
			reply := run(redis, Call{Op: c.op, Rule: rule, Key: []byte("k"), DB: -1, Uses: true})
			if got := deadline(redis, "k"); reply.Int != damagedRecord || got != c.want || deadline(redis, nameOf("k")) != got {
				t.Errorf("%s with record %q: reply %s and deadline %d, want %d", c.command, damage, reply, got, c.want)
			}
			redis.Want(damage, "GET", nameOf("k"))
		}
	}
}

func TestRecordIsWrittenOutOfMemory(t *testing.T) {
	redis := harness.Connect(t, harness.StartRedis(t).Addr)
	redis.Must("SET", "kept", "v", "EX", "6000")
	redis.Must("SET", "renewed", "v", "EX", "6000")
	for key, op := range map[string]Op{"kept": Check, "renewed": Use} {
		redis.Must("CONFIG", "SET", "maxmemory", "1")
		reply := run(redis, Call{Op: op, Rule: mustRule(t, "* idle=1h max-life=10h"), Key: []byte(key), DB: -1, Uses: op == Use})
		redis.Must("CONFIG", "SET", "maxmemory", "0")
		if reply.IsError() || deadline(redis, nameOf(key)) != deadline(redis, key) {
			t.Errorf("%s replied %s, and left no record with the key's deadline", op, reply)
		}
	}
}
