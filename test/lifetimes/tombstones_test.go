package lifetimes

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

var tombstoneRules = []string{"tomb", "autotomb", "lifetomb", "offtomb"}

const lateSave = "SETEX $k 1440 w"

func testTombstones(g *stage) {
	for _, prefix := range tombstoneRules {
		testEveryEndHolds(g, prefix)
		testNoWriteRevives(g, prefix)
		testWhatIsNoEnd(g, prefix)
		testDeliberateWrites(g, prefix)
	}
	g.play("max-life is an end", "brieftomb", func(s *scene) {
		sleepPast(timed(func() { s.neighbour().do(aString) }).to.Add(briefLife))
		s.want(lateSave, "OK")
		s.wantNoKey("the save")
	})
	g.play("no save falls into the last millisecond of a life", "fleetinglife", func(s *scene) {
		for i := range 5 {
			key := fmt.Sprint("$k", i)
			end := timed(func() { s.do("SET " + key + " v") }).to.Add(fleetingLife)
			time.Sleep(time.Until(end) - tick)
			for time.Since(end) < 2*rounding {
				s.send(pipelined, strings.Repeat("SET "+key+" w;", 19)+"PING")
			}
			s.neighbour().want("EXISTS "+key, "0")
		}
	})
	g.play("max-life does not end a key that has lost its last field", "brieftomb", func(s *scene) {
		born := timed(func() { s.do("HSET $k f v; HDEL $k f") })
		s.needBefore(born.from.Add(briefLife))
		sleepPast(born.to.Add(briefLife))
		s.want(lateSave+"; EXISTS $k", "OK; 1")
	})
	g.everyWay("an EVAL that may have moved data is told of its loss", "tomb", func(s *scene) {
		s.do(aString + "; DEL $k; SET $plain v")
		s.want(`EVAL "return redis.call('RENAME',KEYS[1],KEYS[2])" 2 $plain $k; EXISTS $k`, "-ERR; 0")
	})
	g.play("a tombstone lapses, however often it is written to", "fleeting", func(s *scene) {
		s.do(aString + "; DEL $k")
		harness.Eventually(s.t, "a save goes through", func() bool { return s.do(lateSave+"; EXISTS $k").Int == 1 })
	})
	g.play("each database has its own, by SELECT", "tomb", func(s *scene) {
		s.want(aString+"; DEL $k; SELECT 1; SET $k w; GET $k", "OK; 1; OK; OK; w")
	})
	for _, write := range []string{lateSave, "SET $k w", "HSET $k f w", "INCR $k", "MSET $k w"} {
		g.everyWay("late-write=error: "+write, "refusing", func(s *scene) {
			s.neighbour().do(aString + "; DEL $k")
			s.want("SET $j v;"+write+"; GET $k; GET $j", "OK; -ERR; nil; v")
		})
	}
}

func testEveryEndHolds(g *stage, prefix string) {
	for _, end := range []string{
		"DEL $k", "UNLINK $k", "DEL $j $k", "GETDEL $k", "EXPIRE $k 0", "PEXPIRE $k -1", "EXPIREAT $k 1", "GETEX $k EXAT 1",
		"RENAME $k $j", "RENAME $k $plain", "RENAMENX $k $j", "MOVE $k 1", `EVAL "return redis.call('DEL',KEYS[1])" 1 $k`,
	} {
		g.everyWay("ended by "+end, prefix, func(s *scene) {
			logout := s.neighbour()
			logout.way = s.way
			s.do(aString + "; GET $k")
			logout.act(end)
			s.want(lateSave+"; GET $k", "OK; nil")
		})
	}
	g.everyWay("ended and saved in one go", prefix, func(s *scene) {
		s.want(aString+"; DEL $k; "+lateSave+"; GET $k", "OK; 1; OK; nil")
	})
}

// Each reply is the one that Redis gives for an absent key.
func testNoWriteRevives(g *stage, prefix string) {
	for _, write := range []exchange{
		{"SET $k w", "OK"}, {"SET $k w EX 1440", "OK"}, {"SET $k w KEEPTTL", "OK"}, {"SET $k w EXAT @600", "OK"},
		{"SET $k w GET", "nil"}, {"SET $k w XX", "nil"}, {"PSETEX $k 1440000 w", "OK"}, {"GETSET $k w", "nil"},
		{"APPEND $k w", "1"}, {"INCR $k", "1"}, {"SETRANGE $k 1 w", "2"}, {"MSET $j v $k w", "OK"},
		{"HSET $k f w", "1"}, {"HMSET $k f w", "OK"}, {"SADD $k w", "1"}, {"RPUSH $k w", "1"}, {"RESTORE $k 0 $dump REPLACE", "OK"},
		{`EVAL "return redis.call('SET',KEYS[1],'w')" 1 $k`, "OK"},
	} {
		g.everyWay("late "+write.script, prefix, func(s *scene) {
			s.neighbour().do(aString + "; DEL $k")
			s.want(write.script+"; EXISTS $k", write.replies+"; 0")
			s.wantNoKey(write.script)
		})
	}
	g.play("the other keys of a late MSET are written", prefix, func(s *scene) {
		s.want(aString+"; DEL $k; MSET $j v $k w $plain x; MGET $j $k $plain", "OK; 1; OK; [v nil x]")
	})
	g.play("a transaction that began before the logout", prefix, func(s *scene) {
		s.do(aString + "; GET $k; MULTI; " + lateSave)
		s.neighbour().do("DEL $k")
		s.want("EXEC", "[OK]")
		s.wantNoKey("EXEC")
	})
}

func testWhatIsNoEnd(g *stage, prefix string) {
	for _, script := range []string{
		"DEL $k", "UNLINK $k", "GETDEL $k", "EXPIRE $k 0", "SET $k v; SET $j v; RENAMENX $k $j",
		"HSET $k f v; HDEL $k f", "SADD $k v; SREM $k v", "SET $k v; MULTI; DEL $k; DISCARD",
	} {
		g.play("no end: "+script, prefix, func(s *scene) {
			s.do(script)
			s.want(lateSave+"; GET $k", "OK; w")
		})
	}
	g.play("no end: idling out", prefix, func(s *scene) {
		soon := time.Now().Add(briefLife / 4) // absolute, so that auto adds no slack
		s.do(fmt.Sprint("SET $k v PXAT ", soon.UnixMilli()))
		s.needBefore(soon)
		s.await("EXISTS $k", "0")
		s.want(lateSave+"; GET $k", "OK; w")
	})
}

func testDeliberateWrites(g *stage, prefix string) {
	for _, write := range []string{
		"SET $k new NX", "SET $k new NX EX 1440", "SETNX $k new", "MSETNX $k new",
		"SET $j new; RENAME $j $k", "SET $plain new; RENAME $plain $k", "SET $j new; COPY $j $k",
	} {
		g.everyWay("deliberate: "+write, prefix, func(s *scene) {
			s.do(aString + "; DEL $k")
			s.act(write)
			s.want("GET $k; "+lateSave+"; GET $k", "new; OK; w")
			s.want("DEL $k; "+lateSave+"; GET $k", "1; OK; nil")
		})
	}
	g.everyWay("a moved member is not lost", prefix, func(s *scene) {
		s.do(aString + "; DEL $k; SADD $j m")
		s.want("SMOVE $j $k m; SMEMBERS $k", "1; [m]")
	})
}

func testTombstonesInAFleet(g *stage) {
	for _, prefix := range tombstoneRules {
		g.everyWay("a logout elsewhere", prefix, func(s *scene) {
			s.do(aString + "; GET $k; GET $k")
			s.elsewhere().do("DEL $k")
			s.want(lateSave+"; GET $k", "OK; nil")
		})
		g.play("no race lets a save win", prefix, func(s *scene) {
			logout, direct := s.elsewhere(), s.direct()
			for i := range 50 {
				key := fmt.Sprint("$k", i)
				s.do("SETEX " + key + " 1440 v")
				saves := s.encode(strings.Repeat("SETEX "+key+" 1440 w;", 9) + "PING")
				var saving sync.WaitGroup
				saving.Go(func() { s.c.Write(strings.Join(saves, "")) })
				logout.want("DEL "+key, "1")
				saving.Wait()
				for range saves {
					s.read()
				}
				direct.want("EXISTS "+key, "0")
			}
		})
	}
	g.play("a logout by a user who may not write its marker", "tomb", func(s *scene) {
		s.do(aString)
		s.login("~tomb:*")
		s.want("DEL $k", "1")
		s.wantNoKey("the logout")
	})
	g.play("a logout by a user who may not run scripts", "tomb", func(s *scene) {
		s.do(aString)
		s.login("~* -@scripting")
		s.want("DEL $k", "1")
		s.wantNoKey("the logout")
	})
	g.play("such a user cannot go around a tombstone", "tomb", func(s *scene) {
		s.do(aString + "; DEL $k")
		s.login("~* -@scripting")
		s.want(lateSave, "-NOPERM")
		s.wantNoKey("the save")
	})
}

func TestATombstoneOutlastsItsProxy(t *testing.T) {
	t.Parallel()
	onEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		stack := start(t, b, commonRules...)
		c := harness.Connect(t, stack.Addr)
		c.Must("SET", "tomb:1", "v")
		c.Must("DEL", "tomb:1")
		stack.Kill()
		c = harness.Connect(t, stack.StartSidecar(t).Addr)
		c.Want("OK", "SET", "tomb:1", "w")
		c.Want("nil", "GET", "tomb:1")
	})
}

func TestALogoutSucceedsWhenMemoryIsFull(t *testing.T) {
	t.Parallel()
	stack := start(t, harness.BackendProxy, commonRules...)
	c := harness.Connect(t, stack.Addr)
	for _, key := range []string{"tomb:1", "tomb:2", "lifetomb:3", "tomb:4"} {
		c.Must("SET", key, "v")
	}
	stack.Direct(t, "").Must("CONFIG", "SET", "maxmemory", "1")
	c.Want("1", "DEL", "tomb:1")
	c.Want("2", "DEL", "tomb:2", "lifetomb:3")
	c.Want("v", "GETDEL", "tomb:4")
	c.Want("[]", "KEYS", "*")
}

func TestALogoutJustAfterAFailedScriptLeavesItsTombstone(t *testing.T) {
	t.Parallel()
	for _, w := range []way{oneByOne, inMulti} {
		s := (&stage{stack: start(t, harness.BackendProxy, commonRules...)}).newScene(t, "autotomb")
		direct, busy := s.direct(), s.direct()
		direct.do(aString + "; CONFIG SET lua-time-limit 1")
		s.do("EXISTS $plain")
		busy.c.Send("EVAL", "while true do end", "0")
		harness.Eventually(t, "Redis is busy", func() bool { return direct.c.Do("PING").IsError() })
		s.want("SET $j v", "-BUSY")
		direct.do("SCRIPT KILL")
		busy.c.Read()
		s.way = w
		s.want("DEL $k", "1")
		s.neighbour().want(lateSave+"; GET $k", "OK; nil")
	}
}

func TestLateWritesAreCounted(t *testing.T) {
	t.Parallel()
	onEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		g := &stage{stack: start(t, b, commonRules...)}
		s := g.newScene(t, "tomb")
		s.do(aString + "; DEL $k; SET $j v; GET $k; SET $k w XX; DEL $k")
		if n := s.c.InfoInt("tti_late_writes"); n != 0 {
			t.Fatalf("%d late writes before the first", n)
		}
		s.do(lateSave + "; HSET $k f w; MULTI; INCR $k; EXEC; MSET $j v $k w")
		if n := s.c.InfoInt("tti_late_writes"); n != 4 {
			t.Errorf("%d late writes, want 4", n)
		}
	})
}

// PHP keeps an id after a miss, and has one connection for each request.
func testReuse(g *stage) {
	for _, prefix := range []string{"reuse", "autoreuse"} {
		for _, miss := range []string{"GET $k", "MGET $j $k", "EXISTS $k", "HGETALL $k", "MULTI; GET $k; EXEC"} {
			g.everyWay("a login after "+miss, prefix, func(s *scene) {
				s.neighbour().do(aString + "; DEL $k")
				s.do(miss)
				s.want(lateSave+"; GET $k", "OK; w")
			})
		}
		g.everyWay("a miss and its save in one go", prefix, func(s *scene) {
			s.neighbour().do(aString + "; DEL $k")
			s.want("GET $k; "+lateSave+"; GET $k", "nil; OK; w")
		})
		g.everyWay("a read, a logout and a save in one go", prefix, func(s *scene) {
			s.do(aString)
			s.want("GET $k; DEL $k; "+lateSave+"; GET $k", "v; 1; OK; nil")
		})
		g.everyWay("a logout, a read and a save in one go", prefix, func(s *scene) {
			s.do(aString)
			s.want("DEL $k; GET $k; "+lateSave+"; GET $k", "1; nil; OK; w")
		})
		g.everyWay("a save without a read", prefix, func(s *scene) {
			s.neighbour().do(aString + "; DEL $k; GET $k")
			s.want(lateSave, "OK")
			s.wantNoKey("the save")
		})
		for _, write := range []string{lateSave, "APPEND $k w", "MSET $j v $k w"} {
			g.everyWay("after a new login, a late "+write, prefix, func(s *scene) {
				s.do(aString + "; GET $k")
				next := s.neighbour()
				next.do("DEL $k; GET $k; SETEX $k 1440 new")
				next.keeps(write, func() { s.act(write) })
				next.want("GET $k", "new")
			})
		}
		for _, blind := range []string{"WATCH $k; UNWATCH", "WATCH $k", "EXPIRE $k 1440"} {
			g.everyWay("no read: "+blind, prefix, func(s *scene) {
				s.do(aString + "; GET $k")
				s.neighbour().do("DEL $k")
				s.do(blind)
				s.act(lateSave)
				s.wantNoKey("the save")
			})
		}
		g.everyWay("a read that is itself the end", prefix, func(s *scene) {
			s.want(aString+"; GETEX $k EXAT 1; "+lateSave+"; EXISTS $k", "OK; v; OK; 0")
		})
		g.everyWay("after a new login by NX, only its creator saves", prefix, func(s *scene) {
			next := s.neighbour()
			next.way = s.way
			s.do(aString + "; GET $k")
			next.want("GET $k; DEL $k; SET $k new NX; SET $k newer", "v; 1; OK; OK")
			s.want(lateSave+"; GET $k", "OK; newer")
		})
		g.play("a miss before a second logout", prefix, func(s *scene) {
			other := s.neighbour()
			other.do(aString + "; DEL $k")
			s.do("GET $k")
			other.do("GET $k; " + aString + "; DEL $k")
			s.want(lateSave, "OK")
			s.wantNoKey("the save")
		})
	}
}
