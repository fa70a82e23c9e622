package events

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Spring turns events on once, as it starts, and subscribes again whenever it is disconnected.
func TestEventsOutlastAFailover(t *testing.T) {
	t.Parallel()
	s := startSite(t, harness.TopologyOptions{Replicas: true})
	admin := harness.Connect(t, s.addr)
	admin.Want("-ERR", "CONFIG", "SET", setting, "?")
	admin.Want("OK", "config", "set", strings.ToUpper(setting), "E$")
	for i, node := range s.Nodes {
		direct := harness.Connect(t, node.Addr)
		isSet := func() bool { return direct.Must("CONFIG", "GET", setting).Elems[1].Text == "$E" }
		if i < len(s.keys) && !isSet() {
			t.Fatalf("primary %d lacks the setting", i)
		}
		harness.Eventually(t, "the replicas have the setting", isSet)
	}

	c := harness.Connect(t, s.addr)
	c.Must("SUBSCRIBE", sets)
	promoted, err := s.Failover(s.Nodes[2])
	harness.Check(t, err)
	for _, node := range s.Nodes {
		direct := harness.Connect(t, node.Addr)
		harness.Eventually(t, "every node knows the new primary", func() bool {
			return node == promoted || strings.HasSuffix(direct.Do("GET", s.keys[2]).Text, promoted.Addr)
		})
	}
	wantClosed(t, c)

	c = harness.Connect(t, s.addr)
	c.Must("SUBSCRIBE", sets)
	s.setAll(t, "")
	s.wantOnly(t, c, s.each(setEvent)...)
}

func TestANewPrimaryDisconnectsSubscribers(t *testing.T) {
	t.Parallel()
	s := startSite(t, notifying())
	c, bystander := harness.Connect(t, s.addr), harness.Connect(t, s.addr)
	c.Must("SUBSCRIBE", sets)
	bystander.Must("SUBSCRIBE", "news")

	// A slot that moves between the same primaries is no reason.
	harness.Check(t, s.MoveSlot(s.keys[0]))
	harness.Connect(t, s.addr).Must("GET", s.keys[0])
	s.setAll(t, "")
	s.wantOnly(t, c, s.each(setEvent)...)

	const key = "added"
	added := harness.Connect(t, harness.StartRedis(t, append(notifying().Args, "--cluster-enabled", "yes")...).Addr)
	id, slot := added.Must("CLUSTER", "MYID").Text, added.Must("CLUSTER", "KEYSLOT", key).Text
	for _, node := range s.Nodes {
		added.Must(append([]string{"CLUSTER", "MEET"}, strings.Split(node.Addr, ":")...)...)
	}
	for _, node := range s.Nodes {
		direct := harness.Connect(t, node.Addr)
		harness.Eventually(t, "the nodes know the new one", func() bool { return strings.Contains(direct.Must("CLUSTER", "NODES").Text, id) })
	}
	harness.Eventually(t, "the new node is ready", func() bool { return strings.Contains(added.Must("CLUSTER", "INFO").Text, "cluster_state:ok") })
	added.Must("CLUSTER", "SETSLOT", slot, "IMPORTING", harness.Connect(t, s.Nodes[0].Addr).Must("CLUSTER", "MYID").Text)
	added.Must("CLUSTER", "SETSLOT", slot, "NODE", id)
	for _, node := range s.Nodes {
		harness.Connect(t, node.Addr).Must("CLUSTER", "SETSLOT", slot, "NODE", id)
	}
	wantClosed(t, c)

	c = harness.Connect(t, s.addr)
	c.Must("SUBSCRIBE", sets)
	added.Must("SET", key, "v")
	c.Expect(fmt.Sprintf(setEvent, key))
	bystander.Want("[pong ]", "PING")
}

func TestASilentPrimaryDisconnectsSubscribers(t *testing.T) {
	t.Parallel()
	s := startSite(t, notifying())
	c := harness.Connect(t, s.addr)
	c.Must("SUBSCRIBE", sets)
	s.Nodes[2].Pause()
	wantClosed(t, c)
}

func TestADeadPrimaryKeepsSubscribersOut(t *testing.T) {
	t.Parallel()
	s := startSite(t, notifying())
	writer := harness.Connect(t, s.addr)
	writer.Must("SET", s.keys[0], "v")
	s.Nodes[2].Kill()
	for attempt := range 2 {
		c := harness.Connect(t, s.addr)
		c.Send("SUBSCRIBE", sets)
		// The proxy dials for half a second. Once it knows that to be in vain, writes do not wait.
		for start := time.Now(); time.Since(start) < 100*time.Millisecond; {
			writer.Must("SET", s.keys[0], "v")
			if took := time.Since(start); attempt > 0 && took > 450*time.Millisecond {
				t.Errorf("a write to a healthy primary took %v", took)
			}
		}
		if rest, err := c.Drain(); rest != "" || err != nil {
			t.Fatalf("got %q, %v; want to be disconnected without a confirmation", rest, err)
		}
	}
	s.awaitSubscriptions(t, 0)
}

func TestASlowSubscriberMissesNothing(t *testing.T) {
	t.Parallel()
	s := startSite(t, notifying())
	c, direct := harness.Connect(t, s.addr), harness.Connect(t, s.Nodes[2].Addr)
	c.Must("SUBSCRIBE", sets)
	direct.Must("CONFIG", "SET", "client-output-buffer-limit", "pubsub 0 0 0")
	const events = 400
	key := "{" + s.keys[2] + "}" + strings.Repeat("x", 100<<10)
	for range events {
		direct.Must("SET", key, "v")
	}
	if strings.Contains(direct.Must("CLIENT", "LIST", "TYPE", "pubsub").Text, " omem=0 ") {
		t.Error("the proxy holds 40 MB that it should have left with Redis")
	}
	for range events {
		c.Expect(fmt.Sprintf(setEvent, key))
	}
	s.wantOnly(t, c)
}
