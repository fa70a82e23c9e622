// Package sharing checks that clients who share a connection to Redis never get each
// other's replies or state.
package sharing

import (
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A site is a proxy, and a client of the Redis behind it.
type site struct {
	*harness.Proxy
	t      *testing.T
	direct *harness.Conn
}

// startSite puts a stand-in with the quirk, unless that is nil, in front of Redis.
func startSite(t *testing.T, b harness.Backend, quirk harness.Quirk, redisArgs ...string) *site {
	redis := harness.StartRedis(t, redisArgs...)
	upstream := redis.Addr
	if quirk != nil {
		upstream = harness.StartStandIn(t, redis.Addr, quirk)
	}
	args := b.Mode().Args(upstream, harness.Rules("s:* idle=1h slack=0", "life:* idle=1h max-life=1d", "lazy:* idle=1h")...)
	return &site{harness.StartProxy(t, append(args, "--upstream-timeout", "30s")...), t, harness.Connect(t, redis.Addr)}
}

// onServers runs test in proxy and cache mode, on the real server and on a stand-in
// for newer ones.
func onServers(t *testing.T, test func(*site)) {
	t.Parallel()
	for name, quirk := range map[string]harness.Quirk{"real": nil, "stand-in": harness.WithholdsFailedLogins} {
		t.Run(name, func(t *testing.T) {
			harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) { test(startSite(t, b, quirk)) })
		})
	}
}

// connect returns a client that has run the given commands.
func (s *site) connect(commands ...string) *harness.Conn {
	s.t.Helper()
	c := harness.Connect(s.t, s.Addr)
	for _, command := range commands {
		c.Must(strings.Fields(command)...)
	}
	return c
}

// atOnce makes the proxy read what send writes in one round.
func (s *site) atOnce(send func()) {
	s.Pause()
	defer s.Resume()
	send()
}
