// Package cache checks cache mode from outside: what is answered locally, and that
// no answer is older than the contract allows.
package cache

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// With this rule and a long cache-max-stale, no renewal or heartbeat falls due in a
// test, so only an invalidation can explain a fresh answer.
const quietRule = "s:* idle=1h slack=10m"

// invalidationLimit is generous, yet well short of the 30 s after which any cached reply lapses.
const invalidationLimit = 10 * time.Second

// sidecar is ttiproxy in cache mode, with a relay as its network.
type sidecar struct {
	*harness.Proxy
	t     *testing.T
	link  *harness.Relay
	stats *harness.Conn
	timed bool // a pause of the machine can make a renewal due, or the local cache too stale
}

var shortTimes = regexp.MustCompile(`--cache-max-stale|slack=\d+ms`)

// startSidecar puts quietRule after any rules in args.
func startSidecar(t *testing.T, redis *harness.Redis, args ...string) *sidecar {
	t.Helper()
	return startSidecarOn(t, harness.StartRelay(t, redis.Addr), args...)
}

func startSidecarOn(t *testing.T, link *harness.Relay, args ...string) *sidecar {
	t.Helper()
	timed := slices.ContainsFunc(args, shortTimes.MatchString)
	args = append(slices.Clone(args), "--rule", quietRule)
	for _, flag := range []string{"--cache-max-stale", "--upstream-timeout"} {
		if !slices.Contains(args, flag) {
			args = append(args, flag, "1m")
		}
	}
	p := harness.StartProxy(t, harness.ModeCache.Args(link.Addr, args...)...)
	return &sidecar{Proxy: p, t: t, link: link, stats: harness.Connect(t, p.Addr), timed: timed}
}

// start gives a test the usual set-up: a sidecar, a client of it, and a client of Redis.
func start(t *testing.T, args ...string) (s *sidecar, client, direct *harness.Conn) {
	t.Helper()
	t.Parallel()
	redis := harness.StartRedis(t)
	s = startSidecar(t, redis, args...)
	return s, s.connect(), harness.Connect(t, redis.Addr)
}

func (s *sidecar) connect() *harness.Conn { return harness.Connect(s.t, s.Addr) }

func (s *sidecar) hits() int64 { return s.stats.InfoInt("tti_cache_hits") }

// maxFills is how many reads may go to Redis before one is answered locally. One is the
// rule. It takes a second if the first finds that the TTL was changed elsewhere, which makes
// a renewal due, and a third if the invalidation of an earlier flush, or one on another
// tracked connection, is still on its way.
const maxFills = 3

// warm repeats a read until it is answered locally, and returns that answer.
func (s *sidecar) warm(c *harness.Conn, read ...string) (reply harness.Reply) {
	s.t.Helper()
	local := func() bool {
		before := s.hits()
		reply = c.Must(read...)
		return s.hits() > before
	}
	if s.timed { // any number of reads may rightly miss
		harness.Eventually(s.t, "a local answer to "+strings.Join(read, " "), func() bool {
			for range maxFills { // back to back, since the pause between tries may outlast the slack
				c.Must(read...)
			}
			return local()
		})
		return reply
	}
	for fills := 0; !local(); fills++ {
		if fills == maxFills {
			s.t.Fatalf("%q: no local answer after %d fills", read, maxFills)
		}
		c.Must("PING") // a fill answers before its PTTL lets the reply be cached, and this after
	}
	return reply
}

// wantSoon repeats a read until an invalidation has changed its answer to want.
func wantSoon(t *testing.T, c *harness.Conn, want string, read ...string) {
	t.Helper()
	for deadline := time.Now().Add(invalidationLimit); ; time.Sleep(2 * time.Millisecond) {
		got := c.Do(read...).String()
		if got == want {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%q: still %.80q after %v, want %q", read, got, invalidationLimit, want)
		}
	}
}

// withoutInvalidations switches invalidation off, which the product has no setting for.
func withoutInvalidations(r harness.Reply) string {
	if r.Kind == '>' && r.Elems[0].Text == "invalidate" {
		return ""
	}
	return r.Raw
}

func isTracked(opening []byte) bool {
	return bytes.Contains(bytes.ToUpper(opening), []byte("TRACKING"))
}

// run sends commands in one write, and fails on any error reply.
func run(t *testing.T, c *harness.Conn, commands ...string) {
	t.Helper()
	c.Write(harness.Pipeline(commands...))
	for _, command := range commands {
		if reply := c.Read(); reply.IsError() {
			t.Fatalf("%.80s: %s", command, reply)
		}
	}
}
