package faults

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// linked is a sidecar that reaches one Redis through a relay.
type linked struct {
	*harness.Proxy
	redis  *harness.Redis
	link   *harness.Relay
	direct *harness.Conn
}

func startLinked(t *testing.T, mode harness.Mode, args ...string) linked {
	t.Helper()
	redis := harness.StartDebugRedis(t)
	link := harness.StartRelay(t, redis.Addr)
	return linked{startSidecar(t, mode, link.Addr, args...), redis, link, harness.Connect(t, redis.Addr)}
}

func TestStartsWithoutItsUpstream(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		redis := harness.StartRedis(t)
		redis.Kill()
		p := startSidecar(t, mode, redis.URL())
		for _, command := range []string{"GET s:k", "MGET s:k plain", "HGETALL s:k", "EXISTS s:k", "SET s:k v", "BLPOP q 1", "WATCH s:k"} {
			c := harness.Connect(t, p.Addr)
			c.Write(harness.Pipeline(command))
			wantFailure(t, c)
		}
		wantMessage(t, p, "refused")

		harness.Check(t, redis.Restart())
		awaitAnswer(t, p.Addr, "nil", "GET", "s:k") // the refused SET was not kept for later
	})
}

func TestReconnectsWithBackoff(t *testing.T) {
	t.Parallel()
	s := startLinked(t, harness.ModeProxy)
	awaitAnswer(t, s.Addr, "OK", "SET", "s:k", "v")
	s.redis.Kill()
	began, before, commands := time.Now(), s.link.Accepted(), 0
	for ; time.Since(began) < 2*time.Second; commands++ {
		if got := try(s.Addr, "GET", "s:k"); !strings.HasPrefix(got, "-") {
			t.Fatalf("got %q without an upstream", got)
		}
		time.Sleep(time.Millisecond)
	}
	if dials, limit := s.link.Accepted()-before, int(50*time.Since(began).Seconds()); dials > limit {
		t.Errorf("%d dials for %d commands, want at most %d", dials, commands, limit)
	}
}

func TestFollowsAnUpstreamThatMoved(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		s := startLinked(t, mode, "--rule", "s:* idle=1h slack=10m")
		awaitAnswer(t, s.Addr, "OK", "SET", "s:k", "v")
		awaitAnswer(t, s.Addr, "v", "GET", "s:k")

		// The new Redis missed the last renewal, so the sidecar must forget having sent it.
		next := harness.Connect(t, harness.StartRedis(t).Addr)
		next.Must("SET", "s:k", "moved", "EX", "100")
		s.link.SetTarget(next.Socket.RemoteAddr().String())
		s.link.Cut()
		harness.Eventually(t, "the new Redis answers", func() bool { return try(s.Addr, "GET", "s:k") == "moved" })
		wantRenewed(t, next.Must("TTL", "s:k"))
	})
}

func TestASilentLinkIsDetectedAndReplaced(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		s := startLinked(t, mode, "--upstream-timeout", "1s")
		s.direct.Must("SET", "s:k", "v")
		awaitAnswer(t, s.Addr, "PONG", "PING")
		c := harness.Connect(t, s.Addr)
		c.Want("0", "EXISTS", "plain")

		s.link.Silence()
		c.Send("GET", "s:k")
		wantFailure(t, c)

		// The old links stay open and silent, and only new ones work.
		s.link.Resume()
		awaitAnswer(t, s.Addr, "v", "GET", "s:k")
		s.link.SilenceLinks(harness.AllLinks)
		awaitAnswer(t, s.Addr, "OK", "SET", "s:k", "w")
	})
}

// These clients send nothing, so only the proxy's own probing can find the link dead.
func TestWaitingClientsLearnOfASilentLink(t *testing.T) {
	t.Parallel()
	s := startLinked(t, harness.ModeProxy, "--upstream-timeout", "1s")
	awaitAnswer(t, s.Addr, "PONG", "PING")
	subscriber, blocked := harness.Connect(t, s.Addr), harness.Connect(t, s.Addr)
	subscriber.Must("SUBSCRIBE", "news")
	blocked.Send("BLPOP", "q", "0")
	awaitBlocked(t, s.redis)

	s.link.Silence()
	wantClosed(t, "the subscriber", subscriber)
	wantFailure(t, blocked)
}

func TestAWriteOfUnknownOutcomeIsNotSentAgain(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		redis := harness.StartRedis(t)
		link := harness.StartRelay(t, redis.Addr)
		link.SetFilter(func(r harness.Reply) string {
			if strings.Contains(r.Raw, ":1001\r\n") { // the write's reply never arrives
				return ""
			}
			return r.Raw
		})
		p, direct := startSidecar(t, mode, link.Addr), harness.Connect(t, redis.Addr)

		for key, write := range map[string][]string{
			"plain":    {"INCR plain"},
			"s:ruled":  {"INCR s:ruled"},
			"s:script": {"EVAL return(redis.call('INCR',KEYS[1])) 1 s:script"},
			"s:multi":  {"MULTI", "INCR s:multi", "EXEC"},
		} {
			awaitAnswer(t, p.Addr, "OK", "SET", key, "1000")
			c := harness.Connect(t, p.Addr)
			for _, command := range write[:len(write)-1] {
				c.Must(strings.Fields(command)...)
			}
			c.Write(harness.Pipeline(write[len(write)-1]))
			harness.Eventually(t, "Redis runs the write", func() bool { return direct.Must("GET", key).Text != "1000" })
			link.Cut()
			wantFailure(t, c)
			awaitAnswer(t, p.Addr, "1001", "GET", key)
		}
		direct.Want("[1001 1001 1001 1001]", "MGET", "plain", "s:ruled", "s:script", "s:multi")
	})
}

func TestEveryClientOfACutConnectionIsDisconnected(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		s := startLinked(t, mode)
		stateful := map[string]*harness.Conn{}
		for _, command := range []string{"WATCH s:k", "MULTI", "SUBSCRIBE news", "PSUBSCRIBE n*", "CLIENT TRACKING on", "MONITOR"} {
			stateful[command] = harness.Connect(t, s.Addr)
			stateful[command].Must("HELLO", "3")
			stateful[command].Must(strings.Fields(command)...)
		}
		stateful["MULTI"].Want("QUEUED", "SET", "s:k", "v")
		plain := harness.Connect(t, s.Addr)
		plain.Write(harness.Pipeline("SELECT 3", "CLIENT SETNAME app", "SET s:k three"))
		plain.Expect("OK", "OK", "OK")

		s.link.Cut()
		for command, c := range stateful {
			wantClosed(t, "after "+command, c)
		}
		wantClosed(t, "an idle client", plain)
		awaitAnswer(t, s.Addr, "nil", "GET", "s:k") // the transaction has not run
	})
}

func TestLateRepliesReachNobodyElse(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		s := startLinked(t, mode, "--upstream-timeout", "300ms")
		keys := make([]string, 8)
		for i := range keys {
			keys[i] = "s:" + strconv.Itoa(i)
			s.direct.Must("SET", keys[i], keys[i])
		}
		awaitAnswer(t, s.Addr, "PONG", "PING")
		slow := harness.Connect(t, s.Addr)
		slow.Send("DEBUG", "SLEEP", "1")

		done := make(chan string)
		for _, key := range keys {
			go func() {
				for end := time.Now().Add(1500 * time.Millisecond); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
					if got := try(s.Addr, "GET", key); got != key && !strings.HasPrefix(got, "-") {
						done <- "GET " + key + " gave " + got
						return
					}
				}
				done <- ""
			}()
		}
		for range keys {
			if wrong := <-done; wrong != "" {
				t.Error(wrong)
			}
		}
		wantFailure(t, slow)
		awaitAnswer(t, s.Addr, keys[0], "GET", keys[0])
	})
}

func TestGarbageFromUpstreamIsNotPassedOn(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		redis := harness.StartRedis(t)
		link := harness.StartRelay(t, redis.Addr)
		link.SetFilter(func(r harness.Reply) string {
			if garbage, ok := strings.CutPrefix(r.Text, "garbage "); ok {
				return garbage
			}
			return r.Raw
		})
		p, direct := startSidecar(t, mode, link.Addr, "--upstream-timeout", "500ms"), harness.Connect(t, redis.Addr)
		for _, garbage := range []string{"HTTP/1.1 400 Bad Request\r\n", "$9223372036854775807\r\n", "$-7\r\n", "*x\r\n", "$100\r\ncut short"} {
			direct.Must("SET", "s:bad", "garbage "+garbage)
			awaitAnswer(t, p.Addr, "OK", "SET", "s:good", "v")
			t.Logf("%q", garbage)
			c := harness.Connect(t, p.Addr)
			c.Send("GET", "s:bad")
			wantFailure(t, c)
			awaitAnswer(t, p.Addr, "v", "GET", "s:good")
		}
	})
}

// The proxy may send a stalled read over another link. Its renewal must not be left behind.
func TestAReadIsNotAnsweredWithoutItsRenewal(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		s := startLinked(t, mode, "--upstream-timeout", "2s")
		s.direct.Must("MSET", "s:first", "v", "s:k", "v")
		s.direct.Must("EXPIRE", "s:k", "100")
		awaitAnswer(t, s.Addr, "v", "GET", "s:first")
		c := harness.Connect(t, s.Addr)
		c.Want("v", "GET", "s:first")

		s.link.SilenceLinks(harness.AllLinks)
		if got, err := c.Client.Do("GET", "s:k"); err == nil && !got.IsError() {
			wantRenewed(t, s.direct.Must("TTL", "s:k"))
		}
	})
}
