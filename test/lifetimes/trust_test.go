package lifetimes

import (
	"fmt"
	"strings"
	"time"
)

// A proxy skips renewals for a slack after each one. These check that it stops when it
// can know better, and that no other proxy makes the skipping wrong.

// The second login has a window of 5 s, whose default slack is 50 ms.
const (
	firstLogin  = "SET $k v EX 3600; GET $k; GET $k"
	secondLogin = "SET $k w EX 5"
	secondSlack = 50 * time.Millisecond
)

// What a read gives the second login under each rule.
var secondWindows = map[string]time.Duration{"autodefault": 5 * time.Second, "fixed": window, "life": window}

// slidesOn checks that reads keep renewing a key that was written at the given time.
func (s *scene) slidesOn(written span, ttl time.Duration) {
	s.t.Helper()
	for range 2 {
		time.Sleep(secondSlack + tick)
		read := s.settled(func() { s.do("GET $k") })
		s.needBefore(written.from.Add(secondWindows["autodefault"]))
		s.wantDeadline("$k", read.shift(ttl, ttl+slack), "a read")
	}
}

func testMissesEndTrust(g *stage) {
	for prefix, ttl := range secondWindows {
		for _, miss := range []exchange{
			{"GET $k", "nil"},
			{"MGET $j $k", "[nil nil]"},
			{"GETEX $k", "nil"},
			{"GETRANGE $k 0 -1", ""},
			{"STRLEN $k", "0"},
			{"HGET $k f", "nil"},
			{"HMGET $k f g", "[nil nil]"},
			{"HGETALL $k", "[]"},
			{"SMEMBERS $k", "[]"},
			{"EXISTS $k", "0"},
			{"TTL $k", "-2"},
			{"EXPIRE $k 3600", "0"},
			{"TTI.PEEK GET $k", "nil"},
			{"MULTI; GET $k; EXEC", "OK; QUEUED; [nil]"},
		} {
			for _, protocol := range []string{"2", "3"} {
				g.play(miss.script+" in RESP"+protocol, prefix, func(s *scene) {
					other := s.elsewhere()
					s.do("HELLO " + protocol + ";" + firstLogin)
					other.do("DEL $k")
					s.await(miss.script, miss.replies)
					written := timed(func() { other.do(secondLogin) })
					s.awaitValue(written)
					s.slidesOn(written, ttl)
				})
			}
		}
	}
}

// awaitValue reads until no copy of the first login is served.
func (s *scene) awaitValue(written span) {
	s.t.Helper()
	for s.do("GET $k").Text != "w" {
		s.needBefore(written.from.Add(secondWindows["autodefault"]))
		time.Sleep(time.Millisecond)
	}
}

func testRefetchesEndTrust(g *stage) {
	for prefix, ttl := range secondWindows {
		for _, change := range []string{secondLogin, "DEL $k;" + secondLogin, "SET $k w KEEPTTL; EXPIRE $k 5"} {
			g.play(change, prefix, func(s *scene) {
				s.do(firstLogin)
				other := s.elsewhere()
				written := timed(func() { other.do(change) })
				s.awaitValue(written)
				s.slidesOn(written, ttl)
			})
		}
	}
}

// A time just past the window must get the slack too, as other proxies count on it.
func testAbsoluteTimes(g *stage) {
	const margin = time.Second
	for _, prefix := range []string{"fixed", "life"} {
		for _, command := range []string{
			"PEXPIREAT $k %d", "PEXPIREAT $k %d XX", "PEXPIREAT $k %d LT", "SET $k w PXAT %d", "GETEX $k PXAT %d",
			"RESTORE $k %d $dump REPLACE ABSTTL",
		} {
			g.everyWay(strings.Replace(command, "%d", "time", 1), prefix, func(s *scene) {
				other := s.elsewhere()
				other.way, s.way = s.way, oneByOne
				s.do("SET $k v; GET $k")
				passes := time.Now().Add(margin)
				other.act(fmt.Sprintf(command, passes.Add(window).UnixMilli()))
				s.needBefore(passes) // or else it was a shorter TTL, which may stand
				sleepPast(passes)
				s.gives("GET $k", window)
			})
		}
	}
}

// A command that restates the window may cost no write, but must act as if it did.
func testRestating(g *stage) {
	for _, prefix := range []string{"fixed", "life", "auto"} {
		for _, c := range []struct{ command, found, missing string }{
			{"EXPIRE $k 3600", "1", "0"},
			{"PEXPIRE $k 3600000", "1", "0"},
			{"GETEX $k EX 3600", "v", "nil"},
			{"GETEX $k PX 3600000", "v", "nil"},
		} {
			after := func(name string, test func(*scene)) {
				g.everyWay(c.command+" "+name, prefix, func(s *scene) {
					s.do("SET $k v EX 3600; GET $k; GET $k")
					s.want("GET $k;"+c.command, "v; "+c.found)
					test(s)
				})
			}
			takesEffect := func(s *scene) {
				ran := s.settled(func() { s.want(c.command, c.found) })
				s.wantDeadline("$k", ran.shift(window, window+slack), c.command)
			}
			after("keeps the promise", takesEffect)
			after("finds a key deleted directly", func(s *scene) {
				s.direct().do("DEL $k")
				s.want(c.command+"; EXISTS $k", c.missing+"; 0")
			})
			after("undoes another proxy's shorter TTL", func(s *scene) {
				s.elsewhere().do("EXPIRE $k 600")
				takesEffect(s)
			})
			after("bounds a key overwritten directly", func(s *scene) {
				s.direct().do("SET $k v")
				takesEffect(s)
			})
		}
	}
	// The key's deadline would do for either window, so only the record tells them apart.
	g.everyWay("a window close to the old one replaces it", "auto", func(s *scene) {
		s.do("SET $k v EX 3600; GET $k")
		s.want("EXPIRE $k 3610", "1")
		if got := s.do("TTI.INFO $k").Map()["window"].Int; got != 3610_000 {
			s.t.Errorf("the window is %d ms, want the stated one", got)
		}
	})
}
