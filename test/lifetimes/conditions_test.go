package lifetimes

import (
	"strings"
	"time"
)

// What a use gives a key that was set with EX 600.
func renewedTTL(prefix string) time.Duration {
	if strings.HasPrefix(prefix, "auto") {
		return short
	}
	return window
}

// A client that waits for a lock must not keep it alive.
func testRefusedWrites(g *stage) {
	const (
		lock      = "SET $k a NX EX 600"
		hashLock  = "HSET $k f a; EXPIRE $k 600"
		otherLock = "SELECT 1; SET $k b; SELECT 0;" + lock
	)
	for _, prefix := range []string{"fixed", "life", "autohot", "autolifehot"} {
		for create, refused := range map[string][]exchange{
			lock: {
				{"SET $k b NX", "nil"},
				{"SET $k b NX PX 600000", "nil"},
				{"SET $k b NX EX 18000", "nil"},
				{"SET $k b NX EXAT @18000", "nil"},
				{"SET $k b NX GET", "a"},
				{"SET $k b NX KEEPTTL", "nil"},
				{"SETNX $k b; SETNX $k c", "0; 0"},
				{"MSETNX $j b $k b; EXISTS $j", "0; 0"},
				{"SET $j b; RENAMENX $j $k", "OK; 0"},
				{"SET $plain b; RENAMENX $plain $k", "OK; 0"},
				{"SET $j b; COPY $j $k", "OK; 0"},
				{"RESTORE $k 0 $dump", "-BUSYKEY"},
				{"RESTORE $k 18000000 $dump", "-BUSYKEY"},
			},
			hashLock: {{"HSETNX $k f b", "0"}},
			otherLock: {
				{"SELECT 1; MOVE $k 0; SELECT 0", "OK; 0; OK"},
				{"SELECT 1; COPY $k $k DB 0; SELECT 0", "OK; 0; OK"},
			},
		} {
			for _, e := range refused {
				g.everyWay(e.script, prefix, func(s *scene) {
					s.do(create)
					s.keeps(e.script, func() { s.want(e.script, e.replies) })
					// Nor may it pass for a renewal, or change the window.
					s.gives("TOUCH $k", renewedTTL(prefix))
				})
			}
		}
		g.everyWay("a read before a refused write still renews", prefix, func(s *scene) {
			s.do(lock)
			time.Sleep(tick)
			s.gives("GET $k; SET $k b NX EX 60", renewedTTL(prefix))
		})
	}
}

func testAppliedWrites(g *stage) {
	for _, prefix := range []string{"fixed", "life", "autohot", "autolifehot"} {
		g.everyWay("HSETNX of a new field renews", prefix, func(s *scene) {
			s.do("HSET $k f a; EXPIRE $k 600")
			time.Sleep(tick)
			s.gives("HSETNX $k g b", renewedTTL(prefix))
		})
		g.everyWay("SET NX states a TTL", prefix, func(s *scene) {
			s.gives("SET $k a NX EX 600", short)
			time.Sleep(tick)
			s.gives("GET $k", renewedTTL(prefix))
		})
	}
	for prefix, ttl := range map[string]time.Duration{"fixed": window, "life": window, "autocapped": maxLife} {
		for _, script := range []string{
			"SET $k a NX", "SET $k a NX GET", "SET $k a NX KEEPTTL", "SET $k a NX EX 18000", "SETNX $k a", "MSETNX $j a $k a",
			"HSETNX $k f a", "SET $plain a; RENAMENX $plain $k", "SET $plain a EX 18000; COPY $plain $k",
			"RESTORE $k 0 $dump", "SELECT 1; SET $k a; MOVE $k 0; SELECT 0",
		} {
			g.everyWay(script, prefix, func(s *scene) { s.gives(script, ttl) })
		}
	}
	// The TTL that the key brings along must not pass for that of a target that was there.
	for _, prefix := range []string{"fixed", "life"} {
		for _, script := range []string{"RENAMENX $plain $k", "COPY $plain $k"} {
			g.everyWay(script+" of a key with a short TTL", prefix, func(s *scene) {
				s.do("SET $plain a EX 600")
				s.gives(script, window)
			})
		}
	}
}

func testExpireConditions(g *stage) {
	// Under auto, the TTL that max-life gives is not one that the application stated.
	for _, create := range []string{"HSET $k f v", "SET $k v", "SET $k v EX 60; PERSIST $k"} {
		for _, command := range []string{"EXPIRE $k 600 NX", "PEXPIRE $k 600000 NX", "EXPIRE $k 600 LT"} {
			g.everyWay(create+"; "+command, "autocapped", func(s *scene) {
				s.do(create)
				ran := s.settled(func() { s.want(command+"; EXPIRE $k 60 NX", "1; 0") })
				s.wantDeadline("$k", ran.shift(short, short+briefSlack), command)
				time.Sleep(tick)
				s.gives("TOUCH $k", short)
			})
		}
		for _, e := range []exchange{
			{"EXPIRE $k 600 XX", "0"},
			{"EXPIRE $k 600 GT", "0"},
			{"EXPIRE $k 18000 GT", "0"},
			{"EXPIRE $k 600 XX LT", "0"},
			{"EXPIRE $k 0 XX", "0"},
			{"PEXPIREAT $k @600ms XX", "0"},
			{"EXPIRE $k 18000 LT", "1"},
			{"EXPIRE $k 18000 NX; EXPIRE $k 600 NX", "1; 0"},
		} {
			g.everyWay(create+"; "+e.script, "autocapped", func(s *scene) {
				s.do(create)
				s.keeps(e.script, func() {
					s.want(e.script, e.replies)
					s.do("TOUCH $k")
				})
			})
		}
	}
	g.everyWay("an absolute time with NX", "autocapped", func(s *scene) {
		s.do("HSET $k f v")
		ran := timed(func() { s.want("PEXPIREAT $k @600ms NX; EXPIRE $k 60 NX", "1; 0") })
		s.wantDeadline("$k", ran.shift(short, short), "PEXPIREAT")
	})
	g.everyWay("a stated TTL that max-life has cut is still one", "autocapped", func(s *scene) {
		s.do("SET $k v EX 18000")
		ran := s.settled(func() { s.want("EXPIRE $k 60 NX; EXPIRE $k 600 XX", "0; 1") })
		s.wantDeadline("$k", ran.shift(short, short+briefSlack), "EXPIRE")
	})
	// The condition is about the stated time, even in the millisecond of a renewal to the window.
	for _, prefix := range []string{"fixed", "life"} {
		g.everyWay("GT beyond the window", prefix, func(s *scene) {
			s.want("SET $k v; EXPIRE $k 9999 GT; PEXPIRE $k 9999000 GT; EXPIRE $k 9999 LT", "OK; 1; 1; 0")
			s.gives("EXPIRE $k 9999 GT", window)
		})
	}
}
