package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

func serverConfig(t testing.TB, mode Mode, upstream string, rules ...string) Config {
	cfg := DefaultConfig(mode)
	if cfg.Listen = []string{"127.0.0.1:0"}; mode != ModeStandalone {
		cfg.Upstream.URL.Value = upstream
	}
	for _, text := range rules {
		rule, err := ttipolicy.ParseRule(text)
		harness.Check(t, err)
		cfg.Rules = append(cfg.Rules, rule)
	}
	return cfg
}

// serve runs a server in this process, whose wall clock is wrong by skew.
func serve(t testing.TB, cfg Config, skew time.Duration) (*Server, *harness.Conn) {
	s, err := start(cfg, skew)
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, s.Shutdown(context.Background())) })
	return s, harness.Connect(t, s.Addrs()[0].String())
}

var modes = []Mode{ModeProxy, ModeCache, ModeStandalone}

func TestShutdownLeavesNoGoroutineOrConnection(t *testing.T) {
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	for _, mode := range modes {
		s, c := serve(t, serverConfig(t, mode, redis.URL(), "s:* idle=1h"), 0)
		c.Want("OK", "SET", "s:1", "v")
		c.Want("v", "GET", "s:1")
		c.Want("-ERR unknown command", "NO.SUCH")
		c.Want("OK", "WATCH", "s:1")
		harness.Connect(t, s.Addrs()[0].String()).Must("SUBSCRIBE", "news")
		harness.Check(t, s.Shutdown(context.Background()))
		harness.Eventually(t, "Redis has only our connection", func() bool { return direct.InfoInt("connected_clients") == 1 })
	}
}

func TestShutdownCutsOffABlockedClientWhenTimeIsUp(t *testing.T) {
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	s, c := serve(t, serverConfig(t, ModeProxy, redis.URL()), 0)
	c.Send("BLPOP", "queue", "0")
	harness.Eventually(t, "the client blocks", func() bool { return direct.InfoInt("blocked_clients") == 1 })
	ctx, cancel := context.WithTimeout(context.Background(), 50*time.Millisecond)
	defer cancel()
	if err := s.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Shutdown returned %v", err)
	}
	if rest, err := c.Drain(); rest != "" || err != nil {
		t.Errorf("the client got %q, %v", rest, err)
	}
}

func TestWrongClocksChangeNothing(t *testing.T) {
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	rules := []string{"fixed:* idle=30m slack=0", "auto:* idle=auto slack=0", "limited:* idle=30m slack=0 max-life=20m"}
	_, early := serve(t, serverConfig(t, ModeProxy, redis.URL(), rules...), -time.Hour)
	_, late := serve(t, serverConfig(t, ModeCache, redis.URL(), rules...), time.Hour)
	in := func(d time.Duration) string { return strconv.FormatInt(time.Now().Add(d).UnixMilli(), 10) }
	for _, pair := range [][2]*harness.Conn{{early, late}, {late, early}} {
		for _, test := range []struct {
			key         string
			ttl         []string
			wrote, read time.Duration
		}{
			{"fixed:none", nil, 30 * time.Minute, 30 * time.Minute},
			{"fixed:soon", []string{"PXAT", in(10 * time.Minute)}, 10 * time.Minute, 30 * time.Minute},
			{"fixed:far", []string{"PXAT", in(50 * time.Minute)}, 30 * time.Minute, 30 * time.Minute},
			{"auto:window", []string{"EX", "600"}, 10 * time.Minute, 10 * time.Minute},
			{"auto:deadline", []string{"PXAT", in(40 * time.Minute)}, 40 * time.Minute, 40 * time.Minute},
			{"limited:none", nil, 20 * time.Minute, 20 * time.Minute},
		} {
			expect := func(after string, want time.Duration) {
				if left := time.Duration(direct.Must("PTTL", test.key).Int) * time.Millisecond; left > want || left < want-time.Minute {
					t.Errorf("%s has %v left after %s, want %v", test.key, left, after, want)
				}
			}
			pair[0].Must(append([]string{"SET", test.key, "v"}, test.ttl...)...)
			expect("its write", test.wrote)
			pair[1].Want("v", "GET", test.key)
			expect("a read", test.read)
		}
	}
}

// Without COMMAND the proxy cannot know that PEXPIRE takes LT, as on Redis 6.2.
func TestAbsoluteTimesAreCappedWithoutPExpireOptions(t *testing.T) {
	redis := harness.StartRedis(t, "--rename-command", "COMMAND", "")
	_, c := serve(t, serverConfig(t, ModeProxy, redis.URL(), "* idle=100s slack=0"), 0)
	for stated, want := range map[int64]int64{50: 50, 5000: 100} {
		c.Want("OK", "SET", "k", "v", "EXAT", strconv.FormatInt(time.Now().Unix()+stated, 10))
		if left := c.Must("TTL", "k").Int; left > want || left < want-40 {
			t.Errorf("stated %d s: %d s are left, want %d", stated, left, want)
		}
	}
	if calls := harness.Connect(t, redis.Addr).Calls("eval"); calls != 1+2 {
		t.Errorf("%d scripts ran, want a trial and the fallback twice", calls)
	}
}

// farAway is a connection that seems to come from another machine.
type farAway struct{ net.Conn }

func (farAway) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1} }

func TestProtectedMode(t *testing.T) {
	open, locked := harness.StartRedis(t), harness.StartRedis(t, "--requirepass", "secret")
	for _, test := range []struct {
		name         string
		mode         Mode
		upstream     string
		change       func(*Config)
		ping, logsIn string
	}{
		{"standalone", ModeStandalone, "", nil, "-DENIED", "-DENIED"},
		{"Redis has no password", ModeProxy, open.URL(), nil, "-DENIED", "-DENIED"},
		{"Redis has one", ModeProxy, locked.URL(), nil, "-NOAUTH", "OK"},
		{"the proxy holds it", ModeProxy, "redis://:secret@" + locked.Addr, nil, "-DENIED", "-DENIED"},
		{"requirepass", ModeProxy, open.URL(), func(c *Config) { c.RequirePass.Value = "secret" }, "-NOAUTH", "OK"},
		{"turned off", ModeProxy, open.URL(), func(c *Config) { c.ProtectedMode = false }, "PONG", "OK"},
	} {
		t.Run(test.name, func(t *testing.T) {
			cfg := serverConfig(t, test.mode, test.upstream)
			if test.change != nil {
				test.change(&cfg)
			}
			s, _ := serve(t, cfg, 0)
			for command, want := range map[string]string{"PING": test.ping, "AUTH default secret": test.logsIn} {
				ours, theirs := net.Pipe()
				s.hand(farAway{theirs}, ticket{release: func() {}}, listener{})
				c := harness.NewClient(ours)
				got, err := c.Do(strings.Fields(command)...)
				if c.Close(); err != nil || !strings.HasPrefix(got.String(), want) {
					t.Errorf("%s: got %v, %v, want %s", command, got, err, want)
				}
			}
		})
	}
}

func TestCommandsDoNotAllocate(t *testing.T) {
	const depth = 500
	redis := harness.StartRedis(t)
	for _, mode := range modes {
		_, c := serve(t, serverConfig(t, mode, redis.URL(), "s:* idle=1h", "every:* idle=1h slack=0"), 0)
		for _, test := range []struct{ command, reply string }{
			{"SET s:1 v", "+OK\r\n"}, {"GET s:1", "$1\r\nv\r\n"}, {"SADD every:1 m", ":0\r\n"}, {"SISMEMBER every:1 m", ":1\r\n"},
		} {
			pipeline := []byte(strings.Repeat(harness.Encode(strings.Fields(test.command)...), depth))
			replies := make([]byte, depth*len(test.reply))
			exchange := func() {
				_, errWrite := c.Socket.Write(pipeline)
				_, errRead := io.ReadFull(c.Socket, replies)
				harness.Check(t, errors.Join(errWrite, errRead))
			}
			for range 10 { // until the client's window has opened
				exchange()
			}
			allocs := testing.AllocsPerRun(20, exchange)
			// Ticks and heartbeats allocate a little, however many commands there are.
			if allocs > depth/10 || string(replies) != strings.Repeat(test.reply, depth) {
				t.Errorf("%s, %s: %v allocations for %d commands, ending in %q", mode, test.command, allocs, depth, replies[len(replies)-len(test.reply):])
			}
		}
	}
}
