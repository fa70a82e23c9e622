package faults

import (
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestSentinelReplacesAKilledPrimary(t *testing.T) {
	t.Parallel()
	group := harness.StartSentinel(t, harness.TopologyOptions{Sentinels: 3})
	old, next := group.Nodes[0], group.Nodes[1]
	var sidecars []*harness.Proxy
	for _, mode := range harness.UpstreamModes {
		p := startSidecar(t, mode, group.URL())
		awaitAnswer(t, p.Addr, "OK", "SET", "s:k", "v")
		sidecars = append(sidecars, p)
	}
	on(t, old, "EXPIRE", "s:k", "100") // as if the last renewal had not been replicated
	harness.Check(t, old.AwaitReplica())

	// The Sentinel that the sidecars asked first fails along with the primary.
	harness.Check(t, group.DetectFailures())
	group.Sentinels[0].Kill()
	old.Kill()
	harness.Eventually(t, "Sentinel names the replica", func() bool { return group.Primary() == next })
	for _, p := range sidecars {
		awaitWritesOn(t, next, p.Addr, "probe")
		awaitAnswer(t, p.Addr, "v", "GET", "s:k")
		wantRenewed(t, on(t, next, "TTL", "s:k"))
	}
}

func TestSentinelsWordBeatsALivePrimary(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		group := harness.StartSentinel(t, harness.TopologyOptions{})
		old := group.Primary()
		// Sentinel cannot demote it, nor close its connections, so it goes on taking writes.
		on(t, old, "ACL", "SETUSER", "default", "-slaveof", "-replicaof")
		p := startSidecar(t, mode, group.URL(), "--cache-max-stale", "1m")
		awaitAnswer(t, p.Addr, "OK", "SET", "s:k", "v")
		subscriber := harness.Connect(t, p.Addr)
		subscriber.Must("SUBSCRIBE", "news")
		for range 3 {
			awaitAnswer(t, p.Addr, "v", "GET", "s:k")
		}

		next, err := group.Failover()
		harness.Check(t, err)
		on(t, next, "DEL", "s:k")
		awaitWritesOn(t, next, p.Addr, "probe")
		awaitAnswer(t, p.Addr, "nil", "GET", "s:k")
		wantClosed(t, "a subscriber of the old primary", subscriber)
		if !old.IsPrimary() {
			t.Error("the old primary was demoted after all, so this proved nothing")
		}
	})
}

func TestADemotedPrimaryIsLeftWithoutAnAnnouncement(t *testing.T) {
	t.Parallel()
	group := harness.StartSentinel(t, harness.TopologyOptions{})
	toSentinel := harness.StartRelay(t, group.Sentinels[0].Addr)
	toSentinel.SetFilter(func(r harness.Reply) string {
		if strings.Contains(r.Raw, "message\r\n") {
			return ""
		}
		return r.Raw
	})
	p := startSidecar(t, harness.ModeProxy, "redis+sentinel://"+toSentinel.Addr+"/"+harness.SentinelName)
	awaitAnswer(t, p.Addr, "OK", "SET", "s:k", "v")

	next, err := group.Failover()
	harness.Check(t, err)
	harness.Check(t, group.Settle())
	awaitWritesOn(t, next, p.Addr, "s:k")
}

func TestServiceOutlastsEverySentinel(t *testing.T) {
	t.Parallel()
	group := harness.StartSentinel(t, harness.TopologyOptions{})
	sentinel := group.Sentinels[0]
	sentinel.Kill()
	p := startSidecar(t, harness.ModeProxy, group.URL())
	wantMessage(t, p, "sentinel")

	harness.Check(t, sentinel.Restart())
	awaitAnswer(t, p.Addr, "OK", "SET", "s:k", "v")
	sentinel.Kill()
	c := harness.Connect(t, p.Addr)
	c.Want("v", "GET", "s:k")
	c.Want("nil", "BLPOP", "empty", "0.5") // needs a new connection
	c.Want("v", "GET", "s:k")
}

func TestAWrongTopologyIsNamed(t *testing.T) {
	t.Parallel()
	group := harness.StartSentinel(t, harness.TopologyOptions{})
	plain, sentinel := group.Nodes[0].Addr, group.Sentinels[0].Addr
	node := harness.StartRedis(t, "--cluster-enabled", "yes").Addr
	for name, tc := range map[string]struct{ upstream, word string }{
		"an unknown name":         {"redis+sentinel://" + sentinel + "/typo", "typo"},
		"Redis as Sentinel":       {"redis+sentinel://" + plain + "/" + harness.SentinelName, "sentinel"},
		"Redis as Cluster":        {"redis+cluster://" + plain, "cluster"},
		"a Cluster node as Redis": {"redis://" + node, "cluster"},
		"a Cluster with no slots": {"redis+cluster://" + node, "slot"},
	} {
		t.Run(name, func(t *testing.T) { wantMessage(t, startSidecar(t, harness.ModeProxy, tc.upstream), tc.word) })
	}
}
