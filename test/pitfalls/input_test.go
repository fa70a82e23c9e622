package pitfalls

import (
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func onModes(t *testing.T, test func(*testing.T, *harness.Stack), args ...string) {
	t.Parallel()
	harness.ForEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		test(t, b.Start(t, slices.Concat(rules, args)...))
	})
}

// wantRefusal checks all that a new connection gets for input before it is closed.
func wantRefusal(t *testing.T, addr, input, want string) {
	t.Helper()
	c := harness.Connect(t, addr)
	c.Write(input)
	if got, err := c.Drain(); err != nil || got != want {
		t.Errorf("%.60q: got %q (%v), want %q", input, got, err, want)
	}
}

const badLength = "-ERR Protocol error: invalid bulk length\r\n"

func TestInputThatBreaksCommonParsers(t *testing.T) {
	onModes(t, func(t *testing.T, s *harness.Stack) {
		wantRefusal(t, s.Addr, "*1\r\n$9223372036854775807\r\n", badLength)
		wantRefusal(t, s.Addr, "SET s:k good\r\nGET s:k\r\n*1\r\n$-2\r\n", "+OK\r\n$4\r\ngood\r\n"+badLength)
		c := harness.Connect(t, s.Addr)
		c.Write("*0\r\nSET s:k \"\\x41\"\r\nGET s:k\r\n$1\r\n")
		c.Expect("OK", "A", "-ERR unknown command")
	})
}

func TestBulkLimit(t *testing.T) {
	onModes(t, func(t *testing.T, s *harness.Stack) {
		harness.Connect(t, s.Addr).Want("OK", "SET", "s:k", strings.Repeat("v", 1<<20))
		wantRefusal(t, s.Addr, "*3\r\n$3\r\nSET\r\n$3\r\ns:k\r\n$1048577\r\n", badLength)
	}, "--proto-max-bulk-len", "1mb")
}

// What is allocated counts, not what is resident: Go clears a new buffer only now and then.
func TestAnnouncedSizesCostNothing(t *testing.T) {
	for name, announcement := range map[string]string{
		"words":       "*2147483647\r\n$1\r\na\r\n",
		"name":        "*1\r\n$536870912\r\nabc",
		"value":       "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$536870912\r\n" + strings.Repeat("v", 10_000),
		"many values": "*100000\r\n$4\r\nMSET\r\n$1\r\nk\r\n$100000\r\nabc",
	} {
		t.Run(name, func(t *testing.T) {
			onModes(t, func(t *testing.T, s *harness.Stack) {
				before := s.AllocatedMB(t)
				for range 20 {
					c := harness.Connect(t, s.Addr)
					c.Write("PING\r\n" + announcement)
					c.Expect("PONG")
				}
				harness.Connect(t, s.Addr).Want("OK", "SET", "s:k", "v")
				if megabytes := s.AllocatedMB(t) - before; megabytes > 10 {
					t.Errorf("the proxy allocated %d MB", megabytes)
				}
			}, "--http", "127.0.0.1:0")
		})
	}
}

func TestMaxClients(t *testing.T) {
	onModes(t, func(t *testing.T, s *harness.Stack) {
		first, second := harness.Connect(t, s.Addr), harness.Connect(t, s.Addr)
		first.Want("PONG", "PING")
		second.Want("PONG", "PING")
		wantRefusal(t, s.Addr, "", "-ERR max number of clients reached\r\n")
		second.Close()
		harness.Eventually(t, "the place is free", func() bool { return first.InfoInt("tti_connected_clients") == 1 })
		harness.Connect(t, s.Addr).Want("PONG", "PING")
	}, "--maxclients", "2")
}

func TestSmallLimitsBeforeAuthentication(t *testing.T) {
	onModes(t, func(t *testing.T, s *harness.Stack) {
		wantRefusal(t, s.Addr, "*11\r\n", "-ERR Protocol error: unauthenticated multibulk length\r\n")
		wantRefusal(t, s.Addr, "*1\r\n$16385\r\n", "-ERR Protocol error: unauthenticated bulk length\r\n")
		c := harness.Connect(t, s.Addr)
		pipeline(c, "GET s:k; AUTH pw; DEL a b c d e f g h i j; SET s:k "+strings.Repeat("v", 16385))
		c.Expect("-NOAUTH", "OK", "0", "OK")
	}, "--requirepass", "pw")
}

// A matcher that backtracks would not finish in a lifetime.
func TestPatternWithManyStars(t *testing.T) {
	onModes(t, func(t *testing.T, s *harness.Stack) {
		c, key := harness.Connect(t, s.Addr), strings.Repeat("a", 10_000)
		pipeline(c, "SET "+key+" v; TTL "+key+"; SET "+key+"bc v; PERSIST "+key+"bc")
		c.Expect("OK", "-1", "OK", "0")
		if ttl := c.Must("TTL", key+"bc").Int; ttl < 0 {
			t.Errorf("the matching key has TTL %d", ttl)
		}
	}, "--rule", strings.Repeat("*a", 40)+"*b* idle=1h")
}

func TestBadStartUpNamesItsCause(t *testing.T) {
	t.Parallel()
	for cause, args := range map[string][]string{
		"maxmemory-policy": {"--maxmemory-polciy", "allkeys-lru"},
		"upstream":         {"--mode", "proxy"},
		"upstream-timeout": {"--upstream-timeout", "5"},
		"idle":             {"--rule", "s:* slack=1s"},
		"unit":             {"--rule", "s:* idle=30"},
		"max-life":         {"--rule", "s:* idle=1h maxlife=2h"},
		"ignore":           {"--rule", "s:* idle=1h ignore=SET"},
	} {
		cmd, err := harness.ProxyOptions{Args: append(args, "--listen", "127.0.0.1:0")}.Command()
		harness.Check(t, err)
		process, err := harness.Launch(cmd)
		harness.Check(t, err)
		if code := process.Wait(); code != 2 || !strings.Contains(process.Logs(), cause) {
			t.Errorf("%q: exit code %d, want 2 and a word on %s:\n%s", args, code, cause, process.Logs())
		}
	}
}
