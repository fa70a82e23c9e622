package rules

import (
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A kind is a data type, and the ways to write one of it to $k. In the scripts, T
// stands for $short or $long.
type kind struct {
	name               string
	create, read       string
	writes             []string // that state no TTL
	relative, absolute []string
}

var kinds = []kind{
	{
		name: "string", create: "SET $k 1", read: "GET $k",
		writes: []string{
			"SET $k v", "SET $k v GET", "SET $k v KEEPTTL", "MSET $j v $k v", "GETSET $k v", "APPEND $k v", "INCR $k",
			"SET $plain v; RENAME $plain $k", "SET $plain v; COPY $plain $k REPLACE",
			"SET $plain v; BITOP NOT $k $plain", "EVAL return(redis.call('SET',KEYS[1],'v')) 1 $k", "RESTORE $k 0 $dump REPLACE",
		},
		relative: []string{
			"SET $k v EX T", "SET $k v XX px T-ms GET", "SETEX $k T v", "PSETEX $k T-ms v", "GETEX $k EX T",
			"GETEX $k PX T-ms", "EXPIRE $k T", "PEXPIRE $k T-ms", "DEL $k; SET $k v NX EX T",
			"RESTORE $k T-ms $dump REPLACE",
		},
		absolute: []string{
			"SET $k v EXAT T-at", "SET $k v PXAT T-msat", "GETEX $k EXAT T-at", "GETEX $k PXAT T-msat",
			"EXPIREAT $k T-at", "PEXPIREAT $k T-msat", "RESTORE $k T-msat $dump REPLACE ABSTTL",
		},
	},
	{
		name: "hash", create: "HSET $k f 1", read: "HGET $k f",
		writes:   []string{"HSET $k f v", "HINCRBY $k f 1", "HSET $plain f v; RENAME $plain $k", "HSET $plain f v; COPY $plain $k REPLACE"},
		relative: []string{"EXPIRE $k T", "PEXPIRE $k T-ms", "HSET $k g v; EXPIRE $k T"},
		absolute: []string{"EXPIREAT $k T-at", "PEXPIREAT $k T-msat"},
	},
	{
		name: "set", create: "SADD $k a", read: "SMEMBERS $k",
		writes: []string{"SADD $plain a; SUNIONSTORE $k $plain", "SADD $plain b; SMOVE $plain $k b"},
	},
}

var (
	deletions = []string{"EXPIRE $k 0", "EXPIRE $k -5", "PEXPIRE $k 0", "EXPIREAT $k 1", "PEXPIREAT $k 1"}
	invalid   = map[string]string{
		"SET $k w EX 0":                    "-ERR invalid expire time",
		"SET $k w PX -1":                   "-ERR invalid expire time",
		"SETEX $k 0 w":                     "-ERR invalid expire time",
		"SET $k w EX 9223372036854775807":  "-ERR invalid expire time",
		"EXPIRE $k 9223372036854775807":    "-ERR invalid expire time",
		"SET $k w EX soon":                 "-ERR value is not an integer",
		"PEXPIRE $k 99999999999999999999":  "-ERR value is not an integer",
		"SET $k w EX $long PX $long-ms":    "-ERR syntax error",
		"SET $k w KEEPTTL EX $long":        "-ERR syntax error",
		"GETEX $k PERSIST EXAT $long-msat": "-ERR syntax error",
	}
)

// wholeSecond is how much later than asked an absolute time in seconds can be.
const wholeSecond = time.Second

func stating(script, ttl string) string {
	return strings.ReplaceAll(script, " T", " "+ttl)
}

func testStatedTTL(t *testing.T, stack *harness.Stack) {
	for _, k := range kinds {
		for _, prefix := range []string{"fixed", "life", "auto"} {
			// cell checks one cell of the table, for each way to say it.
			cell := func(name string, scripts []string, underFixed, underAuto func(*scene, kind, string)) {
				check := underFixed
				if prefix == "auto" {
					check = underAuto
				}
				for _, script := range scripts {
					playOrRefuse(t, stack, script, func() {
						bothWays(t, stack, prefix+"/"+k.name+"/"+name+"/"+script, prefix, func(s *scene) { check(s, k, script) })
					})
				}
			}
			cell("no TTL", k.writes, getsTheWindow, keepsItsWindow)
			cell("relative", k.relative, cappedOrHeld, becomesTheWindow)
			cell("absolute", k.absolute, cappedOrHeld, neverSlides)
			cell("past", deletions, deletes, deletes)
			cell("persist", []string{"PERSIST $k"}, cannotPersist, persists)
		}
	}
	for _, prefix := range []string{"fixed", "life", "auto"} {
		for script, message := range invalid {
			bothWays(t, stack, prefix+"/invalid/"+script, prefix, func(s *scene) {
				s.do("SET $k v EX $short")
				s.want(script, message)
				s.wantDeadline("$k", timed(func() {}).shift(0, window+slack), script)
				s.want("GET $k", "v")
			})
		}
	}
	bothWays(t, stack, "fixed/GETEX PERSIST", "fixed", func(s *scene) {
		s.do("SET $k v EX $short")
		s.gives("GETEX $k PERSIST", window, window+slack, "$k")
	})
	bothWays(t, stack, "auto/GETEX PERSIST", "auto", func(s *scene) {
		s.want("SET $k v EX $short; GETEX $k PERSIST; GET $k", "v")
		s.wantImmortal()
	})
	bothWays(t, stack, "auto/a TTL that is not set is no window", "auto", func(s *scene) {
		s.do("SET $k v EX $short")
		s.want("SET $k w NX EX $long", "nil")
		s.slides("GET $k", short)
	})
	bothWays(t, stack, "auto/an absolute time is no window", "auto", func(s *scene) {
		s.want("SET $k v EX $short; EXPIREAT $k $long-at; SET $k w", "OK")
		s.wantImmortal()
	})
	for _, prefix := range []string{"eager", "life"} {
		bothWays(t, stack, prefix+"/conditions see the TTL as it is", prefix, func(s *scene) {
			harness.Need(s.t, harness.ExpireConditions)
			s.do("SET $k v EX 60")
			s.leaves("EXPIRE $k $short NX; EXPIRE $k $short LT")
			s.gives("EXPIRE $k $short GT", short, short, "$k")
			s.want("EXPIRE $k $long GT", "1")
		})
	}
	for prefix, life := range map[string]time.Duration{"eager": window, "auto": short, "life": window + slack} {
		bothWays(t, stack, prefix+"/a TTL that is not set does not undo the read before it", prefix, func(s *scene) {
			harness.Need(s.t, harness.ExpireConditions)
			s.do("SET $k v EX $short")
			s.slides("GET $k; EXPIRE $k 60 NX", life)
		})
	}
	bothWays(t, stack, "auto/a deleted key's window is forgotten", "auto", func(s *scene) {
		s.want("SET $k v EX $short; DEL $k; SET $k w; GET $k", "w")
		s.wantImmortal()
	})
}

func getsTheWindow(s *scene, _ kind, write string) {
	s.gives(write, window, window+slack, "$k")
	s.do("EXPIRE $k $short")
	s.gives(write, window, window+slack, "$k")
}

func keepsItsWindow(s *scene, k kind, write string) {
	s.act(write + ";" + k.read)
	s.wantImmortal()
	s.do("EXPIRE $k $short")
	s.slides(write, short)
	s.slides(k.read, short)
}

func cappedOrHeld(s *scene, k kind, script string) {
	s.do(k.create)
	s.gives(stating(script, "$long"), window, window+slack, "$k")
	s.gives(stating(script, "$short"), short, short+wholeSecond, "$k")
	s.gives(k.read, window, window+slack, "$k")
}

func becomesTheWindow(s *scene, k kind, script string) {
	s.do(k.create)
	s.gives(stating(script, "$long"), long, long, "$k")
	s.slides(k.read, long)
	s.gives(stating(script, "$short"), short, short, "$k")
	s.slides(k.read, short)
}

func neverSlides(s *scene, k kind, script string) {
	s.do(k.create + "; EXPIRE $k $short")
	s.gives(stating(script, "$long"), long, long+wholeSecond, "$k")
	s.leaves(k.read)
}

func deletes(s *scene, k kind, script string) {
	s.do(k.create + "; EXPIRE $k $short;" + k.read)
	s.want(script, "1")
	s.act(k.read)
	s.want("EXISTS $k", "0")
}

func cannotPersist(s *scene, k kind, script string) {
	s.do(k.create + "; EXPIRE $k $short")
	s.want(script, "0")
	s.wantDeadline("$k", timed(func() {}).shift(0, short), script)
	s.leaves(script)
}

func persists(s *scene, k kind, script string) {
	s.do(k.create + "; EXPIRE $k $short")
	s.want(script, "1")
	s.act(k.read + ";" + k.create)
	s.wantImmortal()
}
