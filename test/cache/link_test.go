package cache

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestALostLinkDropsEveryCopy(t *testing.T) {
	s, c, direct := start(t)
	run(t, direct, "MSET s:a old s:b old")
	s.warm(c, "GET", "s:a")
	s.warm(c, "GET", "s:b")

	s.link.SilenceLinks(isTracked)
	direct.Must("DEL", "s:a") // its invalidation is lost with the link
	if s.link.CutLinks(isTracked) == 0 {
		t.Fatal("found no tracked link")
	}
	wantSoon(t, c, "nil", "GET", "s:a")
	if keys := c.InfoInt("tti_cache_keys"); keys != 0 {
		t.Errorf("%d copies outlived their link", keys)
	}

	s.warm(c, "GET", "s:b")
	direct.Must("DEL", "s:b")
	wantSoon(t, c, "nil", "GET", "s:b")
}

func TestASilentLinkStopsLocalAnswers(t *testing.T) {
	const maxStale = 300 * time.Millisecond
	for name, silence := range map[string]func(*harness.Relay){
		"every link":       (*harness.Relay).Silence,
		"the tracked link": func(link *harness.Relay) { link.SilenceLinks(isTracked) },
	} {
		t.Run(name, func(t *testing.T) {
			s, c, direct := start(t, "--cache-max-stale", maxStale.String(), "--upstream-timeout", "1s")
			run(t, direct, "MSET s:gone v s:kept v")
			s.warm(c, "GET", "s:gone")
			s.warm(c, "GET", "s:kept")
			silence(s.link)
			direct.Must("DEL", "s:gone")
			time.Sleep(maxStale)

			for key, want := range map[string]string{"s:gone": "nil", "s:kept": "v"} {
				if got, err := s.connect().Client.Do("GET", key); err == nil && !got.IsError() && got.String() != want {
					t.Errorf("%s: got %q, want %q or an error", key, got, want)
				}
			}
			s.link.Resume()
			c = s.connect()
			wantSoon(t, c, "v", "GET", "s:kept")
			s.warm(c, "GET", "s:kept")
		})
	}
}

// A sidecar that was frozen must judge its copies by the time that has passed, even
// if an old heartbeat's answer is waiting in its socket.
func TestAFrozenSidecarDistrustsItsCopies(t *testing.T) {
	const maxStale = 400 * time.Millisecond
	s, c, direct := start(t, "--cache-max-stale", maxStale.String(), "--upstream-timeout", "2s")
	direct.Must("SET", "s:k", "v")
	s.link.SetDelay(maxStale / 8)
	s.warm(c, "GET", "s:k")

	s.Pause()
	time.Sleep(maxStale / 4)
	s.link.Silence()
	direct.Must("DEL", "s:k")
	time.Sleep(maxStale)
	c.Send("GET", "s:k")
	s.Resume()
	if got, err := c.Client.Read(); err == nil && !got.IsError() {
		t.Errorf("got %q with Redis out of reach, want an error", got)
	}
}

func TestAnIdleHealthyLinkKeepsCopies(t *testing.T) {
	t.Parallel()
	const maxStale = 3 * time.Second
	redis := harness.StartRedis(t)
	link, direct := harness.StartRelay(t, redis.Addr), harness.Connect(t, redis.Addr)
	var mu sync.Mutex
	var replies []time.Time
	link.SetFilter(func(r harness.Reply) string {
		mu.Lock()
		defer mu.Unlock()
		replies = append(replies, time.Now())
		return r.Raw
	})
	s := startSidecarOn(t, link, "--cache-max-stale", maxStale.String())
	c := s.connect()
	direct.Must("SET", "s:k", "v")
	began := time.Now()
	c.Want("v", "GET", "s:k")
	filled := time.Now()

	// While no client speaks, each reply is to a heartbeat. One is sent only after the
	// last was answered, so of three in a row the second is known to have counted, and
	// to be younger than the first one's reply.
	var provenAlive time.Time
	harness.Eventually(t, "heartbeats for longer than cache-max-stale", func() bool {
		mu.Lock()
		defer mu.Unlock()
		provenAlive = replies[max(0, len(replies)-3)]
		return provenAlive.After(filled) && replies[len(replies)-1].Sub(filled) > maxStale
	})
	c.Want("v", "GET", "s:k")
	inTime := time.Since(provenAlive) < maxStale && time.Since(began) < copyLife

	switch fetches := direct.Calls("get"); {
	case fetches == 1:
	case inTime:
		t.Errorf("Redis served %d reads, want only the first", fetches)
	default:
		t.Skip("the machine stalled for so long that the sidecar was right to distrust its copy")
	}
}

func TestCopiesDoNotSurviveRedisLosingItsData(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	s := startSidecar(t, redis)
	c := s.connect()
	c.Must("SET", "s:k", "v")
	s.warm(c, "GET", "s:k")
	harness.Check(t, redis.Restart())
	wantSoon(t, s.connect(), "nil", "GET", "s:k")
}

func TestWithoutTrackingItServesAsAProxy(t *testing.T) {
	forbid := "-client|tracking"
	if !harness.Has(t, harness.Subcommands) {
		forbid = "-client"
	}
	for name, args := range map[string][]string{
		"forbidden":    {"--user", "default", "on", "nopass", "~*", "&*", "+@all", forbid},
		"no CLIENT":    {"--rename-command", "CLIENT", ""},
		"before RESP3": {"--rename-command", "HELLO", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := harness.StartRedis(t, args...)
			s := startSidecar(t, redis)
			c, direct := s.connect(), harness.Connect(t, redis.Addr)
			for range 20 {
				direct.Must("SET", "s:k", "v")
				for range 3 {
					c.Want("v", "GET", "s:k")
				}
				direct.Must("DEL", "s:k")
				c.Want("nil", "GET", "s:k")
			}
			direct.Must("SET", "s:fresh", "v")
			c.Want("v", "GET", "s:fresh")
			if ttl, hits := direct.Must("TTL", "s:fresh").Int, s.hits(); ttl < 3600 || hits != 0 {
				t.Errorf("TTL %d and %d local answers, want a renewal and none", ttl, hits)
			}

			s.Stop()
			warnings := 0
			for line := range strings.Lines(strings.ToLower(s.Logs())) {
				loud := strings.Contains(line, `"warn"`) || strings.Contains(line, `"error"`)
				if loud && strings.Contains(line, "tracking") {
					warnings++
				}
			}
			if warnings != 1 {
				t.Errorf("%d warnings about tracking, want 1", warnings)
			}
		})
	}
}
