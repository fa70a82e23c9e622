package transparent

import (
	"errors"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// patience bounds the wait for a reply. The proxy's own timeout is set far above it,
// so that a reply which is stuck fails the test and is not mistaken for an outage.
const patience = 8 * time.Second

const (
	window     = 100 * time.Second
	fixedRule  = "s:* idle=100s slack=0"
	recordRule = "s:* idle=100s slack=0 max-life=1h"
	otherRule  = "other:* idle=100s"
)

// A route is one way for a client to reach Redis. The zero mode goes there directly.
type route struct {
	name string
	mode harness.Mode
	rule string
}

var (
	direct  = []route{{name: "direct"}}
	ruled   = proxies("ruled", fixedRule)
	unruled = proxies("unruled", otherRule)

	directAndRuled = slices.Concat(direct, ruled)
	everyRoute     = slices.Concat(direct, ruled, unruled)
)

func proxies(name, rule string) (routes []route) {
	for _, mode := range harness.UpstreamModes {
		routes = append(routes, route{string(mode) + "-" + name, mode, rule})
	}
	return routes
}

func (r route) proxied() bool { return r.mode != "" }

func (r route) startProxy(t *testing.T, upstream string, args ...string) *harness.Proxy {
	t.Helper()
	if !slices.Contains(args, "--upstream-timeout") {
		args = append(args, "--upstream-timeout", "1m")
	}
	return harness.StartProxy(t, r.mode.Args(upstream, append(args, "--rule", r.rule)...)...)
}

// to returns the address by which this route reaches the server at addr.
func (r route) to(t *testing.T, addr string, args ...string) string {
	t.Helper()
	return r.toTopology(t, addr, addr, args...)
}

// toTopology is to for an upstream URL, whose direct equivalent is node.
func (r route) toTopology(t *testing.T, url, node string, args ...string) string {
	t.Helper()
	if !r.proxied() {
		return node
	}
	return r.startProxy(t, url, args...).Addr
}

// along runs test for all routes at once. They mostly wait, so they take no slots of -parallel.
func along(t *testing.T, routes []route, test func(*testing.T, route)) {
	var running sync.WaitGroup
	for _, r := range routes {
		running.Go(func() { t.Run(r.name, func(t *testing.T) { test(t, r) }) })
	}
	running.Wait()
}

func connect(t *testing.T, addr string) *harness.Conn {
	t.Helper()
	c := harness.Connect(t, addr)
	c.Timeout = patience
	return c
}

// established connects a client that has been served once.
func established(t *testing.T, addr string) *harness.Conn {
	t.Helper()
	c := connect(t, addr)
	c.Want("nil", "GET", "absent")
	return c
}

// once runs a command on a connection of its own.
func once(addr string, args ...string) (harness.Reply, error) {
	c, err := harness.Dial(addr)
	if err != nil {
		return harness.Reply{}, err
	}
	defer c.Close()
	c.Timeout = patience
	return c.Do(args...)
}

// await is harness.Eventually within this package's patience.
func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v in vain until %s", patience, what)
		}
	}
}

func awaitBlocked(t *testing.T, admin *harness.Conn) {
	t.Helper()
	await(t, "a client is blocked", func() bool { return admin.InfoInt("blocked_clients") > 0 })
}

// hungUp reports whether err is a closed connection, as opposed to a silent one.
func hungUp(err error) bool { return err != nil && !errors.Is(err, os.ErrDeadlineExceeded) }

// wantClosed requires the connection to close without another byte.
func wantClosed(t *testing.T, c *harness.Conn) {
	t.Helper()
	rest, err := c.Drain()
	harness.Check(t, err)
	if rest != "" {
		t.Fatalf("got %.200q before the connection closed, want nothing", rest)
	}
}

func wantAnswerOrClosed(t *testing.T, c *harness.Conn, want string, args ...string) {
	t.Helper()
	if got, err := c.Client.Do(args...); !hungUp(err) && (err != nil || got.String() != want) {
		t.Fatalf("%q: got %q (%v), want %q or a closed connection", args, got, err, want)
	}
}

func hasWindow(admin *harness.Conn, key string) bool {
	ttl := admin.Must("PTTL", key).Int
	return 0 < ttl && ttl <= window.Milliseconds()
}

func follow(c *harness.Conn, primary string) {
	host, port, _ := strings.Cut(primary, ":")
	c.Must("REPLICAOF", host, port)
}

// awaitWritesOn waits until a new client's write to addr lands on the server at node.
func awaitWritesOn(t *testing.T, node, addr string) {
	t.Helper()
	await(t, "writes reach "+node, func() bool {
		_, _ = once(addr, "SET", addr, "v") // fails until the way is open
		got, err := once(node, "GETDEL", addr)
		return err == nil && got.Text == "v"
	})
}
