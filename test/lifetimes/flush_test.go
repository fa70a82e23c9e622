package lifetimes

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A pipeline runs on $k and $j, which hold v and u, have a window of an hour and are due a renewal.
type pipeline struct {
	exchange
	ttl time.Duration // that it leaves $k with
}

var pipelines = []pipeline{
	{exchange{"GET $j; GET $k; MGET $k $j", "u; v; [v u]"}, window},
	{exchange{"GET $k; EXPIRE $k 300; GET $j", "v; 1; u"}, 300 * time.Second},
	{exchange{"GET $k; EXPIRE $k 3600; GET $j", "v; 1; u"}, window},
	{exchange{"EXPIRE $k 3600; PEXPIRE $k 300000", "1; 1"}, 300 * time.Second},
	{exchange{"GETEX $k EX 3600; SET $k w EX 300", "v; OK"}, 300 * time.Second},
	{exchange{"GET $k; SET $k w; GET $k", "v; OK; w"}, window},
	{exchange{"SET $j w; SET $k w", "OK; OK"}, window},
	{exchange{"GET $k; DEL $k; SETEX $k 3600 w", "v; 1; OK"}, window},
	{exchange{"SET $k w", "OK"}, window},
}

// prepare leaves the keys as a pipeline expects them, and the proxy used to its scripts.
func (s *scene) prepare() {
	s.t.Helper()
	s.do("SET $k v EX 3600; SET $j u EX 3600; EXPIRE $j 3600; GET $k")
	time.Sleep(tick)
}

func (s *scene) check(p pipeline) {
	s.t.Helper()
	ran := s.settled(func() { s.want(p.script, p.replies) })
	s.wantDeadline("$k", ran.shift(p.ttl, p.ttl+briefSlack), p.script)
	s.deadline("$j")
}

// flushedAt returns p with SCRIPT FLUSH before its command i.
func (p pipeline) flushedAt(i int) pipeline {
	insert := func(list, item string) string {
		return strings.Join(slices.Insert(strings.Split(list, "; "), i, item), "; ")
	}
	return pipeline{exchange{insert(p.script, "SCRIPT FLUSH"), insert(p.replies, "OK")}, p.ttl}
}

// The scenes take turns, or one would load the script that another is meant to miss.
func testFlushedScripts(g *stage) {
	for _, prefix := range []string{"hot", "autohot", "lifehot"} {
		type turn struct {
			scene *scene
			pipeline
			queued bool // the flush is among its commands
		}
		var turns []turn
		add := func(w way, p pipeline, queued bool) {
			s := g.newScene(g.t, prefix)
			s.way = w
			s.do("SET $k v EX 3600; SET $j u EX 3600")
			turns = append(turns, turn{s, p, queued})
		}
		for _, p := range pipelines {
			for _, w := range []way{oneByOne, pipelined, inMulti} {
				add(w, p, false)
				// In a Cluster a flush goes to every node, and so cannot be part of a transaction.
				if w == oneByOne || w == inMulti && g.stack.Backend.Clustered() {
					continue
				}
				for i := range strings.Count(p.script, ";") + 1 {
					add(w, p.flushedAt(i), true)
				}
			}
		}
		time.Sleep(tick)
		for _, turn := range turns {
			g.t.Run(prefix+"/"+turn.script+" "+string(turn.scene.way), func(t *testing.T) {
				s := turn.scene.in(t)
				s.do("SET $warm v EX 600; GET $warm; EXPIRE $warm 3600")
				if !turn.queued {
					s.direct().do("SCRIPT FLUSH")
				}
				s.check(turn.pipeline)
			})
		}
	}
}

func testConstantFlushing(g *stage) {
	var flushers []*harness.Conn
	for _, node := range g.stack.Nodes {
		flushers = append(flushers, harness.Connect(g.t, node.Addr))
	}
	for _, prefix := range []string{"hot", "autohot", "lifehot"} {
		g.everyWay("every pipeline", prefix, func(s *scene) {
			for _, p := range pipelines {
				s.prepare()
				s.check(p)
			}
		})
	}
	done := make(chan struct{})
	go func() {
		g.wait()
		close(done)
	}()
	for {
		select {
		case <-done:
			return
		case <-time.After(time.Millisecond):
			for _, c := range flushers {
				c.Must("SCRIPT", "FLUSH")
			}
		}
	}
}

// A fixed rule needs no script, so the proxy must get by when it loses the right to one.
func testRevokedScripting(g *stage) {
	for _, revoked := range []string{"-@scripting", "-eval"} {
		for _, p := range pipelines {
			g.everyWay(revoked+"/"+p.script, "hot", func(s *scene) {
				user := s.login("~*")
				s.prepare()
				s.do("GET $k; EXPIRE $j 3600; MULTI; GET $j; EXPIRE $k 3600; EXEC")
				time.Sleep(tick)
				s.onEveryNode("ACL", "SETUSER", user, revoked)
				if s.way == inMulti { // the transaction that finds out is aborted
					s.send(s.way, "EXPIRE $j 3600")
					s.prepare()
				}
				s.check(p)
				s.prepare()
				s.check(p)
			})
		}
	}
}
