package faults

import (
	"bytes"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const upstreamTimeout = time.Second

// site is a running topology, and the faults that only it can have.
type site struct {
	url     string
	nodes   []*harness.Node
	primary func(key string) *harness.Node
	faults  []fault
}

type fault struct {
	name   string
	effect effect
	strike strike
}

// strike hits the primary of key, and returns when all has healed.
type strike func(s *scenario, primary *harness.Node, key string)

// effect is what Redis itself may do to data during a fault.
type effect int

const (
	keepsAll       effect = iota
	losesWrites           // replication is asynchronous
	handsOver             // to a replica, which has all that the primary had
	stretchesLives        // MIGRATE carries a relative TTL, so time in transit is not counted
)

// scenario is one run of the suite: one topology, one mode.
type scenario struct {
	site
	t        *testing.T
	rng      *rand.Rand
	sidecars []*harness.Proxy
	traffic  *traffic
	episodes []episode
	counts   *tally
}

var topologies = []struct {
	name  string
	start func(*testing.T) site
}{{"single", startSingleSite}, {"sentinel", startSentinelSite}, {"cluster", startClusterSite}}

var commonFaults = []fault{
	{"cut links", keepsAll, func(_ *scenario, primary *harness.Node, _ string) { primary.Relay.CutLinks(fromSidecar) }},
	{"silent links", keepsAll, func(s *scenario, primary *harness.Node, _ string) {
		primary.Relay.SilenceLinks(fromSidecar)
		time.Sleep(between(s.rng, upstreamTimeout, upstreamTimeout*3/2))
		primary.Relay.Resume() // what the sidecars gave up on arrives after all
	}},
	{"paused Redis", keepsAll, func(s *scenario, primary *harness.Node, _ string) {
		primary.Pause()
		time.Sleep(between(s.rng, upstreamTimeout/4, upstreamTimeout*3/2))
		primary.Resume()
	}},
	{"killed sidecar", keepsAll, func(s *scenario, _ *harness.Node, _ string) {
		harness.Check(s.t, s.sidecars[s.rng.IntN(len(s.sidecars))].Restart())
	}},
	{"changed password", keepsAll, changePassword},
}

// fromSidecar spares the links of replicas and Sentinels, which share the relays.
func fromSidecar(opening []byte) bool {
	return !bytes.Contains(opening, []byte("REPLCONF")) && !bytes.Contains(opening, []byte("\nsentinel-"))
}

func startSingleSite(t *testing.T) site {
	// Redis writes its AOF before it replies, so kill -9 loses nothing even without fsync.
	redis := harness.StartRedis(t, "--appendonly", "yes", "--appendfsync", "no")
	node := &harness.Node{Redis: redis, Relay: harness.StartRelay(t, redis.Addr)}
	restart := func(s *scenario, _ *harness.Node, key string) {
		redis.Kill()
		time.Sleep(between(s.rng, 100*time.Millisecond, 2*time.Second))
		harness.Check(t, redis.Restart())
		s.timeResumption("restart", node, key)
	}
	return site{
		url: node.PublicAddr(), nodes: []*harness.Node{node},
		primary: func(string) *harness.Node { return node },
		faults:  []fault{{"killed Redis", keepsAll, restart}},
	}
}

func startSentinelSite(t *testing.T) site {
	group := harness.StartSentinel(t, harness.TopologyOptions{Relayed: true})
	failOver := failover("Sentinel failover", func(*harness.Node) (*harness.Node, error) { return group.Failover() }, group.Settle)
	return site{
		url: group.URL(), nodes: group.Nodes,
		primary: func(string) *harness.Node { return group.Primary() },
		faults:  []fault{{"killed primary", losesWrites, killFirst(failOver)}, {"planned failover", losesWrites, failOver}},
	}
}

func startClusterSite(t *testing.T) site {
	cluster := harness.StartClusterWith(t, harness.TopologyOptions{Relayed: true, Replicas: true})
	failOver := failover("Cluster failover", cluster.Failover, cluster.Settle)
	reshard := func(*scenario, *harness.Node, string) {
		for tag := range trafficTags {
			harness.Check(t, cluster.MoveSlot(hashTag(tag)))
		}
		harness.Check(t, cluster.Settle())
	}
	return site{
		url: cluster.URL(), nodes: cluster.Nodes,
		primary: func(key string) *harness.Node { return clustered{Cluster: cluster}.owner(t, key) },
		faults: []fault{
			{"killed primary", losesWrites, killFirst(failOver)},
			{"planned failover", handsOver, failOver},
			{"resharding", stretchesLives, reshard},
		},
	}
}

func failover(name string, promote func(*harness.Node) (*harness.Node, error), settle func() error) strike {
	return func(s *scenario, primary *harness.Node, key string) {
		next, err := promote(primary)
		harness.Check(s.t, err)
		s.timeResumption(name, next, key)
		if primary.Exited() {
			harness.Check(s.t, primary.Restart())
		}
		harness.Check(s.t, settle())
	}
}

func killFirst(then strike) strike {
	return func(s *scenario, primary *harness.Node, key string) {
		primary.Kill()
		time.Sleep(between(s.rng, 100*time.Millisecond, time.Second))
		then(s, primary, key)
	}
}

func (s *scenario) inflict(f fault) {
	key := "probe:" + hashTag(s.rng.IntN(trafficTags))
	primary, began := s.primary(key), time.Now()
	if f.effect == losesWrites {
		// Whatever was acknowledged before the episode began is then safe.
		harness.Check(s.t, primary.AwaitReplica())
	}
	f.strike(s, primary, key)
	s.episodes = append(s.episodes, episode{f.name, f.effect, span{began, time.Now()}})
	s.counts.add("faults: "+f.name, 1)

	for _, p := range s.sidecars {
		awaitWritesOn(s.t, s.primary(key), p.Addr, key)
	}
	if !s.traffic.feed.hears() {
		s.t.Errorf("the subscriber is deaf after %q", f.name)
	}
}

// timeResumption measures from when primary is fit to serve until a write through
// each sidecar has landed on it.
func (s *scenario) timeResumption(after string, primary *harness.Node, key string) {
	harness.Eventually(s.t, "the primary takes writes", func() bool {
		_, err := primary.Do("DEL", key)
		return err == nil
	})
	began := time.Now()
	for _, p := range s.sidecars {
		awaitWritesOn(s.t, primary, p.Addr, key)
	}
	s.counts.resumed[after] = append(s.counts.resumed[after], time.Since(began))
}

func between(rng *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(rng.Int64N(int64(most-least)))
}

func hashTag(n int) string { return "{" + strconv.Itoa(n) + "}" }
