package lifetimes

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	luaRename = `"return redis.call('RENAME', KEYS[1], KEYS[2])"`
	luaCarry  = `"redis.call('SET', KEYS[2], redis.call('GET', KEYS[1])) return redis.call('DEL', KEYS[1])"`
	luaSet    = `"return redis.call('SET', KEYS[1], 'w')"`
)

func testScripts(g *stage) {
	for _, prefix := range cappedRules {
		testScriptsHandOnBirths(g, prefix)
		// The proxy cannot see a deletion that the same script makes good, so either birth will do.
		g.everyWay("a key that is deleted and made again still ends", prefix, func(s *scene) {
			born := timed(func() {
				s.do("HSET $k f v")
				s.act(`EVAL "redis.call('DEL', KEYS[1]) return redis.call('HSET', KEYS[1], 'f', 'w')" 1 $k`)
			})
			s.wantDeadline("$k", born.shift(maxLife, maxLife), "the script")
		})
	}
	const persist = `EVAL "return redis.call('PERSIST', KEYS[1])" 1 $k`
	g.everyWay("PERSIST does not lift max-life", "autocapped", func(s *scene) {
		born := timed(func() { s.do("SET $k v EX 600") })
		s.want(persist, "1")
		s.wantDeadline("$k", born.shift(short, maxLife), "the script")
	})
	g.everyWay("PERSIST takes effect or leaves the window", "auto", func(s *scene) {
		ran := s.settled(func() {
			s.do("SET $k v EX 600")
			s.want(persist, "1")
		})
		if s.do("PTTL $k").Int != -1 {
			s.wantDeadline("$k", ran.shift(short, short+slack), "the script")
		}
	})
	for _, prefix := range []string{"autohot", "autocapped"} {
		for _, tracking := range []string{"ON", "ON NOLOOP", "ON OPTIN NOLOOP"} {
			g.everyWay("an overwritten key keeps its window under tracking "+tracking, prefix, func(s *scene) {
				s.do("SET $k v EX 600; CLIENT TRACKING " + tracking)
				time.Sleep(tick)
				s.gives("EVAL "+luaSet+" 1 $k", short)
				time.Sleep(tick)
				s.gives("GET $k", short)
			})
		}
	}
}

func testScriptsHandOnBirths(g *stage, prefix string) {
	for name, script := range map[string]string{
		"renamed":                   "EVAL " + luaRename + " 2 $j $k",
		"renamed onto a newer key":  "SET $k w; EVAL " + luaRename + " 2 $j $k",
		"renamed there and back":    "EVAL " + luaRename + " 2 $j $i; EVAL " + luaRename + " 2 $i $k",
		"copied and deleted":        "EVAL " + luaCarry + " 2 $j $k",
		"copied onto a newer key":   "SET $k w; EVAL " + luaCarry + " 2 $j $k",
		"declared after its target": `EVAL "return redis.call('RENAME', KEYS[3], KEYS[1])" 3 $k $plain $j`,
	} {
		g.everyWay("a birth is kept when "+name, prefix, func(s *scene) {
			s.do("SET $j v")
			end := s.deadline("$j")
			time.Sleep(tick)
			s.act(script)
			s.wantDeadline("$k", span{end, end}, "the script")
			s.keeps("later uses", func() { s.do("GET $k; EXPIRE $k 18000; SET $k x") })
		})
	}
	g.everyWay("a birth is kept by EVALSHA", prefix, func(s *scene) {
		sha := s.do("SET $j v; SCRIPT LOAD " + luaRename).Text
		end := s.deadline("$j")
		time.Sleep(tick)
		s.act("EVALSHA " + sha + " 2 $j $k")
		s.wantDeadline("$k", span{end, end}, "the script")
	})
	g.everyWay("an older target keeps its own birth", prefix, func(s *scene) {
		s.do("SET $k v")
		s.keeps("the script", func() { s.act("SET $j w; EVAL " + luaRename + " 2 $j $k") })
	})
	g.everyWay("a key made beside one that stays has a life of its own", prefix, func(s *scene) {
		s.do("SET $j v")
		time.Sleep(tick)
		s.gives("EVAL "+luaSet+" 2 $k $j", maxLife)
	})
	g.everyWay("a key that a script leaves alone keeps its birth", prefix, func(s *scene) {
		s.do("SET $j v")
		time.Sleep(tick)
		s.do("SET $k v")
		s.keeps("the script", func() { s.act(`EVAL "return redis.call('DEL', KEYS[1])" 2 $j $k`) })
	})
}

// luaWait runs until the Unix millisecond ARGV[1]. The count ends it on a server whose
// clock stands still in scripts.
const luaWait = ` for i = 1, 1e6 do local t = redis.call('TIME') if t[1] * 1000 + t[2] / 1000 > ARGV[1] + 0 then break end end `

func TestADeadlineThatPassesInAScript(t *testing.T) {
	t.Parallel()
	const (
		life  = 300 * time.Millisecond
		write = ` for _, key in ipairs(KEYS) do redis.call('SET', key, 'w') end `
	)
	onEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		g := &stage{stack: start(t, b, harness.Rules("*auto idle=auto slack=0", "*life idle=1m max-life=300ms")...)}
		for _, c := range []struct {
			name, lua string
			way       way
		}{
			{"after the write", write + luaWait, oneByOne},
			{"before the write", luaWait + write, oneByOne},
			{"in MULTI", write + luaWait, inMulti},
		} {
			// One at a time, since each script holds Redis up.
			t.Run(c.name, func(t *testing.T) {
				s := g.newScene(t, "s")
				s.way = c.way
				end := timed(func() { s.do("SET $auto v PX 300; SET $life v") }).to.Add(life)
				script := fmt.Sprintf(`EVAL "local found = redis.call('EXISTS', unpack(KEYS)) %s return found" 2 $auto $life %d`,
					c.lua, end.Add(tick).UnixMilli())
				if s.act(script).Int != 2 {
					t.Skip("the machine was too slow to start the script before the deadline")
				}
				sleepPast(end)
				if ttl := s.do("PTTL $auto").Int; ttl == -1 || ttl > life.Milliseconds() {
					t.Errorf("under auto the PTTL is %d, want the window or no key", ttl)
				}
				if ttl := s.do("PTTL $life").Int; ttl != -2 {
					t.Errorf("past max-life the PTTL is %d, want no key", ttl)
				}
			})
		}
	})
}

// With deadlines this near, some fall inside a write. XX creates nothing, so whatever
// is left afterwards is the old key.
func TestADeadlineThatPassesInAWrite(t *testing.T) {
	t.Parallel()
	const (
		life   = 3 * time.Millisecond
		rounds = 40
		burst  = 50
	)
	onEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		g := &stage{stack: start(t, b, harness.Rules("auto:* idle=auto slack=0", "life:* idle=1m max-life=3ms")...)}
		t.Run("keeps the window", func(t *testing.T) {
			s := g.newScene(t, "auto")
			s.way = pipelined
			for range rounds {
				if strings.Contains(s.transcript(strings.Repeat("SET $k v PX 1; SET $k w XX; PTTL $k;", burst)+"DEL $k"), "-1") {
					t.Fatal("SET XX left the key without a TTL")
				}
			}
		})
		// One drops the key's TTL, and the other leaves it in place.
		for _, write := range []string{"SET $k w XX", "SET $k w XX KEEPTTL"} {
			t.Run("keeps the birth under "+write, func(t *testing.T) {
				s := g.newScene(t, "life")
				for range rounds {
					end := timed(func() { s.do("DEL $k; SET $k v") }).to.Add(life)
					for time.Now().Before(end.Add(time.Millisecond)) {
						s.send(pipelined, strings.Repeat(write+";", burst/10)+write)
					}
					s.want("PTTL $k", "-2")
				}
			})
		}
	})
}
