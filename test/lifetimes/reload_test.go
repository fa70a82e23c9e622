package lifetimes

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A config is the path of a configuration file.
type config string

func newConfig(t *testing.T, rules ...string) config {
	c := config(filepath.Join(t.TempDir(), "ttiproxy.yaml"))
	c.write(t, rules...)
	return c
}

// write replaces the file in one step. Each rule is the inside of a YAML map.
func (c config) write(t *testing.T, rules ...string) {
	t.Helper()
	text := "rules:\n  - {" + strings.Join(rules, "}\n  - {") + "}\n"
	harness.ReplaceFile(t, string(c), text)
}

func (c config) flags() []string { return []string{"--config", string(c)} }

func limitedTo(life string) []string {
	return []string{`match: "fixed:*", idle: 1h, max-life: ` + life, `match: "auto:*", idle: auto, max-life: ` + life}
}

// What each read gives for a key that is gone.
var misses = map[string][]exchange{
	aString + "; GET $k; GET $k": {
		{"GET $k", "nil"},
		{"MGET $j $k", "[nil nil]"},
		{"GETDEL $k", "nil"},
		{"GETEX $k PERSIST", "nil"},
		{"GETSET $k w", "nil"},
		{"SET $k w GET", "nil"},
		{"STRLEN $k", "0"},
		{"COPY $k $plain", "0"},
		{"RENAME $k $plain", "-ERR"},
		{"EXPIRE $k 600", "0"},
		{"DUMP $k", "nil"},
		{"EXISTS $k", "0"},
		{"TYPE $k", "none"},
		{"TTL $k", "-2"},
		{"TTI.PEEK GET $k", "nil"},
		{"MULTI; GET $k; EXEC", "OK; QUEUED; [nil]"},
		{"MULTI; EXISTS $k; GETDEL $k; EXEC", "OK; QUEUED; QUEUED; [0 nil]"},
		{"WATCH $k; GET $k", "OK; nil"},
		{"CLIENT NO-TOUCH ON; GET $k", "OK; nil"},
		{"CLIENT TRACKING ON; GET $k", "OK; nil"},
		{"CLIENT TRACKING ON NOLOOP; GET $k", "OK; nil"},
		{`EVAL "return redis.call('GET', KEYS[1])" 1 $k`, "nil"},
	},
	aHash + "; HGETALL $k; HGETALL $k": {{"HGETALL $k", "[]"}, {"TTI.PEEK HGET $k f", "nil"}, {"HINCRBY $k f 1", "1"}},
	aSet:                               {{"SPOP $k", "nil"}, {"SUNIONSTORE $plain $k", "0"}},
	aList:                              {{"LPOP $k", "nil"}, {"BLPOP $k 0.01", "nil"}, {"LRANGE $k 0 -1", "[]"}},
}

func TestALoweredMaxLifeEndsOlderKeysForEveryRead(t *testing.T) {
	t.Parallel()
	const lowered = 200 * time.Millisecond
	backends := append([]harness.Backend{harness.BackendCluster}, harness.SingleBackends...)
	onEach(t, backends, func(t *testing.T, b harness.Backend) {
		file := newConfig(t, limitedTo("1h")...)
		g := &stage{group: group{t: t}, stack: start(t, b, file.flags()...)}
		defer g.wait()
		// Each read has a key of its own, so that it is the first to come upon it.
		reads := map[*scene]exchange{}
		for _, prefix := range []string{"fixed", "auto"} {
			for create, exchanges := range misses {
				for _, e := range exchanges {
					if g.serves(create + ";" + e.script) {
						s := g.newScene(t, prefix)
						s.do(create)
						reads[s] = e
					}
				}
			}
		}
		time.Sleep(lowered + tick)
		file.write(t, limitedTo(lowered.String())...)
		harness.Connect(t, g.stack.Addr).Must("TTI.RELOAD")
		for s, e := range reads {
			g.run(s.prefix+"/"+e.script, func(t *testing.T) { s.in(t).want(e.script, e.replies) })
		}
	})
}

// Keys stored under the fixed rule have no window of their own, and would stop sliding.
func TestAReloadFromAFixedRuleToAutoIsRefused(t *testing.T) {
	t.Parallel()
	const fixed = `match: "s:*", idle: 1h, slack: 20ms`
	onEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		for name, c := range map[string]struct{ before, after []string }{
			"in place":           {[]string{fixed}, []string{`match: "s:*", idle: auto`}},
			"with max-life":      {[]string{fixed + ", max-life: 1d"}, []string{`match: "s:*", idle: auto, max-life: 1d`}},
			"by a wider pattern": {[]string{fixed}, []string{`match: "*", idle: auto`}},
			"by a rule in front": {[]string{fixed}, []string{`match: "s:*k", idle: auto`, fixed}},
			"by a rule behind":   {[]string{fixed, `match: "*", idle: auto`}, []string{`match: "*", idle: auto`}},
		} {
			t.Run(name, func(t *testing.T) {
				file := newConfig(t, c.before...)
				g := &stage{stack: start(t, b, file.flags()...)}
				s := g.newScene(t, "s")
				rules := s.do("SETEX $k 3600 v; TTI.RULES").String()

				file.write(t, c.after...)
				if got := s.c.Do("TTI.RELOAD"); !got.IsError() || !strings.Contains(got.Text, "idle=auto") {
					t.Errorf("TTI.RELOAD: got %q, want an error that names idle=auto", got)
				}
				time.Sleep(tick)
				s.gives("GET $k", window)
				s.want("TTI.RULES", rules)
			})
		}
		t.Run("on a signal", func(t *testing.T) {
			file := newConfig(t, fixed)
			g := &stage{stack: start(t, b, file.flags()...)}
			s := g.newScene(t, "s")
			s.do("SETEX $k 3600 v")
			reloads := func() int64 { return s.c.InfoInt("tti_reloads") + s.c.InfoInt("tti_reloads_failed") }
			before := reloads()
			file.write(t, `match: "s:*", idle: auto`)
			g.stack.Signal(syscall.SIGHUP)
			harness.Eventually(t, "a reload is tried", func() bool { return reloads() > before })
			time.Sleep(tick)
			s.gives("GET $k", window)
		})
		t.Run("but not one that leaves the fixed rule its keys", func(t *testing.T) {
			file := newConfig(t, fixed)
			c := harness.Connect(t, start(t, b, file.flags()...).Addr)
			for _, rules := range [][]string{
				{`match: "token:*", idle: auto`, fixed},
				{fixed, `match: "*", idle: auto`},
				{`match: "*", idle: 1h`},
			} {
				file.write(t, rules...)
				c.Must("TTI.RELOAD")
			}
		})
	})
}
