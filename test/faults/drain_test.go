package faults

import (
	"net/http"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func httpStatus(t *testing.T, p *harness.Proxy, path string) int {
	t.Helper()
	status, _ := p.Get(t, path)
	return status
}

func awaitNoListener(t *testing.T, p *harness.Proxy) {
	t.Helper()
	harness.Eventually(t, "the listener closes", func() bool { return strings.Contains(try(p.Addr, "QUIT"), "refused") })
}

func wantCleanExit(t *testing.T, p *harness.Proxy) {
	t.Helper()
	if code := p.Wait(); code != 0 {
		t.Errorf("exit code %d, want 0", code)
	}
}

// countUp increments key, depth commands at a time, until the connection closes. It
// returns how many were acknowledged.
func countUp(t *testing.T, c *harness.Client, key string, depth int) (acknowledged int64) {
	defer c.Close()
	for c.Write(strings.Repeat(harness.Encode("INCR", key), depth)) == nil {
		for range depth {
			reply, err := c.Read()
			if err != nil {
				return acknowledged
			}
			if acknowledged++; reply.Int != acknowledged {
				t.Errorf("INCR number %d of %s: got %q", acknowledged, key, reply)
				return acknowledged
			}
		}
	}
	return acknowledged
}

// A command counts as accepted if it reached Redis: the client must then get its reply.
func TestStoppingUnderLoadFailsNoAcceptedCommand(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		s := startLinked(t, mode, "--shutdown-timeout", "25s", "--upstream-timeout", "25s")
		s.link.SetDelay(5 * time.Millisecond)
		keys, acknowledged := make([]string, 16), make([]int64, 16)
		var running sync.WaitGroup
		for i := range keys {
			keys[i] = "s:" + strconv.Itoa(i)
			c := harness.Connect(t, s.Addr)
			running.Go(func() { acknowledged[i] = countUp(t, c.Client, keys[i], 1+i%4*20) })
		}
		idle := harness.Connect(t, s.Addr)
		idle.Want("PONG", "PING")
		harness.Eventually(t, "every client is busy", func() bool { return s.direct.Must("DBSIZE").Int == int64(len(keys)) })

		began := time.Now()
		s.Signal(syscall.SIGTERM)
		wantCleanExit(t, s.Proxy)
		running.Wait()
		if took := time.Since(began); took > generous {
			t.Errorf("busy or idle clients held up the exit for %v", took)
		}
		for i, key := range keys {
			s.direct.Want(strconv.FormatInt(acknowledged[i], 10), "GET", key)
		}
	})
}

func TestALargeReplyIsDeliveredBeforeExit(t *testing.T) {
	t.Parallel()
	s := startLinked(t, harness.ModeProxy, "--shutdown-timeout", "25s")
	value := strings.Repeat("x", 16<<20)
	s.direct.Must("SET", "big", value)
	c := harness.Connect(t, s.Addr)
	c.Send("GET", "big")
	harness.Eventually(t, "Redis runs the read", func() bool { return s.direct.Calls("get") > 0 })

	s.Signal(syscall.SIGTERM)
	awaitNoListener(t, s.Proxy)
	c.Expect(value)
	wantCleanExit(t, s.Proxy)
}

func TestATransactionUnderWayMayFinish(t *testing.T) {
	t.Parallel()
	s := startLinked(t, harness.ModeProxy, "--shutdown-timeout", "25s")
	c := harness.Connect(t, s.Addr)
	c.Write(harness.Pipeline("MULTI", "INCR s:n"))
	c.Expect("OK", "QUEUED")
	s.Signal(syscall.SIGTERM)
	awaitNoListener(t, s.Proxy)
	c.Want("[1]", "EXEC")
	wantCleanExit(t, s.Proxy)
}

func TestShutdownDelayServesOnUntilASecondSignal(t *testing.T) {
	t.Parallel()
	for _, second := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		s := startLinked(t, harness.ModeProxy, "--shutdown-delay", "5m", "--http", "127.0.0.1:0")
		harness.Eventually(t, "ready", func() bool { return httpStatus(t, s.Proxy, "/readyz") == http.StatusOK })
		s.Signal(syscall.SIGTERM)
		harness.Eventually(t, "not ready", func() bool { return httpStatus(t, s.Proxy, "/readyz") == http.StatusServiceUnavailable })
		if status := httpStatus(t, s.Proxy, "/healthz"); status != http.StatusOK {
			t.Errorf("/healthz answers %d during the delay", status)
		}
		c := harness.Connect(t, s.Addr)
		c.Want("OK", "SET", "s:k", "v")
		c.Send("BLPOP", "q", "0")
		awaitBlocked(t, s.redis)

		s.Signal(second)
		wantClosed(t, "after a second signal", c)
		harness.Eventually(t, "the process ends", s.Exited)
	}
}

func TestShutdownDelayEndsByItself(t *testing.T) {
	t.Parallel()
	const delay = 500 * time.Millisecond
	s := startLinked(t, harness.ModeProxy, "--shutdown-delay", delay.String())
	awaitAnswer(t, s.Addr, "PONG", "PING")
	began := time.Now()
	s.Signal(syscall.SIGTERM)
	wantCleanExit(t, s.Proxy)
	if took := time.Since(began); took < delay {
		t.Errorf("exited after %v", took)
	}
}

func TestShutdownTimeoutBoundsTheWait(t *testing.T) {
	t.Parallel()
	s := startLinked(t, harness.ModeProxy, "--shutdown-timeout", "300ms", "--upstream-timeout", "5m")
	stuck, blocked := harness.Connect(t, s.Addr), harness.Connect(t, s.Addr)
	stuck.Want("OK", "SET", "s:k", "v")
	blocked.Send("BLPOP", "q", "0")
	awaitBlocked(t, s.redis)
	s.link.Silence()
	stuck.Send("GET", "s:k")

	s.Signal(syscall.SIGTERM)
	wantFailure(t, stuck)
	wantFailure(t, blocked)
	wantCleanExit(t, s.Proxy)
}
