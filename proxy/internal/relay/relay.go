// Package relay is the backend that forwards to Redis.
//
// A client's command becomes a request: the command's own bytes, together with
// whatever the rules add around it (plan.go), and one step for each reply that
// Redis will send (reply.go). A request waits in two queues at once: its
// session's, which keeps the client's replies in order, and its link's, which
// pairs it with Redis's replies. Most links are shared by all clients of one user,
// protocol and database; a client with state borrows links of its own.
package relay

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
)

const (
	busyTick  = 50 * time.Millisecond
	quietTick = time.Second

	// The dictionary and the copies share one engine, and so one maxmemory.
	dictionaryDB = 0
	copiesDB     = 1
)

// Options configures a Relay.
type Options struct {
	Timeout  time.Duration
	Noisy    *zap.Logger // for warnings that traffic can repeat
	Engine   keyspace.Config
	Cache    bool
	MaxStale time.Duration
}

// A Relay forwards the commands of all clients.
type Relay struct {
	env      *backend.Env
	loop     *netloop.Loop
	endpoint *endpoint.Endpoint
	timeout  time.Duration
	noisy    *zap.Logger
	cluster  bool

	store    *keyspace.Store
	renewals *renewal.Table[lane]
	cache    *cache // nil in proxy mode
	commands commandTable
	planner  planner
	spares   spares

	topology
	health
	links       map[*link]struct{}
	lastLink    uint32
	lastSession audit.Sender
	minded      map[*session]struct{} // sessions that a tick must look at

	tickEvery, nextTick, nextUpkeep time.Duration
	quiet                           bool // nothing needs the next tick soon

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// New returns a relay that starts to connect once the loop runs.
func New(env *backend.Env, loop *netloop.Loop, upstream *endpoint.Endpoint, o Options) *Relay {
	rl := &Relay{
		env: env, loop: loop, endpoint: upstream, timeout: o.Timeout, noisy: o.Noisy,
		cluster:   upstream.Topology() == endpoint.Cluster,
		commands:  commandTable{Table: command.Builtin()},
		links:     make(map[*link]struct{}),
		minded:    make(map[*session]struct{}),
		tickEvery: min(busyTick, o.Timeout/8),
	}
	rl.store = keyspace.New(o.Engine, keyspace.Options{Now: env.Now, OnRemove: rl.removed})
	rl.renewals = renewal.NewTable[lane](rl.store.DB(dictionaryDB))
	if o.Cache {
		rl.cache = newCache(rl.store.DB(copiesDB), o.MaxStale)
		rl.tickEvery = min(rl.tickEvery, o.MaxStale/6)
	}
	rl.ctx, rl.cancel = context.WithCancel(context.Background())
	rl.startDiscovery()
	return rl
}

func (rl *Relay) removed(db int, _ []byte, cause keyspace.Cause) {
	if db == copiesDB && cause == keyspace.Evicted {
		rl.cache.evictions++
	}
}

// Maintain runs the timeouts and the engine's background work.
func (rl *Relay) Maintain() time.Duration {
	now := rl.loop.Now()
	if now >= rl.nextTick {
		rl.nextTick = now + rl.tickEvery
		rl.tick(now)
	}
	if now >= rl.nextUpkeep {
		rl.nextUpkeep = now + rl.store.Maintain()
	}
	if rl.quiet && rl.nextUpkeep > now && rl.store.DB(dictionaryDB).Len()+rl.store.DB(copiesDB).Len() == 0 {
		return quietTick
	}
	return min(rl.nextTick, rl.nextUpkeep) - now
}

func (rl *Relay) tick(now time.Duration) {
	rl.quiet = len(rl.minded) == 0
	for l := range rl.links {
		l.tick(now)
	}
	for s := range rl.minded {
		s.tick(now)
	}
	rl.checkHealth()
}

// RulesChanged makes the next use of each key apply its new rule.
func (rl *Relay) RulesChanged() { rl.forgetKeys() }

// forgetKeys drops all that is known about keys, which is always safe.
func (rl *Relay) forgetKeys() {
	rl.renewals.Clear()
	if rl.cache != nil {
		rl.cache.clear()
	}
}

// Gauges reports the present state.
func (rl *Relay) Gauges() backend.Gauges {
	stats := rl.store.Stats()
	g := backend.Gauges{
		UpstreamUp: rl.up, UpstreamConnections: len(rl.links), DictionaryKeys: rl.renewals.Len(),
		EngineKeys: stats.Keys, UsedMemory: stats.UsedMemory, MaxMemory: rl.store.Config().MaxMemory,
		ExpiredKeys: uint64(stats.ExpiredKeys), EvictedKeys: uint64(stats.EvictedKeys),
	}
	if rl.cache != nil {
		g.EngineKeys, g.EvictedKeys = rl.cache.db.Len(), rl.cache.evictions
	}
	return g
}

// Close closes every link and ends the background work.
func (rl *Relay) Close() {
	rl.cancel()
	rl.workers.Wait()
	for l := range rl.links {
		l.shut()
	}
	rl.store.Close()
}
