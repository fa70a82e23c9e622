package rules

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

var recordName = regexp.MustCompile(`(?s)^tti:\{\d+\}(.*)$`)

// records returns the names of the records of this scene's keys.
func (s *scene) records() []string {
	s.do("EXISTS $k") // whatever follows the last reply has reached Redis
	return s.direct().do("KEYS tti:*" + s.slot + "*").Strings()
}

// record returns the name of the scene's only record, which must be that of key.
func (s *scene) record(key string) string {
	s.t.Helper()
	names := s.records()
	if len(names) != 1 || recordName.ReplaceAllString(names[0], "$1") != s.expand(key) {
		s.t.Fatalf("the records are %q, want only that of %s", names, s.expand(key))
	}
	return names[0]
}

func (s *scene) wantNoRecord(after string) {
	s.t.Helper()
	if names := s.records(); len(names) > 0 {
		s.t.Fatalf("after %s there are records %q", after, names)
	}
}

func testRecords(t *testing.T, stack *harness.Stack) {
	play(t, stack, "format", "autocapped", func(s *scene) {
		created := timed(func() { s.do("SET $k v EX $short") })
		value := s.direct().do("GET " + s.record("$k")).Text
		var born int64
		_, err := fmt.Sscanf(value, "1 %d 600000\n", &born)
		if at := time.UnixMilli(born); err != nil || !created.overlaps(span{at, at}) {
			s.t.Errorf("the record is %q, want version 1, the time of creation and the window", value)
		}
	})
	bothWays(t, stack, "fixed rules write none", "fixed", func(s *scene) {
		s.act("SET $k v EX $short; GET $k; HSET $j f v; EXPIRE $j $long; RENAME $j $k")
		s.wantNoRecord("writes under a fixed rule")
	})
	for _, prefix := range []string{"auto", "life"} {
		testRecordsUnder(t, stack, prefix)
	}
	play(t, stack, "auto leaves alone a TTL set behind its back", "auto", func(s *scene) {
		s.direct().do("SET $k v EX $short")
		s.leaves("GET $k")
		s.do("EXPIRE $k $long")
		s.direct().do("EXPIRE $k $short")
		s.leaves("GET $k; APPEND $k w")
		s.do("EXPIRE $k $long")
		s.direct().do("PERSIST $k")
		s.do("GET $k")
		s.wantImmortal()
	})
	bothWays(t, stack, "scripts come back after SCRIPT FLUSH", "autocapped", func(s *scene) {
		s.do("SET $k v EX $short")
		for _, script := range []string{"GET $k", "SET $k w"} {
			s.direct().do("SCRIPT FLUSH")
			s.slides(script, short)
		}
	})
	for _, script := range scriptedCommands {
		pipelines := []string{"GET $j; SCRIPT FLUSH; " + script, "SET $j v; SCRIPT FLUSH; MULTI; " + script + "; EXEC"}
		if !stack.Backend.Clustered() { // where a flush goes to every node, and so cannot be queued
			pipelines = append(pipelines, "MULTI; SET $j v; SCRIPT FLUSH; "+script+"; EXEC")
		}
		for _, pipeline := range pipelines {
			play(t, stack, "flushed in the pipeline "+pipeline, "autocapped", func(s *scene) {
				s.renewsInOneWrite(pipeline, "$k")
			})
		}
	}
	play(t, stack, "shared by sidecars, and outliving them", "autocapped", func(s *scene) {
		sidecar := stack.StartSidecar(s.t)
		born := timed(func() { s.at(sidecar.Addr).do("SET $k v EX $short") })
		sidecar.Kill()
		s.slides("GET $k", short)
		s.do("EXPIRE $k $long")
		s.wantDeadline("$k", born.shift(maxLife, maxLife), "another sidecar's EXPIRE")
	})
	t.Run("in the key's slot", func(t *testing.T) { testRecordSlots(t, stack) })
	t.Run("hidden", func(t *testing.T) { testRecordsAreHidden(t, stack) })
}

// Each needs the record script to renew $k.
var scriptedCommands = []string{"GET $k", "MGET $j $k", "SET $k w", "APPEND $k w", "EVAL return(1) 1 $k"}

// renewsInOneWrite gives keys a window, and checks that pipeline then renews them all.
func (s *scene) renewsInOneWrite(pipeline string, keys ...string) {
	s.t.Helper()
	for _, key := range keys {
		s.do("SET " + key + " v EX $short")
	}
	time.Sleep(tick)
	failed := s.c.InfoInt("tti_renewals_failed")
	ran := timed(func() { s.pipelined(pipeline + "; EXISTS $k") }) // a renewal may follow the reply to EXEC
	for _, key := range keys {
		s.wantDeadline(key, ran.shift(short, short), pipeline)
	}
	if n := s.c.InfoInt("tti_renewals_failed") - failed; n != 0 {
		s.t.Errorf("%d renewals failed", n)
	}
}

func testRecordsUnder(t *testing.T, stack *harness.Stack, prefix string) {
	bothWays(t, stack, prefix+"/expires with its key", prefix, func(s *scene) {
		for _, script := range []string{"SET $k v EX $long", "EXPIRE $k $short", "GET $k", "SET $k w"} {
			s.act(script)
			time.Sleep(tick)
			s.direct().wantDeadline(s.record("$k"), s.deadline("$k"), script)
		}
	})
	bothWays(t, stack, prefix+"/follows RENAME", prefix, func(s *scene) {
		s.do("SET $j v EX $short; SET $k other EX $long")
		before := s.direct().do("GET " + slices.Min(s.records())).Text
		s.want("RENAMENX $j $k", "0")
		s.want("RENAME $j $k", "OK")
		if after := s.direct().do("GET " + s.record("$k")).Text; after != before {
			s.t.Errorf("the record was %q and is %q", before, after)
		}
	})
	for _, script := range []string{
		"SET $k v EX $short; DEL $k", "SET $k v EX $short; UNLINK $j $k", "SET $k v EX $short; GETDEL $k",
		"SET $k v EX $short; EXPIRE $k 0", "SET $k v EX $short; RENAME $k $plain", "SET $k v XX EX $short",
		"HSET $k f v; EXPIRE $k $short; HDEL $k f", "RPUSH $k v; EXPIRE $k $short; LPOP $k",
		"SADD $k v; EXPIRE $k $short; SINTERSTORE $k $plain", "EXPIRE $k $short", "GET $k",
		"RPUSH $k v; EXPIRE $k $short; BLPOP $k 0", "RPUSH $k v; EXPIRE $k $short; LMOVE $k $plain LEFT LEFT",
		"SADD $k v; EXPIRE $k $short; SMOVE $k $plain v", "SET $k v EX $short; GETEX $k PXAT 1",
		"SET $k v EX $short; EVAL return(redis.call('DEL',KEYS[1])) 1 $k",
	} {
		bothWays(t, stack, prefix+"/not left behind by "+script, prefix, func(s *scene) {
			s.act(script)
			s.wantNoRecord(script)
		})
	}
	play(t, stack, prefix+"/not made by a discarded transaction", prefix, func(s *scene) {
		s.do("MULTI; SET $k v EX $short; DISCARD")
		s.wantNoRecord("DISCARD")
	})
	if !stack.Backend.Clustered() {
		bothWays(t, stack, prefix+"/follows MOVE", prefix, func(s *scene) {
			s.do("SET $k v EX $short")
			name := s.record("$k")
			s.want("MOVE $k 6", "1")
			s.wantNoRecord("MOVE")
			if s.direct().do("SELECT 6; EXISTS "+name).Int != 1 {
				s.t.Error("the record did not arrive")
			}
		})
	}
}

func testRecordSlots(t *testing.T, stack *harness.Stack) {
	c := harness.Connect(t, stack.Addr)
	slots := harness.Connect(t, harness.StartRedis(t, "--cluster-enabled", "yes").Addr)
	for _, name := range []string{"bare", "{tag}", "{}", "{}{tag}", "{open", "close}", "}{", "{{a}}", "{a}{b}", "\x00 \r\n'\"\xff"} {
		key := "auto:" + name
		c.Must("SET", key, "v", "EX", "600")
		records := slices.DeleteFunc(stack.Direct(t, key).Must("KEYS", "tti:*").Strings(), func(record string) bool {
			return !strings.HasSuffix(record, key)
		})
		if len(records) != 1 {
			t.Fatalf("%q has records %q, want one", key, records)
		}
		slots.Want(slots.Must("CLUSTER", "KEYSLOT", key).Text, "CLUSTER", "KEYSLOT", records[0])
	}
}

func testRecordsAreHidden(t *testing.T, stack *harness.Stack) {
	s := newScene(t, stack, "auto")
	s.do("FLUSHALL; SET $k v EX $short")
	s.record("$k")
	key := s.expand("$k")
	for _, protocol := range []string{"2", "3"} {
		s.do("HELLO " + protocol)
		s.want("KEYS *", "["+key+"]")
		s.want("KEYS tti:*", "[]")
		for range 20 {
			s.want("RANDOMKEY", key)
		}
		var scanned []string
		for cursor := "0"; ; {
			page := s.do("SCAN " + cursor + " COUNT 1")
			scanned = append(scanned, page.Elems[1].Strings()...)
			if cursor = page.Elems[0].Text; cursor == "0" {
				break
			}
		}
		if !slices.Equal(slices.Compact(scanned), []string{key}) {
			t.Errorf("SCAN found %q", scanned)
		}
		if !stack.Backend.Clustered() {
			s.want("MULTI; KEYS *; SCAN 0; EXEC", "[["+key+"] [0 ["+key+"]]]")
		}
	}
}

func testDamagedRecords(t *testing.T, stack *harness.Stack) {
	damages := map[string]string{
		"garbage":         "\x00\xffjunk",
		"empty":           "",
		"cut short":       "1 17",
		"a newer format":  "2 1700000000000 86400000",
		"a negative time": "1 -5 -5",
		"not a number":    "1 nan inf",
		"too large":       "1 1700000000000 99999999999999999999999",
		"a hash":          "",
	}
	for name, value := range damages {
		for _, prefix := range []string{"auto", "life"} {
			bothWays(t, stack, prefix+"/"+name, prefix, func(s *scene) {
				s.do("SET $k v EX $short")
				record, direct := s.record("$k"), s.direct()
				direct.c.Must("SET", record, value, "KEEPTTL")
				if name == "a hash" {
					direct.do("DEL " + record + "; HSET " + record + " f v; EXPIRE " + record + " $short")
				}
				damaged := s.c.InfoInt("tti_records_damaged")
				s.leaves("GET $k")
				s.want("GET $k", "v")
				if s.c.InfoInt("tti_records_damaged") == damaged {
					s.t.Error("the damage was not counted")
				}
				s.want("DEL $k", "1")
				s.wantNoRecord("DEL")
			})
		}
	}
}
