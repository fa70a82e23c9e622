package harness

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

const (
	clusterSlots  = 16384
	clusterShards = 3

	manualFailoverLimit = 5 * time.Second // fixed in Redis
	electionNodeTimeout = time.Second
)

// Cluster is a Redis Cluster of three primaries. It fails over only when told to,
// unless Args lower cluster-node-timeout.
type Cluster struct {
	Nodes []*Node // three that start as primaries, then their replicas, if any

	opts    TopologyOptions
	ids     map[*Node]string
	elected map[*Node]time.Time // when each last won a failover
}

// LaunchCluster starts a Cluster and waits until it serves every slot.
func LaunchCluster(opts TopologyOptions) (*Cluster, error) {
	c := &Cluster{opts: opts, ids: map[*Node]string{}, elected: map[*Node]time.Time{}}
	for _, step := range []func() error{c.launchNodes, c.join, c.attachReplicas, c.Settle} {
		if err := step(); err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}

// StartCluster starts three primaries, with further arguments, for the length of the test.
func StartCluster(t testing.TB, args ...string) *Cluster {
	t.Helper()
	return StartClusterWith(t, TopologyOptions{Args: args})
}

// StartClusterWith is StartCluster with all options. Dir defaults to a temporary directory.
func StartClusterWith(t testing.TB, opts TopologyOptions) *Cluster {
	t.Helper()
	c, err := LaunchCluster(opts.withDir(t))
	Check(t, err)
	t.Cleanup(c.Close)
	return c
}

// URL returns the Cluster as a value for --upstream, without credentials.
func (c *Cluster) URL() string { return c.opts.url("cluster", c.Nodes[:clusterShards]) }

// Close kills every node.
func (c *Cluster) Close() {
	for _, n := range c.Nodes {
		n.close()
	}
}

// Primaries returns the running nodes that take themselves for primaries.
func (c *Cluster) Primaries() []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return !n.IsPrimary() })
}

// Partner returns the other node of n's shard, in a Cluster with replicas.
func (c *Cluster) Partner(n *Node) *Node {
	return c.Nodes[(slices.Index(c.Nodes, n)+clusterShards)%len(c.Nodes)]
}

// Owner returns the primary of key's slot, as the first running node sees it.
func (c *Cluster) Owner(key string) (*Node, error) {
	_, owner, err := c.locate(key)
	return owner, err
}

// Failover promotes primary's replica, and returns it as soon as it takes itself for
// the primary. If primary runs, the two hand over without loss.
func (c *Cluster) Failover(primary *Node) (*Node, error) {
	next, command := c.Partner(primary), []string{"CLUSTER", "FAILOVER"}
	if primary.Exited() {
		command = append(command, "FORCE")
	}
	// For four node timeouts after an election, a replica counts that election's votes
	// again and wins with a stale epoch. So the timeout is short while it stands.
	time.Sleep(time.Until(c.elected[next].Add(5 * electionNodeTimeout)))
	usual, err := next.Do("CONFIG", "GET", "cluster-node-timeout")
	if err != nil {
		return nil, err
	}
	c.setNodeTimeout(strconv.FormatInt(electionNodeTimeout.Milliseconds(), 10))
	defer func() {
		c.elected[next] = time.Now()
		c.setNodeTimeout(usual.Elems[1].Text)
	}()

	var asked time.Time
	return next, await("the Cluster's failover", func() bool {
		// Asking again abandons an attempt, so wait until Redis has given it up.
		if time.Since(asked) > manualFailoverLimit && next.says("OK", command...) {
			asked = time.Now()
		}
		return next.IsPrimary()
	})
}

func (c *Cluster) setNodeTimeout(ms string) {
	for _, n := range c.Nodes {
		_, _ = n.Do("CONFIG", "SET", "cluster-node-timeout", ms) // a killed node has no say
	}
}

var currentEpoch = regexp.MustCompile(`cluster_current_epoch:\d+`)

// Settle waits until the running nodes are healthy and agree on who serves what, and
// every running replica is in sync.
func (c *Cluster) Settle() error {
	return await("the Cluster to settle", func() bool {
		views := map[string]bool{}
		return allNodes(c.Nodes, func(n *Node) bool {
			ranges, err := c.slotRanges(n)
			info, _ := n.Do("CLUSTER", "INFO")
			views[fmt.Sprint(ranges, currentEpoch.FindString(info.Text))] = true
			return err == nil && len(views) == 1 && n.says("cluster_state:ok", "CLUSTER", "INFO") && c.paired(n)
		})
	})
}

// paired reports whether n's shard has one primary, and every node knows its replica as such.
func (c *Cluster) paired(n *Node) bool {
	partner := c.Partner(n)
	if partner == n || partner.Exited() || partner.Follows(n) {
		return true
	}
	return n.Follows(partner) && allNodes(c.Nodes, func(witness *Node) bool {
		return witness.says(c.ids[n], "CLUSTER", "REPLICAS", c.ids[partner])
	})
}

type slotRange struct {
	first, last int64
	owner       string // node id
}

func (c *Cluster) slotRanges(witness *Node) ([]slotRange, error) {
	reply, err := witness.Do("CLUSTER", "SLOTS")
	var ranges []slotRange
	for _, r := range reply.Elems {
		ranges = append(ranges, slotRange{r.Elems[0].Int, r.Elems[1].Int, r.Elems[2].Elems[2].Text})
	}
	slices.SortFunc(ranges, func(a, b slotRange) int { return int(a.first - b.first) })
	return ranges, err
}

func (c *Cluster) locate(key string) (slot string, owner *Node, err error) {
	witness := c.Nodes[max(0, slices.IndexFunc(c.Nodes, func(n *Node) bool { return !n.Exited() }))]
	hash, err := witness.Do("CLUSTER", "KEYSLOT", key)
	if err != nil {
		return "", nil, err
	}
	ranges, err := c.slotRanges(witness)
	if err != nil {
		return "", nil, err
	}
	for _, r := range ranges {
		for n, id := range c.ids {
			if r.first <= hash.Int && hash.Int <= r.last && r.owner == id {
				return hash.Text, n, nil
			}
		}
	}
	return "", nil, fmt.Errorf("no node serves slot %d", hash.Int)
}

func (c *Cluster) launchNodes() error {
	count, announce := clusterShards, "cluster-announce-port"
	if c.opts.Replicas {
		count *= 2
	}
	if c.opts.CA != nil {
		announce = "cluster-announce-tls-port"
	}
	const config = "cluster-enabled yes\ncluster-node-timeout 20000\ncluster-allow-replica-migration no\n"
	for i := range count {
		n, err := c.opts.launchDataNode(config, announce)
		if err != nil {
			return err
		}
		c.Nodes = append(c.Nodes, n)
		id, err := n.DoAll([]string{"CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i + 1)}, []string{"CLUSTER", "MYID"})
		if err != nil {
			return err
		}
		c.ids[n] = id.Text
	}
	return nil
}

// join deals out the slots and introduces every pair, which is quicker than gossip.
func (c *Cluster) join() error {
	for i, n := range c.Nodes {
		var commands [][]string
		if i < clusterShards {
			add := []string{"CLUSTER", "ADDSLOTS"}
			for slot := i * clusterSlots / clusterShards; slot < (i+1)*clusterSlots/clusterShards; slot++ {
				add = append(add, strconv.Itoa(slot))
			}
			commands = append(commands, add)
		}
		for _, peer := range c.Nodes[:i] {
			commands = append(commands, append([]string{"CLUSTER", "MEET"}, strings.Split(peer.Addr, ":")...))
		}
		if _, err := n.DoAll(commands...); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) attachReplicas() error {
	for _, n := range c.Nodes[clusterShards:] {
		// Refused until the replica has met its primary.
		attach := func() bool { return n.says("OK", "CLUSTER", "REPLICATE", c.ids[c.Partner(n)]) }
		if err := await("a replica to join", attach); err != nil {
			return err
		}
	}
	return nil
}
