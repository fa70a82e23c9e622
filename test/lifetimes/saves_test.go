package lifetimes

import "time"

const (
	aString = "SETEX $k 1440 v"
	aHash   = "HSET $k f v; EXPIRE $k 1440"
	aSet    = "SADD $k v; EXPIRE $k 1440"
	aList   = "RPUSH $k v v; EXPIRE $k 1440"
)

// PHP reads a session and then saves it, on every request. If a save that crosses the
// end of max-life made the key anew, a busy login would never end.
func testLateSaves(g *stage) {
	for _, prefix := range []string{"brief", "autobrief"} {
		testEveryReadBindsItsClient(g, prefix)
		testNoLateWriteLeavesAKey(g, prefix)
		testNewLives(g, prefix)
	}
}

// outlive has another client create $k and this one read it, and waits for its end.
func (s *scene) outlive(create, read string) {
	s.t.Helper()
	creator := s.neighbour()
	born := timed(func() { creator.do(create) })
	s.do(read)
	s.needBefore(born.from.Add(briefLife))
	sleepPast(born.to.Add(briefLife))
}

// wantNoKey asks as another client, since this one would learn from the answer.
func (s *scene) wantNoKey(after string) {
	s.t.Helper()
	if ttl := s.neighbour().do("PTTL $k").Int; ttl != -2 {
		s.t.Fatalf("after %s the key is there, with a PTTL of %d", after, ttl)
	}
}

// beginsALife checks that write creates $k with a whole max-life.
func (s *scene) beginsALife(write string) {
	s.t.Helper()
	born := timed(func() { s.act(write) })
	s.wantLifeFrom(born, write)
}

func (s *scene) wantLifeFrom(born span, after string) {
	s.t.Helper()
	ms := s.expiry("$k")
	s.needBefore(born.from.Add(briefLife))
	if at := time.UnixMilli(ms).Add(-briefLife); at.Before(born.from.Add(-rounding)) || at.After(born.to.Add(rounding)) {
		s.t.Fatalf("after %s the deadline is %d, want %d to %d",
			after, ms, born.from.Add(briefLife).UnixMilli(), born.to.Add(briefLife).UnixMilli())
	}
}

func testEveryReadBindsItsClient(g *stage, prefix string) {
	for create, reads := range map[string][]string{
		aString: {
			"GET $k", "MGET $j $k", "GETEX $k", "GETEX $k EX 1440", "STRLEN $k", "GET $k; EXPIRE $k 1440",
			"GET $k; SETEX $k 1440 w", "MULTI; GET $k; EXEC", "WATCH $k; GET $k; UNWATCH", "HELLO 3; GET $k",
			"CLIENT TRACKING ON; GET $k",
		},
		// A field or member that is missing does not show that the key is.
		aHash: {"HGETALL $k", "HGET $k f", "HMGET $k f g", "HGET $k f; HGET $k g"},
		aSet:  {"SMEMBERS $k", "SISMEMBER $k v; SISMEMBER $k w"},
	} {
		for _, read := range reads {
			g.play("after "+read, prefix, func(s *scene) {
				s.outlive(create, read)
				s.want("SETEX $k 1440 w", "OK")
				s.wantNoKey("the save")
			})
		}
	}
	g.play("by the client that logged in", prefix, func(s *scene) {
		born := timed(func() { s.do(aString) })
		sleepPast(born.from.Add(briefLife / 4))
		s.do("GET $k")
		s.needBefore(born.from.Add(briefLife))
		sleepPast(born.to.Add(briefLife))
		s.want("SETEX $k 1440 w", "OK")
		s.wantNoKey("the save")
	})
	g.play("after a read that a copy or an earlier renewal covers", prefix, func(s *scene) {
		s.outlive(aString+"; GET $k; GET $k", "GET $k")
		s.want("SETEX $k 1440 w", "OK")
		s.wantNoKey("the save")
	})
	if g.standalone() {
		return
	}
	g.play("of a key that another proxy stored", prefix, func(s *scene) {
		born := timed(func() { s.elsewhere().do(aString) })
		s.do("GET $k")
		s.needBefore(born.from.Add(briefLife))
		sleepPast(born.to.Add(briefLife))
		s.want("SETEX $k 1440 w", "OK")
		s.wantNoKey("the save")
		s.wantNoRecord()
	})
}

func testNoLateWriteLeavesAKey(g *stage, prefix string) {
	for _, write := range []exchange{
		{"SET $k w", "OK"},
		{"SET $k w GET PX 1440000", "nil"},
		{"SET $k w EXAT @600", "OK"},
		{"SET $k w KEEPTTL", "OK"},
		{"MSET $j w $k w", "OK"},
		{"APPEND $k w", "1"},
		{"HSET $k f w g w", "2"},
		{"SADD $k w", "1"},
		{"RPUSH $k w", "1"},
		{"SET $plain w; COPY $plain $k REPLACE", "OK; 1"},
		{`EVAL "return redis.call('SET', KEYS[1], 'w')" 1 $k`, "OK"},
		{"SETEX $k 1440 w; SETEX $k 1440 x; SET $k y", "OK; OK; OK"},
	} {
		g.everyWay(write.script, prefix, func(s *scene) {
			s.outlive(aString, "GET $k")
			s.want(write.script, write.replies)
			s.wantNoKey(write.script)
			s.want("SETEX $k 1440 z", "OK")
			s.wantNoKey("a further write")
		})
	}
	g.everyWay("a hash that is saved and then given its TTL", prefix, func(s *scene) {
		s.outlive(aHash, "HGETALL $k")
		s.act("HSET $k f w; EXPIRE $k 1440")
		s.wantNoKey("the save")
	})
	g.play("after another client found the key missing", prefix, func(s *scene) {
		s.outlive(aString, "GET $k")
		s.neighbour().want("GET $k; DEL $k", "nil; 0")
		s.want("SETEX $k 1440 w", "OK")
		s.wantNoKey("the save")
	})
	g.play("in a transaction that began before the end", prefix, func(s *scene) {
		s.outlive(aString, "GET $k; MULTI; SETEX $k 1440 w")
		s.want("EXEC", "[OK]")
		s.wantNoKey("EXEC")
	})
}

func testNewLives(g *stage, prefix string) {
	for _, script := range []string{
		"GET $k; SETEX $k 1440 w", "MGET $j $k; SET $k w", "HGETALL $k; HSET $k f w", "EXISTS $k; SET $k w",
		"TTL $k; SET $k w", "TYPE $k; SET $k w", "DEL $k; SET $k w", "UNLINK $j $k; SET $k w", "GETDEL $k; SET $k w",
		"SET $k w NX EX 1440", "SETNX $k w", "SETNX $k w; SET $k x", "SET $k lost; GET $k; SET $k w",
	} {
		g.play("a new life by "+script, prefix, func(s *scene) {
			s.outlive(aString, "GET $k")
			s.beginsALife(script)
		})
	}
	for _, script := range []string{"DEL $k; SET $k w", "SET $k w NX"} {
		g.everyWay("a new life by "+script, prefix, func(s *scene) {
			s.outlive(aString, "GET $k")
			s.beginsALife(script)
		})
	}
	g.play("a new life by another client, which the reader's save does not end or extend", prefix, func(s *scene) {
		s.outlive(aString, "GET $k")
		other := s.neighbour()
		born := timed(func() { other.do("SETEX $k 1440 new") })
		time.Sleep(tick)
		s.do("SETEX $k 1440 w")
		other.wantLifeFrom(born, "the save")
	})
	g.play("a new life by a client that never read", prefix, func(s *scene) {
		sleepPast(timed(func() { s.do("INCR $k") }).to.Add(briefLife))
		s.beginsALife("INCR $k")
	})
	g.play("a new life under another name", prefix, func(s *scene) {
		s.outlive("SETEX $j 1440 v", "GET $j")
		s.beginsALife("SETEX $k 1440 v")
	})
	g.play("a new life after SELECT", prefix, func(s *scene) {
		s.outlive(aString, "GET $k")
		s.beginsALife("SELECT 1; SETEX $k 1440 v")
	})
	g.play("a new life before the end of a deleted key", prefix, func(s *scene) {
		first := timed(func() { s.do(aString + "; GET $k") })
		s.neighbour().do("DEL $k")
		time.Sleep(tick)
		born := timed(func() { s.do("SETEX $k 1440 w") })
		s.needBefore(first.from.Add(briefLife))
		s.wantLifeFrom(born, "the save")
	})
	g.play("a new life after a key that idled out long before its end", "capped", func(s *scene) {
		s.do("SET $k v; GET $k; PEXPIRE $k 1")
		time.Sleep(tick)
		s.gives("SET $k w", maxLife)
	})
}
