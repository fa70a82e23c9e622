package faults

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Without slack every use is due a renewal, however recent the last.
var recordRules = harness.Rules("auto:* idle=auto slack=0", "capped:* idle=1h slack=0 max-life=2h", "brief:* idle=700ms max-life=1h")

var loginKeys = []string{"s:k", "auto:k", "capped:k"}

func logIn(c *harness.Conn) {
	for _, key := range loginKeys {
		c.Must("SET", key, "v", "EX", "3600")
		c.Want("v", "GET", key)
	}
}

// snapshot describes every key and record in Redis, with its value and deadline.
func snapshot(t *testing.T, redis *harness.Redis) []string {
	direct := harness.Connect(t, redis.Addr)
	awaitAnswer(t, redis.Addr, "PONG", "PING") // it may still be loading
	var keys []string
	for _, key := range direct.Must("KEYS", "*").Strings() {
		keys = append(keys, fmt.Sprint(key, "=", direct.Must("GET", key), "@", direct.Deadline(key)))
	}
	slices.Sort(keys)
	return keys
}

func TestDeadlinesAndRecordsSurviveARestart(t *testing.T) {
	for format, args := range map[string][]string{"RDB": nil, "AOF": {"--appendonly", "yes", "--appendfsync", "no"}} {
		t.Run(format, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, mode harness.Mode) {
				redis := harness.StartRedis(t, args...)
				p := startSidecar(t, mode, redis.URL(), recordRules...)
				c := harness.Connect(t, p.Addr)
				logIn(c)
				before, hardDeadline := snapshot(t, redis), c.Must("TTI.INFO", "capped:k").Map()["deadline"]
				if len(before) != len(loginKeys)+2 || hardDeadline.Null {
					t.Fatalf("want three keys, two records and a hard deadline; got %q and %s", before, hardDeadline)
				}

				c.Must("SET", "brief:k", "v")
				if format == "RDB" {
					c.Must("SAVE")
				}
				redis.Kill()
				time.Sleep(800 * time.Millisecond)
				harness.Check(t, redis.Restart())
				if after := snapshot(t, redis); !slices.Equal(after, before) {
					t.Errorf("after the restart: got %q, want %q", after, before)
				}
				awaitAnswer(t, p.Addr, "nil", "GET", "brief:k")

				// The restart also emptied Redis's script cache.
				c = harness.Connect(t, p.Addr)
				direct := harness.Connect(t, redis.Addr)
				direct.Must("EXPIRE", "s:k", "100") // or it would need no renewal yet
				for _, key := range loginKeys {
					deadline := direct.Deadline(key)
					c.Want("v", "GET", key)
					if renewed := direct.Deadline(key); renewed <= deadline {
						t.Errorf("%s no longer slides", key)
					}
				}
				if got := c.Must("TTI.INFO", "capped:k").Map()["deadline"]; got.Text != hardDeadline.Text {
					t.Errorf("the hard deadline moved from %s to %s", hardDeadline, got)
				}
			})
		})
	}
}

func TestRecordsSurviveTheSidecar(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		p := startSidecar(t, mode, harness.StartRedis(t).URL(), recordRules...)
		describe := func() string {
			c := harness.Connect(t, p.Addr)
			return fmt.Sprint(c.Must("TTI.INFO", "auto:k").Map()["window"], c.Must("TTI.INFO", "capped:k").Map()["deadline"])
		}
		logIn(harness.Connect(t, p.Addr))
		before := describe()
		harness.Check(t, p.Restart())
		harness.Connect(t, p.Addr).Want("[v v]", "MGET", "auto:k", "capped:k")
		if after := describe(); after != before {
			t.Errorf("window and deadline went from %s to %s", before, after)
		}
	})
}

func TestReplicasAgreeWithThePrimary(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		primary := harness.StartRedis(t)
		replica := harness.StartReplica(t, primary)
		c := harness.Connect(t, startSidecar(t, mode, primary.URL(), recordRules...).Addr)

		replica.Pause() // applied late, a relative TTL would give another deadline
		logIn(c)
		c.Write(harness.Pipeline("SET auto:gone v EX 100", "DEL auto:gone", "SET auto:a v EX 100", "RENAME auto:a auto:b", "APPEND capped:new v"))
		c.Expect("OK", "1", "OK", "OK", "1")
		time.Sleep(50 * time.Millisecond)
		replica.Resume()

		harness.Check(t, (&harness.Node{Redis: primary}).AwaitReplica())
		got, want := snapshot(t, replica), snapshot(t, primary)
		// Redis began to replicate SET's TTL as a deadline when it gained PEXPIRETIME.
		if !harness.Has(t, "PEXPIRETIME") {
			setsTTL := func(key string) bool { return !strings.HasPrefix(key, "tti:") && !strings.HasPrefix(key, "capped:new") }
			got, want = slices.DeleteFunc(got, setsTTL), slices.DeleteFunc(want, setsTTL)
			harness.Omissions{"how SET's TTL is replicated": 1}.Report(t)
		}
		if !slices.Equal(got, want) {
			t.Errorf("the replica has %q, the primary %q", got, want)
		}
	})
}

func TestAReplicaServesReadsAndCountsFailedRenewals(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		primary := harness.StartRedis(t)
		logIn(harness.Connect(t, startSidecar(t, harness.ModeProxy, primary.URL(), recordRules...).Addr))
		harness.Connect(t, primary.Addr).Must("EXPIRE", "s:k", "100")
		replica := harness.StartReplica(t, primary)
		c := harness.Connect(t, startSidecar(t, mode, replica.URL(), recordRules...).Addr)

		const uses = 5
		for range uses {
			for _, key := range loginKeys {
				c.Want("v", "GET", key)
			}
		}
		if failed := c.InfoInt("tti_renewals_failed"); failed != int64(uses*len(loginKeys)) {
			t.Errorf("%d renewals failed, want one for each of %d reads", failed, uses*len(loginKeys))
		}
		c.Want("-READONLY", "SET", "plain", "v")
		c.Want("-READONLY", "SET", "s:k", "v")
		c.Want("-READONLY", "HSET", "s:h", "f", "v")

		direct := harness.Connect(t, replica.Addr)
		direct.Must("REPLICAOF", "NO", "ONE")
		c.Want("v", "GET", "s:k")
		wantRenewed(t, direct.Must("TTL", "s:k"))
	})
}
