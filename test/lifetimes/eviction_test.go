package lifetimes

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func warnsOfEviction(p *harness.Proxy) bool {
	for line := range strings.Lines(p.Logs()) {
		var entry struct{ Level, Msg string }
		if json.Unmarshal([]byte(line), &entry) == nil && entry.Level == "warn" && strings.Contains(entry.Msg, "evicts") {
			return true
		}
	}
	return false
}

// An evicted record restarts its key's max-life, or leaves the next write without a window.
func TestARedisThatCouldEvictRecordsIsWarnedOf(t *testing.T) {
	t.Parallel()
	const (
		limited = "s:* idle=1h max-life=100s"
		auto    = "s:* idle=auto"
		fixed   = "s:* idle=1h"
	)
	g := group{t: t}
	defer g.wait()
	for _, c := range []struct {
		mode                    harness.Mode
		rule, maxmemory, policy string
		warns                   bool
	}{
		{harness.ModeProxy, limited, "100mb", "volatile-lru", true},
		{harness.ModeProxy, auto, "100mb", "allkeys-lfu", true},
		{harness.ModeCache, limited, "100mb", "allkeys-random", true},
		{harness.ModeCache, auto, "100mb", "volatile-ttl", true},
		{harness.ModeProxy, fixed, "100mb", "volatile-lru", false},
		{harness.ModeProxy, limited, "100mb", "noeviction", false},
		{harness.ModeProxy, auto, "0", "volatile-lru", false},
	} {
		g.run(fmt.Sprint(c.mode, " ", c.rule, " ", c.maxmemory, " ", c.policy), func(t *testing.T) {
			redis := harness.StartRedis(t, "--maxmemory", c.maxmemory, "--maxmemory-policy", c.policy)
			proxy := harness.StartProxy(t, c.mode.Args(redis.URL(), harness.Rules(c.rule)...)...)
			if c.warns {
				harness.Eventually(t, "the warning, with no client yet", func() bool { return warnsOfEviction(proxy) })
				return
			}
			harness.Connect(t, proxy.Addr).Must("SET", "s:k", "v", "EX", "100")
			time.Sleep(time.Second)
			if warnsOfEviction(proxy) {
				t.Error("a warning, though no record can be evicted")
			}
		})
	}
	for _, b := range []harness.Backend{harness.BackendProxy, harness.BackendCluster} {
		g.run("after CONFIG SET on one node/"+string(b), func(t *testing.T) {
			stack := start(t, b, harness.Rules(limited)...)
			harness.Connect(t, stack.Addr).Must("SET", "s:k", "v")
			direct := stack.Direct(t, "s:k")
			direct.Must("CONFIG", "SET", "maxmemory", "100mb")
			direct.Must("CONFIG", "SET", "maxmemory-policy", "volatile-lru")
			harness.Eventually(t, "the warning", func() bool { return warnsOfEviction(stack.Proxy) })
		})
	}
	g.run("after a reload that adds max-life", func(t *testing.T) {
		redis := harness.StartRedis(t, "--maxmemory", "100mb", "--maxmemory-policy", "volatile-lru")
		file := newConfig(t, `match: "s:*", idle: 1h`)
		proxy := harness.StartProxy(t, harness.ModeProxy.Args(redis.URL(), file.flags()...)...)
		c := harness.Connect(t, proxy.Addr)
		c.Must("SET", "s:k", "v")
		file.write(t, `match: "s:*", idle: 1h, max-life: 1d`)
		c.Must("TTI.RELOAD")
		harness.Eventually(t, "the warning", func() bool { return warnsOfEviction(proxy) })
	})
}

// One loop paces both the reads and the logins, so a slow machine only gives the busy
// keys more time.
func TestLocalHitsKeepBusyKeysFromEviction(t *testing.T) {
	t.Parallel()
	const (
		busy     = 100
		pause    = 200 * time.Millisecond
		turnover = 30 // rounds
		rounds   = turnover * 3 / 2
		room     = 12 << 20
		size     = 4000
	)
	redis := harness.StartRedis(t, "--maxmemory", fmt.Sprint(room+2<<20), "--maxmemory-policy", "volatile-lru")
	args := patient(harness.ModeCache, harness.Rules("s:* idle=30m"))
	c := harness.Connect(t, harness.StartProxy(t, harness.ModeCache.Args(redis.URL(), args...)...).Addr)
	direct := harness.Connect(t, redis.Addr)
	keys, value := make([]string, busy), strings.Repeat("x", size)
	for i := range keys {
		keys[i] = fmt.Sprint("s:busy", i)
		c.Must("SET", keys[i], "v")
	}

	began := time.Now()
	for round := range rounds {
		next := time.Now().Add(pause)
		for _, key := range keys {
			c.Must("GET", key)
		}
		for i := range room / size / turnover {
			direct.Must("SET", fmt.Sprint("s:", round, ":", i), value, "EX", "1800")
		}
		time.Sleep(time.Until(next))
	}

	if direct.InfoInt("evicted_keys") == 0 {
		t.Fatal("Redis evicted nothing")
	}
	if stayed := direct.Must(append([]string{"EXISTS"}, keys...)...).Int; stayed < 90 {
		t.Errorf("%d of %d busy keys stayed, want at least 90", stayed, busy)
	}
	// About one a second for each key, and the fetch of its copy.
	allowed := busy * (2 + int64(1.5*time.Since(began).Seconds()))
	if reached := direct.Calls("get") + direct.Calls("touch"); reached > allowed {
		t.Errorf("%d of %d reads reached Redis, want at most %d", reached, busy*rounds, allowed)
	}
}
