// Package relay is the backend that forwards to Redis. It connects the packages below it.
//
// A session looks each of its client's commands up, and handles those that concern the
// connection itself. For the others it asks [lifetime] what they mean for their keys, has
// [plan] build what to send, and hands that to its [forward.Line].
package relay

import (
	"math/rand/v2"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/catalog"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

const (
	busyTick  = 50 * time.Millisecond
	quietTick = time.Second

	// The renewal table and the copies share one engine, and so one maxmemory.
	renewalsDB = 0
	copiesDB   = 1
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
	env       *backend.Env
	loop      *netloop.Loop
	noisy     *zap.Logger
	forwarder *forward.Forwarder
	pool      *upstream.Pool
	commands  *catalog.Catalog[upstream.User]
	cursors   cluster.Cursors

	store         *keyspace.Store
	evictedCopies uint64

	// Commands are handled one at a time, so they share their working memory.
	builder  plan.Builder
	effects  []command.Effect
	subjects []plan.Subject

	tickEvery, nextTick, nextUpkeep time.Duration
}

// New returns a relay that starts to connect once the loop runs.
func New(env *backend.Env, loop *netloop.Loop, e *endpoint.Endpoint, o Options) *Relay {
	rl := &Relay{env: env, loop: loop, noisy: o.Noisy, commands: catalog.New[upstream.User](), tickEvery: min(busyTick, o.Timeout/8)}
	rl.store = keyspace.New(o.Engine, keyspace.Options{Now: env.Now, OnRemove: rl.removed})
	options := forward.Options{
		Timeout: o.Timeout, Noisy: o.Noisy, Renewals: rl.store.DB(renewalsDB),
		MaxMemory: func() int64 { return rl.store.Config().MaxMemory },
	}
	if o.Cache {
		options.Copies, options.MaxStale = rl.store.DB(copiesDB), o.MaxStale
		rl.tickEvery = min(rl.tickEvery, o.MaxStale/6)
	}
	rl.forwarder = forward.New(env, loop, e, options)
	rl.pool = rl.forwarder.Pool
	return rl
}

func (rl *Relay) removed(db int, _ []byte, cause keyspace.Cause) {
	if db == copiesDB && cause == keyspace.Evicted {
		rl.evictedCopies++
	}
}

// Maintain runs the timeouts and the engine's background work.
func (rl *Relay) Maintain() time.Duration {
	now := rl.loop.Now()
	if now >= rl.nextTick {
		rl.nextTick = now + rl.tickEvery
		rl.forwarder.Tick(now)
	}
	if now >= rl.nextUpkeep {
		rl.nextUpkeep = now + rl.store.Maintain()
	}
	if rl.nextUpkeep > now && rl.store.DB(renewalsDB).Len()+rl.store.DB(copiesDB).Len() == 0 && !rl.forwarder.NeedsTick() {
		return quietTick
	}
	return min(rl.nextTick, rl.nextUpkeep) - now
}

// RulesChanged makes the next use of each key apply its new rule.
func (rl *Relay) RulesChanged() { rl.forwarder.ForgetKeys() }

// Gauges reports the present state.
func (rl *Relay) Gauges() stats.Gauges {
	engine := rl.store.Stats()
	g := stats.Gauges{
		UpstreamUp: rl.pool.Up(), UpstreamConnections: rl.pool.Len(), DictionaryKeys: rl.store.DB(renewalsDB).Len(),
		EngineKeys: engine.Keys, UsedMemory: engine.UsedMemory, MaxMemory: rl.store.Config().MaxMemory,
		ExpiredKeys: uint64(engine.ExpiredKeys), EvictedKeys: uint64(engine.EvictedKeys),
	}
	if cache := rl.forwarder.Cache; cache != nil {
		g.EngineKeys, g.EvictedKeys = cache.Len(), rl.evictedCopies
	}
	return g
}

// Close closes every connection and ends the background work.
func (rl *Relay) Close() {
	rl.pool.Close()
	rl.store.Close()
}

// key finds a key's rule.
func (rl *Relay) key(db int, name []byte) plan.Key {
	k := plan.Key{DB: db, Name: name}
	if k.Rule, k.Stats = rl.env.Rule(db, name); k.Rule != nil && k.Rule.Jitter > 0 {
		k.Random = rand.Uint64()
	}
	return k
}

func (rl *Relay) slotOf(key []byte) int {
	if !rl.pool.Cluster {
		return cluster.NoSlot
	}
	return slot.Of(key)
}
