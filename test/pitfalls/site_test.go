package pitfalls

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// With no slack every read carries a renewal, which is when the trouble starts.
var rules = harness.Rules(
	"s:* idle=1h slack=0",
	"life:* idle=1h slack=0 max-life=1d",
	"lazy:* idle=1h slack=30m",
)

// One key renewed by a plain command, and one by a script.
var ruledKeys = []string{"s:secret-token", "life:secret-token"}

// site is a proxy in front of one Redis, with a client of each.
type site struct {
	*harness.Stack
	t         *testing.T
	c, direct *harness.Conn
}

// onSites runs test in proxy and in cache mode, with further flags.
func onSites(t *testing.T, test func(*testing.T, *site), args ...string) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		test(t, startSite(t, b, args...))
	})
}

func startSite(t *testing.T, b harness.Backend, args ...string) *site {
	stack := b.Start(t, append(args, rules...)...)
	return &site{Stack: stack, t: t, c: harness.Connect(t, stack.Addr), direct: stack.Direct(t, "")}
}

func (s *site) connect() *harness.Conn { return harness.Connect(s.t, s.Addr) }

// login stores ruledKeys with ten minutes to live, so that a renewal shows.
func (s *site) login() {
	s.t.Helper()
	for _, key := range ruledKeys {
		s.c.Must("SET", key, "v", "EX", "600")
	}
}

func (s *site) wantRenewed(key string) {
	s.t.Helper()
	if ttl := s.direct.Must("TTL", key).Int; ttl <= 600 {
		s.t.Fatalf("%s has TTL %d, want its window", key, ttl)
	}
}

func (s *site) awaitBlocked(n int64) {
	s.t.Helper()
	harness.Eventually(s.t, fmt.Sprintf("%d blocked clients", n), func() bool { return s.direct.InfoInt("blocked_clients") == n })
}

// pipeline sends commands, separated by ";", in one write.
func pipeline(c *harness.Conn, script string) {
	c.Write(harness.Pipeline(strings.Split(script, ";")...))
}

func residentMB(t *testing.T, p *harness.Proxy) int {
	t.Helper()
	var size, pages int
	if statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", p.PID())); err == nil {
		_, err := fmt.Sscan(string(statm), &size, &pages)
		harness.Check(t, err)
		return pages * os.Getpagesize() >> 20
	}
	out, err := exec.Command("ps", "-o", "rss=", "-p", strconv.Itoa(p.PID())).Output()
	harness.Check(t, err)
	kilobytes, err := strconv.Atoi(strings.TrimSpace(string(out)))
	harness.Check(t, err)
	return kilobytes >> 10
}
