// Package faults checks from outside what an application sees when Redis, the
// network or the sidecar itself fails.
package faults

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const hourRule = "s:* idle=1h"

// generous is far more than anything prompt takes, and well short of any long timeout in a test.
const generous = 10 * time.Second

func inBothModes(t *testing.T, test func(*testing.T, harness.Mode)) {
	t.Parallel()
	for _, mode := range harness.UpstreamModes {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			test(t, mode)
		})
	}
}

func startSidecar(t *testing.T, mode harness.Mode, upstream string, args ...string) *harness.Proxy {
	t.Helper()
	return harness.StartProxy(t, mode.Args(upstream, slices.Concat(args, harness.Rules(hourRule))...)...)
}

// try runs one command on a new connection. A closed connection reads as an error reply.
func try(addr string, args ...string) string {
	c, err := harness.Dial(addr)
	if err != nil {
		return "-" + err.Error()
	}
	defer c.Close()
	reply, err := c.Do(args...)
	if err != nil {
		return "-" + err.Error()
	}
	return reply.String()
}

// awaitAnswer repeats a command for as long as it fails. The first answer must be want.
func awaitAnswer(t *testing.T, addr, want string, args ...string) {
	t.Helper()
	var got string
	harness.Poll(func() bool {
		got = try(addr, args...)
		return !strings.HasPrefix(got, "-")
	})
	if got != want {
		t.Fatalf("%q: got %q, want %q", args, got, want)
	}
}

// awaitWritesOn waits until a write of key through the proxy lands on node.
func awaitWritesOn(t *testing.T, node *harness.Node, addr, key string) {
	t.Helper()
	var reply string
	landed := harness.Poll(func() bool {
		value := time.Now().String()
		if reply = try(addr, "SET", key, value); reply != "OK" {
			return false
		}
		got, err := node.Do("GET", key)
		return err == nil && got.Text == value
	})
	if !landed {
		logs := node.Logs()
		t.Fatalf("writes get %q and do not reach %s, whose log ends:\n%s", reply, node.PublicAddr(), logs[max(0, len(logs)-3000):])
	}
}

// wantFailure reads one reply, which must be an error or a closed connection.
func wantFailure(t *testing.T, c *harness.Conn) {
	t.Helper()
	began := time.Now()
	if got, err := c.Client.Read(); err == nil && !got.IsError() {
		t.Fatalf("got %q, want an error or a closed connection", got)
	}
	if took := time.Since(began); took > generous {
		t.Fatalf("the failure was reported only after %v", took)
	}
}

func wantClosed(t *testing.T, who string, c *harness.Conn) {
	t.Helper()
	c.Timeout = generous
	if _, err := c.Drain(); err != nil {
		t.Errorf("%s: %v", who, err)
	}
}

func wantRenewed(t *testing.T, ttl harness.Reply) {
	t.Helper()
	if ttl.Int < 3500 {
		t.Errorf("TTL %s, want the window of an hour", ttl)
	}
}

func wantMessage(t *testing.T, p *harness.Proxy, word string) {
	t.Helper()
	harness.Eventually(t, "an error or a log line about "+word, func() bool {
		got := try(p.Addr, "GET", "s:k")
		if !strings.HasPrefix(got, "-") {
			t.Fatalf("got %q, want an error", got)
		}
		said := got
		for line := range strings.Lines(p.Logs()) {
			if !strings.Contains(line, `"info"`) { // those repeat the URL
				said += line
			}
		}
		return strings.Contains(strings.ToLower(said), word)
	})
}

func awaitBlocked(t *testing.T, redis *harness.Redis) {
	t.Helper()
	direct := harness.Connect(t, redis.Addr)
	harness.Eventually(t, "a client blocks", func() bool { return direct.InfoInt("blocked_clients") > 0 })
}

// on runs a command directly on a node.
func on(t *testing.T, node *harness.Node, args ...string) harness.Reply {
	t.Helper()
	reply, err := node.Do(args...)
	harness.Check(t, err)
	return reply
}
