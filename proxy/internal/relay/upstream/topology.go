package upstream

import (
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

const (
	// farewell is how long a node that is no primary any more gets to answer.
	farewell = 250 * time.Millisecond
	// demotionGap is the least time between two reconnections for READONLY, which
	// a replica that is the upstream on purpose says to every renewal.
	demotionGap = time.Second
)

var errNoPrimary = errors.New("it is no longer a primary")

// topology knows which node serves what.
type topology struct {
	nodes       map[string]*Node
	primaries   []*Node // in slot order
	defaultNode *Node   // nil until discovery succeeds
	slots       cluster.Map[*Node]
	shards      []endpoint.Shard // as discovered; nil once a redirect has changed slots
	epoch       int

	nextDemotion time.Duration
}

// Primaries returns the nodes that hold data, in slot order.
func (p *Pool) Primaries() []*Node { return p.topology.primaries }

// Epoch changes whenever a message may take another connection than the one before it
// would have, and so could overtake it.
func (p *Pool) Epoch() int { return p.topology.epoch }

// NodeOf returns the node for a slot, which may be NoSlot, or nil if none is known.
func (p *Pool) NodeOf(slot int) *Node {
	if n := p.topology.slots.Owner(slot); n != nil {
		return n
	}
	return p.topology.defaultNode
}

// Follow learns from a redirect by speaker, and returns the node that it names, or nil.
func (p *Pool) Follow(d cluster.Redirect, speaker *Node) *Node {
	if d.Kind == cluster.TryAgain {
		return nil
	}
	t := &p.topology
	n := t.node(d.Addr(speaker.addr))
	if d.Kind == cluster.Moved && d.Slot != cluster.NoSlot && t.slots.Assign(d.Slot, d.Slot, n) {
		t.shards = nil
		t.epoch++
		p.Rediscover()
	}
	return n
}

func (p *Pool) remap(shards []endpoint.Shard) {
	t := &p.topology
	old := t.primaries
	t.shards, t.primaries, t.slots = shards, nil, cluster.Map[*Node]{}
	t.epoch++
	for _, shard := range shards {
		n := t.node(shard.Addr)
		if !slices.Contains(t.primaries, n) {
			t.primaries = append(t.primaries, n)
		}
		if p.Cluster {
			t.slots.Assign(shard.First, shard.Last, n)
		}
	}
	if !slices.Contains(t.primaries, t.defaultNode) {
		t.defaultNode = t.primaries[0]
	}
	for _, n := range old {
		if !slices.Contains(t.primaries, n) {
			p.Log.Info("leaving a node that is no longer a primary", zap.String("node", n.addr))
			delete(t.nodes, n.addr)
			p.observer.PrimaryLeft(n)
			p.loop.After(farewell, func() { p.failNode(n, stats.NotPrimary, errNoPrimary) })
		}
	}
	if len(old) != len(t.primaries) || slices.ContainsFunc(old, p.departed) {
		p.observer.PrimariesChanged()
	}
}

func (t *topology) node(addr string) *Node {
	if t.nodes[addr] == nil {
		t.nodes[addr] = newNode(addr)
	}
	return t.nodes[addr]
}

// rotateDefault has another primary, if there is one, take the commands without keys.
func (p *Pool) rotateDefault() {
	t := &p.topology
	if i := slices.Index(t.primaries, t.defaultNode); i >= 0 && len(t.primaries) > 1 {
		t.defaultNode = t.primaries[(i+1)%len(t.primaries)]
		t.epoch++
		for _, q := range slices.Clone(p.health.questions) {
			p.probe(q)
		}
	}
}

// departed reports whether n has stopped being a primary since it was chosen.
func (p *Pool) departed(n *Node) bool { return p.topology.nodes[n.addr] != n }

func (p *Pool) failNode(n *Node, cause stats.DropCause, err error) {
	var doomed []*Conn // failing one may dial another
	for c := range p.conns {
		if c.node == n {
			doomed = append(doomed, c)
		}
	}
	for _, c := range doomed {
		c.failFor(cause, err)
	}
}

// SuspectDemotion acts on a READONLY error. Behind a plain address, connecting
// again is the only way to find the new primary.
func (p *Pool) SuspectDemotion() {
	p.Rediscover()
	now := p.loop.Now()
	if p.endpoint.Topology() != endpoint.Single || now < p.topology.nextDemotion {
		return
	}
	p.topology.nextDemotion = now + demotionGap
	p.loop.Post(func() {
		for c := range p.conns {
			if c.lease == nil && c.ending != retiring && c.phase != examined {
				c.retire()
			}
		}
	})
}
