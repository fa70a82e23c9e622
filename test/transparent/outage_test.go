package transparent

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestAnOutageClosesClientsAfterTheRepliesTheyAreOwed(t *testing.T) {
	t.Parallel()
	along(t, directAndRuled, func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		addr := r.to(t, redis.Addr)
		idle, blocked, subscriber := established(t, addr), established(t, addr), connect(t, addr)
		subscriber.Must("SUBSCRIBE", "c")
		blocked.Write(harness.Pipeline("INCR s:n", "BLPOP s:q 0"))
		admin := connect(t, redis.Addr)
		awaitBlocked(t, admin)
		admin.Must("PING") // by now Redis has sent what it owed before

		redis.Kill()
		blocked.Expect("1")
		for _, c := range []*harness.Conn{blocked, subscriber, idle} {
			wantClosed(t, c)
		}
	})
}

func TestWhileRedisIsDownAPipelineFailsAsAWhole(t *testing.T) {
	t.Parallel()
	along(t, slices.Concat(direct, ruled, proxies("recorded", recordRule)), func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		addr := r.to(t, redis.Addr)
		established(t, addr)
		redis.Kill()
		time.Sleep(time.Second) // the backoff reaches its longest

		// At one backoff for each DEL, they would outlast patience.
		for _, commands := range []string{
			strings.Repeat(harness.Pipeline("DEL s:1"), 200), strings.Repeat(harness.Pipeline("GET s:1"), 10_000), harness.Pipeline("SUBSCRIBE c"),
		} {
			c, err := harness.Dial(addr)
			if err == nil {
				c.Timeout = patience
				_ = c.Write(commands) // the connection may close before it has taken all
				var got harness.Reply
				if got, err = c.Read(); err == nil {
					t.Errorf("%.20q: got %q, want a closed connection", commands, got)
				}
				c.Close()
			}
			if errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("%.20q: the connection stays open", commands)
			}
		}
	})
}

func TestAFullRedisIsDialledWithABackoff(t *testing.T) {
	t.Parallel()
	along(t, ruled, func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		network, admin := harness.StartRelay(t, redis.Addr), connect(t, redis.Addr)
		addr := r.to(t, network.Addr)
		established(t, addr)
		admin.Must("CONFIG", "SET", "maxclients", "1")
		network.Cut()

		before, refusals := network.Accepted(), 0
		for end := time.Now().Add(time.Second); time.Now().Before(end) || refusals == 0 && time.Since(end) < patience; {
			got, err := once(addr, "GET", "s:1")
			if got.HasPrefix("ERR max number of clients reached") {
				refusals++
			} else if !hungUp(err) && !t.Failed() {
				t.Errorf("got %q (%v), want Redis's refusal or a closed connection", got, err)
			}
		}
		if dials := network.Accepted() - before; dials > 40 || refusals == 0 {
			t.Errorf("%d dials for %d refusals, want a few dials and some refusals", dials, refusals)
		}
		admin.Must("CONFIG", "SET", "maxclients", "100")
		awaitWritesOn(t, redis.Addr, addr)
	})
}

func TestNotReadyWhileRedisIsLoading(t *testing.T) {
	t.Parallel()
	harness.Need(t, harness.Redis70) // for the setting that makes it answer while it loads so little
	redis := harness.StartRedis(t, "--rdbcompression", "no")
	admin := harness.Connect(t, redis.Addr)
	admin.Must("EVAL", "for i=1,2000 do redis.call('SET',i,string.rep('x',1024)) end", "0")
	admin.Must("SAVE")
	redis.Kill()
	// Not Restart, which waits for the end of loading. That takes a minute here.
	loading, err := harness.Launch(exec.Command(cmp.Or(os.Getenv("REDIS_SERVER"), "redis-server"),
		"--bind", "127.0.0.1", "--port", strconv.Itoa(redis.Port), "--dir", redis.Dir, "--save", "",
		"--key-load-delay", "30000", "--loading-process-events-interval-bytes", "1024"))
	harness.Check(t, err)
	t.Cleanup(loading.Kill)
	await(t, "Redis is loading", func() bool {
		got, _ := once(redis.Addr, "GET", "s:1") // refused until it listens
		return got.HasPrefix("LOADING")
	})

	var sidecars []*harness.Proxy
	for _, r := range ruled {
		p := r.startProxy(t, redis.Addr, "--http", "127.0.0.1:0")
		connect(t, p.Addr).Want("-LOADING", "GET", "s:1")
		sidecars = append(sidecars, p)
	}
	for range 10 { // a first 503 might mean only that it has not looked yet
		for _, p := range sidecars {
			if status := readiness(t, p); status != http.StatusServiceUnavailable {
				t.Fatalf("/readyz gives %d while Redis is loading", status)
			}
		}
		time.Sleep(100 * time.Millisecond)
	}
	loading.Kill()
	harness.Check(t, redis.Restart())
	for _, p := range sidecars {
		await(t, "the proxy is ready", func() bool { return readiness(t, p) == http.StatusOK })
	}
}

func readiness(t *testing.T, p *harness.Proxy) int {
	t.Helper()
	status, _ := p.Get(t, "/readyz")
	return status
}

func TestLosingAnIdleConnectionCausesNoRenewals(t *testing.T) {
	t.Parallel()
	along(t, proxies("ruled", "s:* idle=30m"), func(t *testing.T, r route) {
		const keys = 200
		redis := harness.StartRedis(t)
		c, admin := connect(t, r.to(t, redis.Addr)), connect(t, redis.Addr)
		var reads []string
		for i := range keys {
			admin.Must("SET", fmt.Sprint("s:", i), "v", "EX", "600")
			reads = append(reads, fmt.Sprint("GET s:", i))
		}
		admin.Must("CONFIG", "SET", "timeout", "1")
		readAll := func() (renewals int64) {
			c.Write(harness.Pipeline(reads...))
			c.Expect(slices.Repeat([]string{"v"}, keys)...)
			return admin.Calls("pexpire")
		}
		await(t, "each key is renewed", func() bool { return readAll() >= keys })
		for end := time.Now().Add(3500 * time.Millisecond); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
			if renewals := readAll(); renewals != keys {
				t.Fatalf("%d renewals of %d keys that are well within their slack", renewals, keys)
			}
		}
	})
}
