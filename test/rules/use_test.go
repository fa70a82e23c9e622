package rules

import (
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	twoStrings = "MSET $k 1 $j 2"
	twoHashes  = "HSET $k f 1; HSET $j f 2"
	twoSets    = "SADD $k a b; SADD $j a c"
	twoLists   = "RPUSH $k a b; RPUSH $j a b"
	twoZSets   = "ZADD $k 1 a; ZADD $j 2 a"
	twoStreams = "XADD $k 1 f v; XADD $j 1 f v"
)

// Each command counts as a use of every key that it names.
var uses = map[string][]string{
	twoStrings: {
		"GET $k", "get $k", "STRLEN $k", "GETRANGE $k 0 0", "GETEX $k", "MGET $k $missing $j", "TOUCH $k $j",
		"APPEND $k x", "INCR $k", "SET $k v KEEPTTL", "COPY $k $j REPLACE", "GETBIT $k 0", "BITOP OR $plain $k $j",
		"SET $k v XX", "SET $k v GET", "HGET $k wrong-type", "HSET $k wrong type",
		"EVAL return(1) 2 $k $j", "EVAL return(nosuch) 1 $k",
	},
	twoHashes: {
		"HGET $k f", "HGET $k missing", "HMGET $k f g", "HGETALL $k", "HEXISTS $k f", "HLEN $k", "HSCAN $k 0",
		"HSET $k g 1", "HSETNX $k g 1", "HDEL $k missing", "HINCRBY $k f 1", "GET $k",
	},
	twoSets:    {"SISMEMBER $k a", "SMEMBERS $k", "SINTER $k $j", "SADD $k a", "SMOVE $k $j b", "SUNIONSTORE $plain $k $j"},
	twoLists:   {"LRANGE $k 0 -1", "LPOP $k", "LMOVE $k $j LEFT LEFT", "BLPOP $k $j 0", "SORT $k ALPHA STORE $j"},
	twoZSets:   {"ZSCORE $k a", "ZINCRBY $k 1 a", "ZUNION 2 $k $j"},
	twoStreams: {"XLEN $k", "XREAD COUNT 1 STREAMS $k $j 0 0", "XADD $k 2 f v"},
}

var inspections = []string{
	"TTL $k", "PTTL $k", "EXISTS $k", "TYPE $k", "OBJECT IDLETIME $k", "MEMORY USAGE $k", "DUMP $k",
	"EXPIRETIME $k", "SCAN 0 MATCH $k", "KEYS $k", "TTI.INFO $k", "ECHO $k", "SET $j $k", "EVAL return(1) 1 $j $k",
	"MULTI; EXISTS $k; EXEC",
}

func testUse(t *testing.T, stack *harness.Stack) {
	for _, prefix := range []string{"fixed", "life"} {
		for setup, commands := range uses {
			for _, command := range commands {
				playOrRefuse(t, stack, setup+"; "+command, func() {
					bothWays(t, stack, prefix+"/"+command, prefix, func(s *scene) { s.checkUse(setup, command) })
				})
			}
		}
		for _, script := range []string{"WATCH $k $j; UNWATCH", "WATCH $k $j; MULTI; EXEC", "WATCH $k $j; MULTI; DISCARD"} {
			play(t, stack, prefix+"/"+script, prefix, func(s *scene) { s.checkUse(twoStrings, script) })
		}
	}
	for _, command := range inspections {
		playOrRefuse(t, stack, command, func() {
			play(t, stack, "not "+command, "eager", func(s *scene) {
				if strings.HasPrefix(command, "EXPIRETIME") && stack.Backend != harness.BackendStandalone {
					harness.Need(s.t, "EXPIRETIME")
				}
				s.do("SET $k v EX $short")
				s.leaves(command)
			})
		})
	}
	for _, prefix := range []string{"fixed", "auto", "life"} {
		bothWays(t, stack, prefix+"/renewal creates nothing", prefix, func(s *scene) {
			s.act("GET $k; HGETALL $k; TOUCH $k; SET $k v XX; HDEL $k f; EXPIRE $k $short")
			s.want("EXISTS $k", "0")
		})
	}
	play(t, stack, "unruled and idle=off keys are left alone", "fixed", func(s *scene) {
		for _, key := range []string{"$plain", "$k_LOCK"} {
			s.want("SET "+key+" v; GET "+key+"; TTL "+key, "-1")
			s.gives("EXPIRE "+key+" $long; GET "+key, long, long, key)
			s.want("PERSIST "+key, "1")
		}
	})
	play(t, stack, "keys of several slots", "fixed", func(s *scene) {
		keys := []string{"fixed:{a}spread", "fixed:{b}spread", "life:{c}spread"}
		s.gives("MSET "+strings.Join(keys, " v ")+" v", window, window+slack, keys...)
		s.do("EXPIRE " + strings.Join(keys, " $short; EXPIRE ") + " $short")
		s.gives("MGET "+strings.Join(keys, " "), window, window+slack, keys...)
	})
}

// bothWays plays test with its commands alone, and inside MULTI.
func bothWays(t *testing.T, stack *harness.Stack, name, prefix string, test func(*scene)) {
	t.Helper()
	play(t, stack, name, prefix, test)
	play(t, stack, name+" in MULTI", prefix, func(s *scene) {
		s.multi = true
		test(s)
	})
}

func (s *scene) checkUse(setup, command string) {
	s.do(setup + "; EXPIRE $k $short; EXPIRE $j $short")
	keys := []string{"$k"}
	if strings.Contains(command, "$j") {
		keys = append(keys, "$j")
	}
	s.gives(command, window, window+slack, keys...)
}

func testBlocking(t *testing.T, stack *harness.Stack) {
	play(t, stack, "counts when it returns", "eager", func(s *scene) {
		waiter, direct := s.at(stack.Addr), s.direct()
		waiter.c.Send(s.command("BLMOVE $j $k LEFT LEFT 0")...)
		harness.Eventually(s.t, "the client blocks", func() bool { return direct.c.InfoInt("blocked_clients") == 1 })
		time.Sleep(tick)
		returned := timed(func() {
			direct.do("RPUSH $j a b")
			waiter.c.Expect("a")
			waiter.do("EXISTS $k")
		})
		direct.wantDeadline("$j", returned.shift(window, window), "BLMOVE")
		direct.wantDeadline("$k", returned.shift(window, window), "BLMOVE")
	})
}

func testDictionary(t *testing.T, stack *harness.Stack) {
	for _, prefix := range []string{"fixed", "life"} {
		play(t, stack, prefix+"/adopts an existing key at its first use", prefix, func(s *scene) {
			s.direct().do("SET $k v; SET $j v EX $long")
			s.want("TTL $k", "-1")
			read := timed(func() { s.want("MGET $k $j", "[v v]") })
			s.direct().wantDeadline("$k", read.shift(window, window+slack), "MGET")
			s.direct().wantDeadline("$j", read.shift(window, window+slack), "MGET")
		})
		play(t, stack, prefix+"/a miss is not remembered", prefix, func(s *scene) {
			s.want("GET $k", "nil")
			s.direct().do("SET $k v")
			s.gives("GET $k", window, window+slack, "$k")
		})
		play(t, stack, prefix+"/a write renews whatever is remembered", prefix, func(s *scene) {
			s.do("HSET $k f v; HGET $k f")
			s.direct().do("DEL $k")
			s.gives("HSET $k f v", window, window+slack, "$k")
		})
	}
	play(t, stack, "reads within the slack go alone", "lazy", func(s *scene) {
		direct := s.direct().c
		s.do("SET $k v; GET $k")
		renewals, skipped := direct.Calls("pexpire"), s.c.InfoInt("tti_renewals_skipped")
		s.leaves(strings.Repeat("GET $k;", 49) + "GET $k")
		if n := direct.Calls("pexpire") - renewals; n != 0 {
			s.t.Errorf("50 reads sent %d renewals, want none", n)
		}
		if n := s.c.InfoInt("tti_renewals_skipped") - skipped; n != 50 {
			s.t.Errorf("%d renewals counted as skipped, want 50", n)
		}
	})
}
