package rules

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const maxLife = 30 * time.Minute

var optionRules = harness.Rules(
	"lazy:* idle=1h slack=30m",
	"hot:* idle=1h slack=50ms",
	"minutes:* idle=10m",
	"days:* idle=7d",
	"autoslack:* idle=auto",
	"jitter:* idle=1h slack=0 jitter=1h",
	"first:*special idle=10m slack=0",
	"first:* idle=1h slack=0",
	"glob:[a-c]?\\* idle=1h slack=0",
	"onedb:* idle=1h slack=0 db=1",
	"exists:* idle=1h slack=0 renew-on=EXISTS,OBJECT",
	"nomget:* idle=1h slack=0 ignore=MGET",
	"brief:* idle=1h max-life=200ms",
)

func testOptions(t *testing.T, stack *harness.Stack) {
	play(t, stack, "default slack is 1%", "minutes", func(s *scene) {
		s.gives("SET $k v", short+6*time.Second, short+6*time.Second, "$k")
	})
	play(t, stack, "default slack is at most 30s", "days", func(s *scene) {
		s.gives("SET $k v", 168*time.Hour, 168*time.Hour+30*time.Second, "$k")
	})
	play(t, stack, "default slack follows an auto window", "autoslack", func(s *scene) {
		s.gives("SET $k v EX $short; GET $k", short, short+6*time.Second, "$k")
	})
	play(t, stack, "slack=0 renews on every use", "eager", func(s *scene) {
		s.do("SET $k v")
		for range 3 {
			s.slides("GET $k", window)
		}
	})
	play(t, stack, "jitter spreads keys made together", "jitter", func(s *scene) {
		for _, write := range []string{"SET %s v", "HSET %s f v", "SET %s v EX $long"} {
			minutes := map[int64]bool{}
			for i := range 30 {
				key := fmt.Sprintf("$k%d", i)
				s.gives("DEL "+key+";"+fmt.Sprintf(write, key), window, 2*window, key)
				minutes[s.do("TTL "+key).Int/60] = true
			}
			if len(minutes) < 8 {
				s.t.Errorf("%s: 30 keys expire in only %d different minutes", write, len(minutes))
			}
		}
	})
	play(t, stack, "the first match wins", "first", func(s *scene) {
		s.gives("SET $special v", short, short, "$special")
		s.gives("SET $k v", window, window, "$k")
	})
	play(t, stack, "match is a Redis glob over bytes", "", func(s *scene) {
		s.gives("SET glob:b\xff* v", window, window, "glob:b\xff*")
		for _, key := range []string{"glob:dx*", "glob:axx", "glob:aé*", "GLOB:ax*"} {
			s.want("SET "+key+" v; TTL "+key, "-1")
		}
	})
	bothWays(t, stack, "renew-on", "exists", func(s *scene) {
		s.do("SET $k v EX $short")
		s.leaves("TYPE $k")
		s.slides("EXISTS $k", window)
		s.do("SET $k v EX $short")
		s.slides("OBJECT IDLETIME $k", window)
	})
	bothWays(t, stack, "ignore", "nomget", func(s *scene) {
		s.do("SET $k v EX $short")
		s.leaves("MGET $k $j")
		s.slides("GET $k", window)
	})
}

func testDatabases(t *testing.T, stack *harness.Stack) {
	play(t, stack, "db limits a rule", "onedb", func(s *scene) {
		s.want("SET $k v; TTL $k", "-1")
		s.gives("SELECT 1; SET $k v", window, window, "$k")
		s.want("SELECT 2; SET $k v; TTL $k", "-1")
	})
	play(t, stack, "SELECT inside MULTI", "onedb", func(s *scene) {
		s.gives("MULTI; SET $k v; SELECT 1; SET $k v; EXEC", window, window, "$k")
		s.want("SELECT 0; TTL $k", "-1")
	})
	play(t, stack, "a SELECT that fails inside MULTI", "onedb", func(s *scene) {
		s.gives("SELECT 1; MULTI; SELECT 99; SET $k v; EXEC", window, window, "$k")
	})
	play(t, stack, "a read inside MULTI renews in its own database", "eager", func(s *scene) {
		s.do("SET $k v EX $short; SELECT 1; SET $k v EX $short")
		s.leaves("SELECT 0; MULTI; GET $k; SELECT 1; EXEC")
		s.wantDeadline("$k", timed(func() { s.do("SELECT 0") }).shift(window-short, window), "GET")
	})
	play(t, stack, "one name in two databases is two keys", "fixed", func(s *scene) {
		s.do("SELECT 3; SET $k v EX $short; SELECT 4; SET $k v; GET $k")
		s.gives("SELECT 3; GET $k", window, window+slack, "$k")
	})
	for _, script := range []string{"MOVE $k 1", "COPY $k $k DB 1"} {
		bothWays(t, stack, script+" brings a key under a rule", "onedb", func(s *scene) {
			s.do("SET $k v")
			arrived := timed(func() { s.want(script, "1") })
			s.do("SELECT 1")
			s.wantDeadline("$k", arrived.shift(window, window), script)
		})
	}
	bothWays(t, stack, "a window follows MOVE", "auto", func(s *scene) {
		s.want("SET $k v EX $short; MOVE $k 5", "1")
		s.do("SELECT 5")
		s.slides("GET $k", short)
	})
}

func testMaxLife(t *testing.T, stack *harness.Stack) {
	for _, script := range []string{
		"GET $k", "SET $k w", "SET $k w EX $long", "MSET $k w", "GETSET $k w", "APPEND $k w", "GETEX $k EX $long",
		"GETEX $k PERSIST", "EXPIRE $k $long", "PEXPIREAT $k $long-msat", "PERSIST $k", "PERSIST $k; SET $k w",
		"RENAME $k $k", "RENAME $k $j; GET $j; RENAME $j $k", "SET $j w EX $long; RENAME $j $k", "RESTORE $k 0 $dump REPLACE",
		"SET $plain w; RENAME $plain $k", "SET $plain w; COPY $plain $k REPLACE",
		"EVAL return(redis.call('SET',KEYS[1],'w')) 1 $k",
	} {
		for _, prefix := range []string{"capped", "autocapped"} {
			playOrRefuse(t, stack, script, func() {
				bothWays(t, stack, prefix+"/not extended by "+script, prefix, func(s *scene) {
					s.gives("SET $k v EX $long", maxLife, maxLife, "$k")
					s.leaves(script)
				})
			})
		}
	}
	for _, deletion := range []string{"DEL $k", "UNLINK $k", "GETDEL $k", "EXPIRE $k 0", "RENAME $k $plain"} {
		bothWays(t, stack, "restarted by "+deletion, "capped", func(s *scene) {
			s.do("SET $k v")
			s.slides(deletion+"; SET $k w", maxLife)
		})
	}
	bothWays(t, stack, "restarted by emptying a hash", "capped", func(s *scene) {
		s.do("HSET $k f v")
		s.slides("HDEL $k f; HSET $k f w", maxLife)
	})
	bothWays(t, stack, "holds for a key with no window", "autocapped", func(s *scene) {
		s.gives("HSET $k f v", maxLife, maxLife, "$k")
	})
	bothWays(t, stack, "holds after PERSIST", "autocapped", func(s *scene) {
		born := timed(func() { s.do("SET $k v EX $short") })
		s.slides("GET $k", short)
		s.want("PERSIST $k", "1")
		s.wantDeadline("$k", born.shift(maxLife, maxLife), "PERSIST")
	})
}

func testPeeking(t *testing.T, stack *harness.Stack) {
	for _, prefix := range []string{"eager", "auto", "life"} {
		play(t, stack, prefix+"/TTI.PEEK", prefix, func(s *scene) {
			s.do("SET $k v EX $short; HSET $j f v")
			s.leaves("TTI.PEEK GET $k; tti.peek mget $k $j")
			s.want("TTI.PEEK GET $k", "v")
			s.want("TTI.PEEK HGETALL $j", "[f v]")
			s.want("TTI.PEEK GET $j", "-WRONGTYPE")
		})
		play(t, stack, prefix+"/NO-TOUCH", prefix, func(s *scene) {
			s.do("SET $k v EX $short; CLIENT NO-TOUCH ON")
			s.leaves("GET $k; MGET $k; MULTI; GET $k; EXEC")
		})
	}
	play(t, stack, "a peek does not stand in for the next renewal", "fixed", func(s *scene) {
		s.do("SET $k v EX $short; TTI.PEEK GET $k")
		s.gives("GET $k", window, window+slack, "$k")
	})
	play(t, stack, "TTI.PEEK takes only reads", "eager", func(s *scene) {
		s.do("SET $k v")
		for _, script := range []string{"", "SET $k w", "GETDEL $k", "GETEX $k PERSIST", "FLUSHALL", "MULTI", "SUBSCRIBE c", "GET"} {
			s.want("TTI.PEEK "+script, "-ERR")
		}
		s.want("GET $k", "v")
	})
	play(t, stack, "NO-TOUCH covers one connection's reads", "eager", func(s *scene) {
		s.do("SET $k v; CLIENT NO-TOUCH ON")
		s.at(stack.Addr).slides("GET $k", window)
		s.slides("APPEND $k w", window)
		s.slides("CLIENT NO-TOUCH OFF; GET $k", window)
		s.slides("CLIENT NO-TOUCH ON; RESET; GET $k", window)
		s.want("CLIENT NO-TOUCH MAYBE", "-ERR syntax error")
	})
}

// The ways in which sliding expiry has gone wrong for its users elsewhere. The one
// with a replica needs its own servers, and is TestReplicaAsUpstream.
func testReportedFailures(t *testing.T, stack *harness.Stack) {
	play(t, stack, "hits in a near cache keep the original alive", "hot", func(s *scene) {
		s.do("SET $k v")
		for range 20 { // several times the slack
			time.Sleep(tick)
			s.gives("GET $k; GET $k", window, window+50*time.Millisecond, "$k")
		}
	})
	play(t, stack, "reads do not override the absolute limit", "brief", func(s *scene) {
		limit := timed(func() { s.do("SET $k v") }).shift(200*time.Millisecond, 200*time.Millisecond)
		for alive := true; alive; time.Sleep(tick) {
			read := timed(func() { alive = !s.do("GET $k").Null })
			if !read.overlaps(limit) && alive == read.from.After(limit.to) {
				s.t.Fatalf("alive is %t at %v from the limit", alive, read.from.Sub(limit.to))
			}
		}
	})
	play(t, stack, "remember me keeps its own window", "auto", func(s *scene) {
		s.do("SET $k remembered EX $long; SET $j ordinary EX $short")
		s.slides("MGET $k $j", long)
		s.gives("MGET $k $j", short, short, "$j")
	})
	play(t, stack, "excluded counters and locks expire on time", "eager", func(s *scene) {
		set := timed(func() { s.do("SET $k_LOCK 0 NX EX $short") })
		time.Sleep(tick)
		s.do(strings.Repeat("INCR $k_LOCK; ", 3) + "GET $k_LOCK; SET $k_LOCK other NX EX $short")
		s.wantDeadline("$k_LOCK", set.shift(short, short), "contention")
	})
	play(t, stack, "polling does not keep a login alive", "eager", func(s *scene) {
		s.do("SET $k v")
		poller := s.at(stack.Addr)
		poller.leaves("CLIENT NO-TOUCH ON; GET $k; GET $k")
		s.slides("GET $k", window)
	})
}

func TestReplicaAsUpstream(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		primary := b.Start(t, commonRules...)
		keys := []string{"fixed:k", "auto:k", "life:k"}
		for _, key := range keys {
			harness.Connect(t, primary.Addr).Must("SET", key, "token", "EX", "600")
		}
		replica := harness.StartReplica(t, primary.Nodes[0])
		c := harness.Connect(t, harness.StartProxy(t, b.Mode().Args(replica.URL(), commonRules...)...).Addr)
		for _, key := range keys {
			failed := c.InfoInt("tti_renewals_failed")
			c.Want("token", "GET", key)
			if n := c.InfoInt("tti_renewals_failed") - failed; n != 1 {
				t.Errorf("%s: %d failed renewals counted, want 1", key, n)
			}
		}
		c.Want("-READONLY", "SET", "fixed:k", "v")
	})
}
