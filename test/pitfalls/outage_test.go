package pitfalls

import (
	"errors"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// attempt runs a command on a new connection. An outage must show as an error or a
// closed connection, which is ok == false; silence fails the test.
func attempt(t *testing.T, addr string, args ...string) (reply harness.Reply, ok bool) {
	t.Helper()
	c := harness.Connect(t, addr).Client
	defer c.Close()
	reply, err := c.Do(args...)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("%s got no answer", args[0])
	}
	return reply, err == nil && !reply.IsError()
}

func wantOutage(t *testing.T, addr string) {
	t.Helper()
	if reply, ok := attempt(t, addr, "GET", "s:k"); ok {
		t.Fatalf("got %q with no upstream, want an error", reply.Raw)
	}
}

// awaitValue waits for the outage to end. No null may come first.
func awaitValue(t *testing.T, addr, want string) {
	t.Helper()
	harness.Eventually(t, "the proxy serves again", func() bool {
		reply, ok := attempt(t, addr, "GET", "s:k")
		if ok && reply.String() != want {
			t.Fatalf("got %s, want %s", reply, want)
		}
		return ok
	})
}

// relayed is a proxy that reaches a Redis holding s:k through a relay.
type relayed struct {
	*harness.Proxy
	redis *harness.Redis
	relay *harness.Relay
}

func startHolding(t *testing.T, value string) *harness.Redis {
	redis := harness.StartRedis(t)
	harness.Connect(t, redis.Addr).Must("SET", "s:k", value)
	return redis
}

func onRelays(t *testing.T, test func(*testing.T, relayed)) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		r := relayed{redis: startHolding(t, "v")}
		r.relay = harness.StartRelay(t, r.redis.Addr)
		r.Proxy = harness.StartProxy(t, b.Mode().Args(r.relay.Addr, append(rules, "--upstream-timeout", "500ms")...)...)
		awaitValue(t, r.Addr, "v")
		test(t, r)
	})
}

func TestUpstreamVanishesWithoutClosing(t *testing.T) {
	onRelays(t, func(t *testing.T, r relayed) {
		r.relay.Silence()
		wantOutage(t, r.Addr)
		wantOutage(t, r.Addr)
		r.relay.Resume()
		awaitValue(t, r.Addr, "v")
	})
}

func TestUpstreamMoves(t *testing.T) {
	onRelays(t, func(t *testing.T, r relayed) {
		r.redis.Kill()
		wantOutage(t, r.Addr)
		r.relay.SetTarget(startHolding(t, "moved").Addr)
		awaitValue(t, r.Addr, "moved")
	})
}

// A managed Redis keeps its name through a failover, and its old connections too.
func TestPrimaryIsDemoted(t *testing.T) {
	onRelays(t, func(t *testing.T, r relayed) {
		promoted := startHolding(t, "v")
		r.relay.SetTarget(promoted.Addr)
		harness.Connect(t, r.redis.Addr).Must("REPLICAOF", "127.0.0.1", strconv.Itoa(promoted.Port))
		harness.Eventually(t, "a write succeeds", func() bool {
			_, ok := attempt(t, r.Addr, "SET", "s:k", "new")
			return ok
		})
		harness.Connect(t, promoted.Addr).Want("new", "GET", "s:k")
	})
}

func TestUpstreamIsNotThereYet(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		redis := startHolding(t, "v")
		harness.Connect(t, redis.Addr).Must("SAVE")
		redis.Kill()
		proxy := harness.StartProxy(t, b.Mode().Args(redis.URL(), rules...)...)
		wantOutage(t, proxy.Addr)
		harness.Check(t, redis.Restart())
		awaitValue(t, proxy.Addr, "v")
		if ttl := harness.Connect(t, redis.Addr).Must("TTL", "s:k").Int; ttl < 0 {
			t.Errorf("the first read left TTL %d", ttl)
		}
	})
}

func TestSlowScriptMixesUpNoReplies(t *testing.T) {
	onRelays(t, func(t *testing.T, r relayed) {
		direct := harness.Connect(t, r.redis.Addr)
		direct.Must("CONFIG", "SET", "lua-time-limit", "1200")
		var stop atomic.Bool
		var readers sync.WaitGroup
		defer readers.Wait()
		defer stop.Store(true)
		var served [4]atomic.Int64
		for i := range served {
			key := "s:" + strconv.Itoa(i)
			direct.Must("SET", key, key)
			readers.Go(func() { readOwnKey(t, r.Addr, key, &stop, &served[i]) })
		}

		harness.Eventually(t, "the script starts, and is killed past the proxy's timeout", func() bool {
			if reply, ok := attempt(t, r.Addr, "EVAL", "while true do end", "0"); ok {
				t.Fatalf("the endless script returned %s", reply)
			}
			return !direct.Do("SCRIPT", "KILL").IsError()
		})
		for i := range served {
			before := served[i].Load()
			harness.Eventually(t, "reads resume", func() bool { return served[i].Load() > before+10 })
		}
	})
}

// readOwnKey reads a key whose value is its name, reconnecting as an application would.
func readOwnKey(t *testing.T, addr, key string, stop *atomic.Bool, served *atomic.Int64) {
	for !stop.Load() {
		c, err := harness.Dial(addr)
		for err == nil && !stop.Load() {
			var reply harness.Reply
			if reply, err = c.Do("GET", key); err == nil && !reply.IsError() {
				if reply.Text != key {
					t.Errorf("GET %s got %q", key, reply.Raw)
				}
				served.Add(1)
			} else if strings.Contains(reply.Text, "Script killed") {
				t.Errorf("GET %s got the script's reply", key)
			}
			time.Sleep(2 * time.Millisecond)
		}
		if c != nil {
			c.Close()
		}
	}
}

func TestSIGTERMFinishesWhatIsInFlight(t *testing.T) {
	const delay = time.Second
	onSites(t, func(t *testing.T, s *site) {
		s.c.Must("SET", "s:k", "v")
		s.direct.Must("CLIENT", "PAUSE", "3600000", "WRITE")
		s.c.Send("SET", "s:k", "last")
		s.awaitBlocked(1)

		signalled := time.Now()
		s.Signal(syscall.SIGTERM)
		harness.Eventually(t, "the listener closes", func() bool {
			socket, err := net.Dial("tcp", s.Addr)
			return err != nil || socket.Close() != nil
		})
		if early := delay - time.Since(signalled); early > 0 {
			t.Errorf("it stopped accepting %v early", early)
		}

		s.direct.Must("CLIENT", "UNPAUSE")
		s.c.Expect("OK")
		if code := s.Wait(); code != 0 {
			t.Errorf("exit code %d", code)
		}
	}, append(noHurry, "--shutdown-delay", delay.String(), "--shutdown-timeout", "1m")...)
}
