package events

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const setting = "notify-keyspace-events"

func eachProtocol(t *testing.T, test func(t *testing.T, protocol string)) {
	for _, protocol := range []string{"2", "3"} {
		t.Run("RESP"+protocol, func(t *testing.T) { test(t, protocol) })
	}
}

func connect(t *testing.T, addr, protocol string) *harness.Conn {
	t.Helper()
	c := harness.Connect(t, addr)
	c.Must("HELLO", protocol)
	return c
}

// readUntil returns what comes before the given reply.
func readUntil(c *harness.Conn, last string) (heard []string) {
	for reply := c.Read().String(); reply != last; reply = c.Read().String() {
		heard = append(heard, reply)
	}
	return heard
}

// A site is a Cluster behind a proxy.
type site struct {
	*harness.Cluster
	addr string
	keys []string // one for each of the first primaries
}

func startSite(t *testing.T, opts harness.TopologyOptions) *site {
	t.Helper()
	s := &site{Cluster: harness.StartClusterWith(t, opts)}
	s.addr = harness.StartProxy(t, "--upstream", s.URL(), "--upstream-timeout", "2s").Addr
	for i := 0; len(s.keys) < 3; i++ {
		key := fmt.Sprint("k", i)
		owner, err := s.Owner(key)
		if harness.Check(t, err); owner == s.Nodes[len(s.keys)] {
			s.keys = append(s.keys, key)
		}
	}
	return s
}

func notifying() harness.TopologyOptions {
	return harness.TopologyOptions{Args: []string{"--" + setting, "KEA"}}
}

// each returns format filled in with each key.
func (s *site) each(format string) (texts []string) {
	for _, key := range s.keys {
		texts = append(texts, fmt.Sprintf(format, key))
	}
	return texts
}

// setAll causes one event on each primary, behind the proxy's back, where nothing waits
// for a subscription.
func (s *site) setAll(t *testing.T, suffix string) {
	t.Helper()
	for _, key := range s.keys {
		if suffix != "" {
			key = "{" + key + "}" + suffix
		}
		owner, err := s.Owner(key)
		harness.Check(t, err)
		_, err = owner.Do("SET", key, "v")
		harness.Check(t, err)
	}
}

// wantOnly checks all that a subscriber to "set" events has got, in any order. A further
// event from each primary shows that none of them has more on its way.
func (s *site) wantOnly(t *testing.T, c *harness.Conn, want ...string) {
	t.Helper()
	s.setAll(t, "fence")
	var got []string
	fences := s.each("__keyevent@0__:set {%s}fence]")
	for len(fences) > 0 {
		reply := c.Read().String()
		if fences = slices.DeleteFunc(fences, func(f string) bool { return strings.HasSuffix(reply, f) }); !strings.Contains(reply, "}fence") {
			got = append(got, reply)
		}
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

// awaitSubscriptions waits until every primary has n channels and patterns.
func (s *site) awaitSubscriptions(t *testing.T, n int64) {
	t.Helper()
	for _, node := range s.Primaries() {
		c := harness.Connect(t, node.Addr)
		harness.Eventually(t, fmt.Sprint(n, " subscriptions on each primary"), func() bool {
			return c.InfoInt("pubsub_channels")+c.InfoInt("pubsub_patterns") == n
		})
	}
}

func wantClosed(t *testing.T, c *harness.Conn) {
	t.Helper()
	_, err := c.Drain()
	harness.Check(t, err)
}
