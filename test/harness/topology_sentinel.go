package harness

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
)

// SentinelName is the name under which a SentinelGroup's primary is monitored.
const SentinelName = "logins"

// SentinelGroup is a primary and a replica, watched by Sentinel. It fails over
// only when told to, unless DetectFailures is called.
type SentinelGroup struct {
	Nodes     []*Node // the two data nodes; the first starts as the primary
	Sentinels []*Node

	opts TopologyOptions
	slow bool // the Sentinels have their usual periods
}

// StartSentinel starts a SentinelGroup for the length of the test, and waits until
// it could fail over.
func StartSentinel(t testing.TB, opts TopologyOptions) *SentinelGroup {
	t.Helper()
	g := &SentinelGroup{opts: opts.withDir(t)}
	t.Cleanup(func() {
		for _, n := range slices.Concat(g.Sentinels, g.Nodes) {
			n.close()
		}
	})
	Check(t, g.launchDataNodes())
	for range max(1, opts.Sentinels) {
		Check(t, g.launchSentinel())
	}
	Check(t, g.Settle())
	return g
}

// URL returns the group as a value for --upstream, without credentials.
func (g *SentinelGroup) URL() string { return g.opts.url("sentinel", g.Sentinels) + "/" + SentinelName }

// Primary returns the node that the first running Sentinel names, or nil if none answers.
func (g *SentinelGroup) Primary() *Node {
	for _, s := range g.Sentinels {
		if n := g.namedBy(s); n != nil {
			return n
		}
	}
	return nil
}

// Other returns the data node that is not n.
func (g *SentinelGroup) Other(n *Node) *Node { return g.Nodes[1-slices.Index(g.Nodes, n)] }

// Failover has Sentinel promote the replica, whether or not the primary runs, and
// returns it as soon as Sentinel names it.
func (g *SentinelGroup) Failover() (*Node, error) {
	next := g.Other(g.Primary())
	return next, g.await("Sentinel's failover", func() bool {
		if g.Primary() == next {
			return true
		}
		// Refused while one is in progress, or no replica looks fit yet.
		if !next.IsPrimary() {
			_, _ = g.Sentinels[0].Do("SENTINEL", "FAILOVER", SentinelName)
		}
		return false
	})
}

// DetectFailures makes the Sentinels replace a primary that is silent for a second.
func (g *SentinelGroup) DetectFailures() error {
	for _, s := range g.Sentinels {
		if _, err := s.Do("SENTINEL", "SET", SentinelName, "down-after-milliseconds", "1000"); err != nil {
			return err
		}
	}
	return nil
}

// Settle waits until the Sentinels know each other and agree on a primary that the
// other node follows. Both data nodes must be running.
func (g *SentinelGroup) Settle() error {
	peers := fmt.Sprintf("num-other-sentinels %d ", len(g.Sentinels)-1)
	return g.await("Sentinel to settle", func() bool {
		primary := g.Primary()
		return primary != nil && g.Other(primary).Follows(primary) && allNodes(g.Sentinels, func(s *Node) bool {
			return g.namedBy(s) == primary &&
				s.says("flags master ", "SENTINEL", "MASTER", SentinelName) &&
				s.says(peers, "SENTINEL", "MASTER", SentinelName) &&
				s.says("master-link-status ok", "SENTINEL", "REPLICAS", SentinelName)
		})
	})
}

// await gives slow Sentinels more time: to demote a node they need three rounds of
// ten seconds, and perhaps a spell of TILT.
func (g *SentinelGroup) await(what string, done func() bool) error {
	const morePatience = 2
	for i := 0; g.slow && i < morePatience; i++ {
		if Poll(done) {
			return nil
		}
	}
	return await(what, done)
}

func (g *SentinelGroup) namedBy(sentinel *Node) *Node {
	reply, err := sentinel.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", SentinelName)
	if err != nil || len(reply.Elems) != 2 {
		return nil
	}
	for _, n := range g.Nodes {
		if n.PublicAddr() == net.JoinHostPort(reply.Elems[0].Text, reply.Elems[1].Text) {
			return n
		}
	}
	return nil
}

func (g *SentinelGroup) launchDataNodes() error {
	config := ""
	for range 2 {
		n, err := g.opts.launchDataNode(config, "replica-announce-port")
		if err != nil {
			return err
		}
		g.Nodes = append(g.Nodes, n)
		config = "replicaof " + strings.Replace(n.PublicAddr(), ":", " ", 1) + "\n"
	}
	return await("the replica to sync", func() bool { return g.Nodes[1].Follows(g.Nodes[0]) })
}

func (g *SentinelGroup) launchSentinel() error {
	host, port := splitAddr(g.Nodes[0].PublicAddr())
	config := fmt.Sprintf("sentinel monitor %s %s %s %d\n", SentinelName, host, port, g.opts.Sentinels/2+1)
	config += fmt.Sprintf("sentinel down-after-milliseconds %s 60000\nsentinel failover-timeout %[1]s 3000\n", SentinelName)
	if g.opts.Password != "" {
		config += fmt.Sprintf("sentinel auth-pass %s %q\n", SentinelName, g.opts.Password)
	}
	s := &Node{}
	if err := g.opts.launch(s, config, []string{"--sentinel"}); err != nil {
		return err
	}
	g.Sentinels = append(g.Sentinels, s)
	// With the usual periods each failover takes ten seconds more to settle. A
	// loaded machine must not trip TILT, which suspends Sentinel for thirty. Redis 6.2
	// has no such settings, and keeps its pace.
	return await("Sentinel to answer", func() bool {
		reply, err := s.Do("SENTINEL", "DEBUG", "info-period", "250", "ping-period", "250", "publish-period", "250", "tilt-trigger", "60000")
		g.slow = strings.HasPrefix(reply.Text, "ERR Unknown subcommand")
		return err == nil || g.slow
	})
}
