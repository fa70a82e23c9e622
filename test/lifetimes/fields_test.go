package lifetimes

import "time"

func testDeadlineBelow(g *stage) {
	for _, prefix := range []string{"below", "autobelow"} {
		for _, lock := range []string{
			"SET $k 1 EX 600", "SET $k 1 NX PX 600000", "SETEX $k 600 1", "INCR $k; EXPIRE $k 600", "SET $k 1 EX 3600; GETEX $k EX 600",
			"SET $j 1 EX 600; RENAME $j $k", `EVAL "return redis.call('SETEX',KEYS[1],600,1)" 1 $k`,
		} {
			g.everyWay("no use extends "+lock, prefix, func(s *scene) {
				s.wantDeadline("$k", s.settled(func() { s.act(lock) }).shift(short, short), lock)
				for _, use := range []string{"GET $k", "INCR $k", "SET $k 5", "TOUCH $k", "SET $k 1 NX EX 3600"} {
					s.keeps(use, func() { s.act(use); s.do("EXISTS $k") })
				}
			})
		}
		for _, longer := range []string{"EXPIRE $k 3600", "SETEX $k 3600 w", "DEL $k; SETEX $k 3600 w"} {
			g.everyWay("it slides again after "+longer, prefix, func(s *scene) {
				s.do("SET $k v EX 600; GET $k")
				s.gives(longer, window)
				time.Sleep(tick)
				s.gives("GET $k", window)
			})
		}
		if g.standalone() {
			continue
		}
		g.play("another proxy does not extend it", prefix, func(s *scene) {
			s.do("SET $k v EX 3600; GET $k")
			s.elsewhere().do("EXPIRE $k 600")
			s.keeps("a read", func() { s.do("GET $k") })
		})
	}
}

func testMinTTL(g *stage) {
	for _, prefix := range []string{"least", "autoleast"} {
		for _, script := range []string{
			"SET $k v EX 600", "SETEX $k 600 v", "PSETEX $k 1 v", "SADD $k v; EXPIRE $k 600", "SADD $k v; EXPIRE $k 600 NX",
			"SADD $k v; EXPIREAT $k @600", "SET $k v PXAT @600ms", "SET $k v; GETEX $k PX 5",
			`EVAL "redis.call('SADD',KEYS[1],1) return redis.call('EXPIRE',KEYS[1],600)" 1 $k`,
		} {
			g.everyWay("raised: "+script, prefix, func(s *scene) { s.gives(script, long) })
		}
		g.everyWay("a longer TTL stands", prefix, func(s *scene) { s.gives("SET $k v EX 36000", 2*long) })
		g.everyWay("no TTL stays none, and zero deletes", prefix, func(s *scene) {
			s.want("SADD $k v; TTL $k; EXPIRE $k 0; EXISTS $k; SET $k v; EXPIREAT $k 1; EXISTS $k", "1; -1; 1; 0; OK; 1; 0")
		})
	}
}

func testCompanions(g *stage) {
	g.play("saved just after its key", "slowleads", func(s *scene) {
		companion := "follows:" + s.slot + "k"
		s.wantDeadline(companion, timed(func() { s.do("SET $k v; SET " + companion + " v EX 600; GET $k") }).shift(window, window+slack), "a read")
	})
	for _, prefix := range []string{"leads", "autoleads"} {
		play := func(name string, test func(s *scene, companion string)) {
			g.everyWay(name, prefix, func(s *scene) {
				s.do("SET $k v EX 3600")
				time.Sleep(tick)
				test(s, "follows:"+s.slot+"k")
			})
		}
		for _, use := range []string{"GET $k", "MGET $j $k", "SET $k w", "APPEND $k w", "EXPIRE $k 3600"} {
			play("renewed by "+use, func(s *scene, companion string) {
				s.do("SET " + companion + " v EX 600")
				s.wantDeadline(companion, s.settled(func() { s.act(use) }).shift(window, window+slack), use)
			})
		}
		play("not renewed by a look", func(s *scene, companion string) {
			set := timed(func() { s.do("SET " + companion + " v EX 600") })
			s.act("EXISTS $k; TTI.PEEK GET $k; DEL $k; GET $k")
			s.wantDeadline(companion, set.shift(short, short), "no use")
		})
		play("never created, shortened or given a TTL", func(s *scene, companion string) {
			s.want("GET $k; EXISTS "+companion, "v; 0")
			set := timed(func() { s.do("SET " + companion + " v EX 18000") })
			s.act("SET $k w")
			s.wantDeadline(companion, set.shift(long, long), "a use")
			s.do("PERSIST " + companion)
			s.act("SET $k w")
			s.want("TTL "+companion, "-1")
		})
		g.play("in another slot", prefix, func(s *scene) {
			for _, letter := range "abcd" {
				id := prefix + string(letter)
				s.do("SET " + prefix + ":" + id + " v EX 3600; SET follows:" + id + " v EX 600")
				time.Sleep(tick)
				s.wantDeadline("follows:"+id, timed(func() { s.do("GET " + prefix + ":" + id) }).shift(window, window+slack), "a read")
			}
		})
	}
}
