package relay

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	discoverEvery = time.Second
	discoverGap   = 100 * time.Millisecond // the least between two rounds
	// maxLent is how many clients' credentials discovery keeps, for when those that it
	// uses stop working.
	maxLent = 8
	// farewell is how long a node that is no primary any more gets to answer.
	farewell = 250 * time.Millisecond
	// demotionGap is the least time between two reconnections for READONLY, which
	// a replica that is the upstream on purpose says to every renewal.
	demotionGap = time.Second
)

var errNoPrimary = errors.New("it is no longer a primary")

// topology knows which node serves what.
type topology struct {
	nodes     map[string]*node
	primaries []*node            // in slot order
	home      *node              // takes commands without keys; nil until discovery succeeds
	slots     cluster.Map[*node] // only in a Cluster
	shards    []endpoint.Shard
	moved     bool  // slots has been changed since shards
	mapErr    error // of the last discovery

	// epoch changes whenever a request may take another link than the one before
	// it would have, and so could overtake it.
	epoch int

	poke         chan struct{}
	discoverAs   atomic.Pointer[endpoint.Credentials] // a client's, if we hold none
	lent         []endpoint.Credentials               // those to try, the one in use first
	nextDemotion time.Duration
}

func (rl *Relay) startDiscovery() {
	rl.nodes = make(map[string]*node)
	rl.poke = make(chan struct{}, 1)
	rl.workers.Go(func() { rl.endpoint.Watch(rl.ctx, rl.rediscover) })
	rl.workers.Go(func() {
		for {
			creds := rl.endpoint.Credentials()
			if lent := rl.discoverAs.Load(); lent != nil && creds == (endpoint.Credentials{}) {
				creds = *lent
			}
			shards, err := rl.endpoint.Discover(rl.ctx, creds)
			rl.loop.Post(func() { rl.discovered(shards, err) })
			if err == nil && rl.endpoint.Topology() == endpoint.Single {
				return
			}
			if !rl.sleep(discoverGap, nil) || !rl.sleep(discoverEvery-discoverGap, rl.poke) {
				return
			}
		}
	})
}

func (rl *Relay) sleep(d time.Duration, early <-chan struct{}) (alive bool) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-early:
	case <-rl.ctx.Done():
		return false
	}
	return true
}

// rediscover asks for a round of discovery soon. Any goroutine may call it.
func (rl *Relay) rediscover() {
	select {
	case rl.poke <- struct{}{}:
	default:
	}
}

func (rl *Relay) discovered(shards []endpoint.Shard, err error) {
	if rl.ctx.Err() != nil {
		return
	}
	rl.mapErr = err
	switch {
	case err == nil && len(shards) > 0 && (rl.moved || !slices.Equal(shards, rl.shards)):
		rl.remap(shards)
	case err != nil && (rl.home != nil || !rl.needsClientCredentials()):
		rl.noisy.Warn("cannot find the upstream's primaries", zap.Error(err))
	}
	if errors.Is(err, endpoint.ErrDenied) && len(rl.lent) > 1 {
		rl.lent = append(rl.lent[1:], rl.lent[0])
		rl.discoverAs.Store(new(rl.lent[0]))
		rl.rediscover()
	}
	if rl.home == nil {
		rl.probe(nil)
	}
	rl.checkHealth()
}

// needsClientCredentials reports whether discovery waits for a client's AUTH.
func (rl *Relay) needsClientCredentials() bool {
	return rl.cluster && errors.Is(rl.mapErr, endpoint.ErrDenied) && rl.endpoint.Credentials() == endpoint.Credentials{}
}

// lend offers discovery the credentials that Redis has just accepted from a client.
func (rl *Relay) lend(creds endpoint.Credentials) {
	switch {
	case len(rl.lent) == 0:
		rl.lent = append(rl.lent, creds)
		rl.discoverAs.Store(&creds)
	case !slices.Contains(rl.lent, creds):
		rl.lent = slices.Insert(rl.lent[:min(len(rl.lent), maxLent-1)], 1, creds)
	}
}

func (rl *Relay) remap(shards []endpoint.Shard) {
	old := rl.primaries
	rl.shards, rl.moved, rl.primaries = shards, false, nil
	rl.epoch++
	rl.slots = cluster.Map[*node]{}
	for _, shard := range shards {
		n := rl.node(shard.Addr)
		if !slices.Contains(rl.primaries, n) {
			rl.primaries = append(rl.primaries, n)
		}
		if rl.cluster {
			rl.slots.Assign(shard.First, shard.Last, n)
		}
	}
	if !slices.Contains(rl.primaries, rl.home) {
		rl.home = rl.primaries[0]
	}
	for _, n := range old {
		if !slices.Contains(rl.primaries, n) {
			rl.env.Log.Info("leaving a node that is no longer a primary", zap.String("node", n.addr))
			delete(rl.nodes, n.addr)
			rl.forgetKeys()
			rl.loop.After(farewell, func() { rl.failNode(n, errNoPrimary) })
		}
	}
}

// departed reports whether n has stopped being a primary since it was chosen.
func (rl *Relay) departed(n *node) bool { return rl.nodes[n.addr] != n }

func (rl *Relay) node(addr string) *node {
	if rl.nodes[addr] == nil {
		rl.nodes[addr] = newNode(addr)
	}
	return rl.nodes[addr]
}

// route returns the node for r, or nil if none is known.
func (rl *Relay) route(r *request) *node {
	if r.node != nil {
		return r.node
	}
	return rl.nodeOf(r.slot)
}

func (rl *Relay) nodeOf(s int) *node {
	if n := rl.slots.Owner(s); n != nil {
		return n
	}
	return rl.home
}

func (rl *Relay) unmapped() resp.Reply {
	if rl.mapErr == nil {
		return ownError("upstream unavailable: no primary is known")
	}
	return ownError("upstream unavailable: " + rl.mapErr.Error())
}

func (rl *Relay) failNode(n *node, err error) {
	var doomed []*link // failing one may dial another
	for l := range rl.links {
		if l.node == n {
			doomed = append(doomed, l)
		}
	}
	for _, l := range doomed {
		l.fail(err)
	}
}

// suspectDemotion acts on a READONLY error. Behind a plain address, connecting
// again is the only way to find the new primary.
func (rl *Relay) suspectDemotion(r *request, st step) {
	if s := r.session; s != nil && s.pinned && st.kind == stepReply {
		rl.loop.Post(s.lose) // its link has state, so only the client can replace it
	}
	rl.rediscover()
	now := rl.loop.Now()
	if rl.endpoint.Topology() != endpoint.Single || now < rl.nextDemotion {
		return
	}
	rl.nextDemotion = now + demotionGap
	rl.loop.Post(func() {
		for l := range rl.links {
			if l.owner == nil && !l.retired {
				l.retire()
			}
		}
	})
}
