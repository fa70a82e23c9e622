package cache

import (
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestLocalHitsKeepTheOriginalAlive(t *testing.T) {
	const idle = 20 * time.Second
	for _, rule := range []string{"s:* idle=20s slack=200ms", "s:* idle=auto slack=200ms", "s:* idle=20s slack=200ms max-life=1h"} {
		t.Run(rule, func(t *testing.T) {
			s, c, direct := start(t, "--rule", rule)
			c.Must("SET", "s:k", "v", "EX", "20")
			for end := time.Now().Add(time.Second); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
				used := time.Now()
				c.Want("v", "GET", "s:k")
				left := time.Duration(direct.Must("PTTL", "s:k").Int+1) * time.Millisecond
				if lives := time.Since(used) + left; lives < idle {
					t.Fatalf("the key lives only %v after a use", lives)
				}
			}
			s.warm(c, "GET", "s:k")
		})
	}
}

// Redis announces an expiry only when it notices one. With active expiry off it never does.
func TestACopyNeverOutlivesItsKey(t *testing.T) {
	const life = 1500 * time.Millisecond
	for name, tc := range map[string]struct {
		rule   string
		create func(c, direct *harness.Conn)
	}{
		"max-life": {"s:* idle=1h slack=10m max-life=1500ms", func(c, _ *harness.Conn) { c.Must("SET", "s:k", "v") }},
		"a short TTL and a reader that does not renew": {quietRule, func(c, direct *harness.Conn) {
			c.Must("CLIENT", "NO-TOUCH", "ON")
			direct.Must("SET", "s:k", "v", "PX", "1500")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := harness.StartDebugRedis(t)
			s := startSidecar(t, redis, "--rule", tc.rule)
			c, direct := s.connect(), harness.Connect(t, redis.Addr)
			direct.Must("DEBUG", "SET-ACTIVE-EXPIRE", "0")
			tc.create(c, direct)
			gone := time.Now().Add(life + 2*time.Millisecond) // Redis rounds to milliseconds
			for time.Now().Before(gone) {
				c.Must("GET", "s:k")
				time.Sleep(2 * time.Millisecond)
			}
			c.Want("nil", "GET", "s:k")
			if s.hits() == 0 {
				t.Error("no read was answered locally")
			}
		})
	}
}

func TestAShorterTTLHoldsUntilTheNextUse(t *testing.T) {
	s, c, direct := start(t)
	c.Must("SET", "s:k", "v")
	s.warm(c, "GET", "s:k")
	c.Must("EXPIRE", "s:k", "100")
	c.Want("v", "GET", "s:k")
	if ttl := direct.Must("TTL", "s:k").Int; ttl < 3600 {
		t.Errorf("TTL %d after a use, want the window again", ttl)
	}
}

func TestPeekingRenewsNothing(t *testing.T) {
	s, c, direct := start(t)
	direct.Must("SET", "s:k", "v", "EX", "100")
	poller := s.connect()
	poller.Must("CLIENT", "NO-TOUCH", "ON")
	for range 3 {
		c.Want("v", "TTI.PEEK", "GET", "s:k")
		poller.Want("v", "GET", "s:k")
	}
	if ttl := direct.Must("TTL", "s:k").Int; ttl > 100 {
		t.Errorf("TTL %d after peeking", ttl)
	}
	c.Want("v", "GET", "s:k")
	if ttl := direct.Must("TTL", "s:k").Int; ttl < 3600 {
		t.Errorf("TTL %d after a use that followed peeking", ttl)
	}
}
