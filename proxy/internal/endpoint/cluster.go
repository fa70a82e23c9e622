package endpoint

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

// A layout is one node's reply to CLUSTER SLOTS.
type layout struct {
	shards []Shard
	nodes  []string // primaries and replicas
}

// cluster finds the primaries by asking the nodes of a Redis Cluster.
type cluster struct {
	seeds  []string
	views  *queryGroup[view[layout]]
	newest ratchet

	mu    sync.Mutex
	known []string // whom to ask: first those who answered last time
}

func newCluster(e *Endpoint) *cluster {
	return &cluster{seeds: e.target.addrs, known: e.target.addrs, views: newQueryGroup(e, askLayout)}
}

func (c *cluster) discover(ctx context.Context, creds Credentials) ([]Shard, error) {
	c.mu.Lock()
	known := c.known
	c.mu.Unlock()
	answers, err := c.views.poll(ctx, known, creds)
	if err == nil {
		// A second voice is enough: known also holds seeds and nodes that are gone.
		err = advance(&c.newest, answers, min(len(known), 2))
	}
	if err != nil {
		return nil, fmt.Errorf("no Cluster node gives the slots: %w", err)
	}
	chosen := electLayout(answers)
	// A seed may be the one stale node, so hear those that it names before believing it.
	if next := c.learn(answers, chosen); len(answers) < panelSize && slices.ContainsFunc(next, func(addr string) bool {
		return !slices.Contains(known, addr)
	}) {
		if answers, err = c.views.poll(ctx, next, creds); err == nil {
			chosen = electLayout(answers)
			c.learn(answers, chosen)
		}
	}
	return slices.Clone(chosen.shards), nil
}

// electLayout puts votes first, because gossip spreads an epoch faster than the
// change that raised it.
func electLayout(answers []answer[view[layout]]) layout {
	return elect(answers, func(a, b layout) bool { return slices.Equal(a.shards, b.shards) }, byVotesThenEpoch)
}

// learn decides whom to ask next time. Nodes that have left are forgotten; the
// seeds never are, since their names may come to mean other nodes.
func (c *cluster) learn(answers []answer[view[layout]], chosen layout) []string {
	var next []string
	for _, a := range answers {
		if slices.Contains(chosen.nodes, a.addr) {
			next = append(next, a.addr)
		}
	}
	others := slices.Clone(chosen.nodes) // shuffled, so that sidecars spread their questions
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	next = unique(slices.Concat(next, others, c.seeds))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known = next
	return next
}

func askLayout(ctx context.Context, conn *Conn) (v view[layout], err error) {
	pipe := conn.Pipeline()
	info, slots := pipe.ClusterInfo(ctx), pipe.Do(ctx, "cluster", "slots")
	_, _ = pipe.Exec(ctx) // each command has its own error
	ranges, err := slots.Slice()
	switch {
	case err != nil && strings.Contains(err.Error(), "cluster support disabled"):
		return v, TopologyError{conn.Addr, "is not a Cluster node; a plain Redis needs redis://"}
	case err != nil && strings.HasPrefix(err.Error(), "ERR unknown command"):
		return v, TopologyError{conn.Addr, "is not a Cluster node; a sentinel needs redis+sentinel://"}
	case err != nil:
		return v, conn.Explain(err)
	}
	if v.state, err = parseLayout(ranges, conn.Addr); err != nil {
		return v, err
	}
	// The epoch stays 0 if the ACL forbids CLUSTER INFO.
	_, rest, _ := strings.Cut(info.Val(), "cluster_current_epoch:")
	epoch, _, _ := strings.Cut(rest, "\r")
	v.epoch, _ = strconv.ParseUint(epoch, 10, 64)
	return v, nil
}

// parseLayout reads the reply to CLUSTER SLOTS of the node at from.
func parseLayout(ranges array, from string) (l layout, err error) {
	ownHost, _, _ := net.SplitHostPort(from)
	for i := range ranges {
		fields := ranges.array(i)
		shard := Shard{First: fields.number(0), Last: fields.number(1)}
		if len(fields) < 3 || shard.First < 0 || shard.First > shard.Last || shard.Last >= slot.Count {
			return l, fmt.Errorf("%s: the reply to CLUSTER SLOTS is malformed", from)
		}
		for j := 2; j < len(fields); j++ {
			// No host means that of the node asked; "?" and port 0 mean unknown.
			host, port := cmp.Or(fields.array(j).text(0), ownHost), fields.array(j).number(1)
			if host == "?" || port == 0 {
				continue
			}
			addr := net.JoinHostPort(host, strconv.Itoa(port))
			if l.nodes = append(l.nodes, addr); j == 2 {
				shard.Addr = addr
				l.shards = append(l.shards, shard)
			}
		}
	}
	if len(l.shards) == 0 {
		return l, TopologyError{from, "knows no node that serves a slot; has the Cluster been created?"}
	}
	slices.SortFunc(l.shards, func(a, b Shard) int { return cmp.Compare(a.First, b.First) })
	l.nodes = unique(l.nodes)
	return l, nil
}
