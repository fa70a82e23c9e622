package transparent

import (
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const sevenScript = "return 7"

// Clients that remember per connection what they have loaded take only a closed
// connection as the sign to load again.
func TestALoadedScriptOutlivesARestartOrItsConnectionDoesNot(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		addr := r.to(t, redis.Addr)
		c := connect(t, addr)
		sha := c.Must("SCRIPT", "LOAD", sevenScript).Text
		harness.Check(t, redis.Restart())
		awaitWritesOn(t, redis.Addr, addr)
		wantAnswerOrClosed(t, c, "7", "EVALSHA", sha, "1", "s:1")
	})
}

func TestALoadedScriptOutlivesAFailoverOrItsConnectionDoesNot(t *testing.T) {
	t.Parallel()
	group := harness.StartSentinel(t, harness.TopologyOptions{})
	old := group.Primary()
	addrs, conns := map[route]string{}, map[route]*harness.Client{}
	var sha string
	for _, r := range everyRoute {
		addrs[r] = r.toTopology(t, group.URL(), old.Addr)
		c := connect(t, addrs[r])
		sha, conns[r] = c.Must("SCRIPT", "LOAD", sevenScript).Text, c.Client
	}
	next, err := group.Failover()
	harness.Check(t, err)
	connect(t, next.Addr).Must("SCRIPT", "FLUSH") // before 7.0, loading a script is replicated

	along(t, everyRoute, func(t *testing.T, r route) {
		if r.proxied() {
			awaitWritesOn(t, next.Addr, addrs[r])
		}
		if got, err := conns[r].Do("EVALSHA", sha, "1", "s:1"); !hungUp(err) && got.String() != "7" {
			t.Fatalf("got %q (%v), want 7 or a closed connection", got, err)
		}
	})
}

func TestTheLuaDebuggerIsRefusedByName(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	along(t, slices.Concat(ruled, unruled), func(t *testing.T, r route) {
		c := connect(t, r.to(t, redis.Addr))
		for _, how := range []string{"YES", "SYNC"} {
			if got := c.Do("SCRIPT", "DEBUG", how); !got.IsError() || !strings.Contains(strings.ToLower(got.Text), "debug") {
				t.Fatalf("SCRIPT DEBUG %s: got %q, want an error that names the debugger", how, got)
			}
			c.Want("7", "EVAL", sevenScript, "1", "s:1")
		}
	})
}
