package lifetimes

import (
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func testTransactions(g *stage) {
	revokers := map[string]func(*scene) *scene{"a neighbour": (*scene).neighbour}
	if !g.standalone() {
		revokers["another proxy"] = (*scene).elsewhere
	}
	for name, revoker := range revokers {
		for _, prefix := range hotRules {
			testRevocationsStand(g, name, prefix, revoker)
		}
	}
	for _, prefix := range []string{"fixed", "life"} {
		for _, read := range []string{"GET $k", "MGET $j $k", "TOUCH $k"} {
			g.play(read+" under WATCH renews a key that a neighbour shortened", prefix, func(s *scene) {
				s.do("SET $k v; WATCH $k")
				s.neighbour().do("PEXPIRE $k 600000")
				s.gives(read, window)
			})
		}
	}
	for _, prefix := range []string{"fixed", "life", "auto"} {
		for _, command := range []string{"MOVE $k 1", "COPY $k $k DB 1"} {
			g.play("a refused "+command+" aborts no WATCH", prefix, func(s *scene) {
				s.do("SET $k v EX 3600; SELECT 1; SET $k v EX 3600; WATCH $k; SELECT 0")
				time.Sleep(tick)
				s.want(command+"; MULTI; EXEC", "0; OK; []")
			})
		}
	}
	if g.standalone() {
		return
	}
	// The renewal that waits for the WATCH is lost, but not the one before it.
	g.play("a proxy killed under WATCH leaves a deadline", "hot", func(s *scene) {
		doomed := g.stack.StartSidecar(s.t)
		watcher := s.on(harness.Connect(s.t, doomed.Addr))
		watcher.do("SET $k v EX 600")
		used := timed(func() {
			watcher.do("WATCH $k")
			time.Sleep(tick)
			watcher.do("GET $k")
			doomed.Kill()
		})
		s.wantDeadline("$k", used.shift(window, window+briefSlack), "the kill")
	})
}

// Another client cuts the key's life short, and no read comes after that.
func testRevocationsStand(g *stage, by, prefix string, revoker func(*scene) *scene) {
	for before, ends := range map[string][]exchange{
		"WATCH $k": {
			{"MULTI; GET $k; EXEC", "OK; QUEUED; nil"},
			{"MULTI; GET $k; SET $k w; EXEC", "OK; QUEUED; QUEUED; nil"},
			{"MULTI; MGET $j $k; DISCARD", "OK; QUEUED; OK"},
			{"MULTI; GET $k; GET; EXEC", "OK; QUEUED; -ERR; -EXECABORT"},
			{"MULTI; GET $k; RESET", "OK; QUEUED; RESET"},
		},
		// The read comes after the slack, so its renewal waits for the WATCH to end.
		"WATCH $k; GET $k": {
			{"MULTI; DISCARD", "OK; OK"},
			{"MULTI; EXEC", "OK; nil"},
			{"UNWATCH", "OK"},
			{"RESET", "RESET"},
		},
	} {
		for _, end := range ends {
			for _, w := range []way{oneByOne, pipelined} {
				g.play(before+", cut by "+by+", "+end.script+" "+string(w), prefix, func(s *scene) {
					s.way = w
					s.do("SET $k v EX 3600")
					for command := range strings.SplitSeq(before, ";") {
						s.do(command)
						time.Sleep(tick)
					}
					other := revoker(s)
					other.do("EXPIRE $k 600")
					other.keeps(end.script, func() {
						s.want(end.script, end.replies)
						s.do("EXISTS $k")
					})
				})
			}
		}
	}
}

func TestATransactionThatDidNotRunCountsNoRenewal(t *testing.T) {
	t.Parallel()
	onEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		g := &stage{stack: start(t, b, commonRules...)}
		for _, prefix := range []string{"fixed", "life", "auto"} {
			s := g.newScene(t, prefix)
			s.do("SET $j v EX 600")
			for _, queued := range []string{"HSET $k f v", "SET $k v EX 3600", "GET $j", "EXPIRE $j 3600"} {
				for _, end := range []string{"DISCARD", "GET; EXEC", "RESET"} {
					before := s.c.InfoInt("tti_renewals")
					s.send(oneByOne, "MULTI;"+queued+";"+end)
					if n := s.c.InfoInt("tti_renewals") - before; n != 0 {
						t.Errorf("%s: MULTI; %s; %s counted %d renewals", prefix, queued, end, n)
					}
				}
			}
		}
	})
}

func testSkippedReplies(g *stage) {
	for _, e := range []exchange{
		{"CLIENT REPLY SKIP; RESET", ""},
		{"CLIENT REPLY SKIP; RESET; GET $k", "v"},
		{"CLIENT REPLY SKIP; RESET; RESET", "RESET"},
		{"CLIENT REPLY SKIP; GET $k; RESET", "RESET"},
		{"CLIENT REPLY OFF; GET $k; RESET; GET $k", "RESET v"},
	} {
		g.play(e.script, "hot", func(s *scene) {
			s.do("SET $k v")
			s.c.Write(strings.Join(s.encode(e.script+"; ECHO end"), ""))
			s.c.Expect(strings.Fields(e.replies + " end")...)
		})
	}
}
