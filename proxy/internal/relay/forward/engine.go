package forward

import (
	"time"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

const (
	busyTick  = 50 * time.Millisecond
	quietTick = time.Second

	// The list of recently renewed keys and the local cache share one engine, and so one maxmemory.
	renewalsDB = 0
	copiesDB   = 1
)

// engine is the local store, and the timing of all background work.
type engine struct {
	store                        *keyspace.Store
	evictedCopies, expiredCopies uint64

	tickEvery, nextTick, nextUpkeep time.Duration
}

func (f *Forwarder) startEngine(o Options) {
	e := &f.engine
	e.store = keyspace.New(o.Engine, keyspace.Options{Now: f.env.Now, OnRemove: func(db int, _ []byte, cause keyspace.Cause) {
		if db == copiesDB && cause == keyspace.Evicted {
			e.evictedCopies++
		} else if db == copiesDB {
			e.expiredCopies++
		}
	}})
	f.renewals, e.tickEvery = renewal.NewTable[route](e.store.DB(renewalsDB)), min(busyTick, o.Timeout/8)
	if o.Cache {
		f.Cache, e.tickEvery = nearcache.New(e.store.DB(copiesDB), o.MaxStale), min(e.tickEvery, o.MaxStale/6)
	}
}

// Store returns the local engine, for a caller that may change its settings.
func (f *Forwarder) Store() *keyspace.Store {
	f.engine.nextUpkeep = 0
	return f.engine.store
}

// Maintain runs the timeouts and the engine's background work, and returns when to call it again.
func (f *Forwarder) Maintain() time.Duration {
	e, now := &f.engine, f.loop.Now()
	if now >= e.nextTick {
		e.nextTick = now + e.tickEvery
		f.tick(now)
	}
	if now >= e.nextUpkeep {
		e.nextUpkeep = now + e.store.Maintain()
	}
	if e.nextUpkeep > now && f.renewals.Len()+e.store.DB(copiesDB).Len() == 0 && !f.waitsForTime() {
		return quietTick
	}
	return min(e.nextTick, e.nextUpkeep) - now
}

// Gauges reports the present state.
func (f *Forwarder) Gauges() stats.Gauges {
	store := f.engine.store
	g := stats.Gauges{
		UpstreamUp: f.Pool.Up(), UpstreamConnections: f.Pool.Len(), DictionaryKeys: f.renewals.Len(),
		UsedMemory: store.Stats().UsedMemory, MaxMemory: store.Config().MaxMemory,
		ExpiredKeys: f.engine.expiredCopies, EvictedKeys: f.engine.evictedCopies,
	}
	if f.Cache != nil {
		g.EngineKeys = f.Cache.Len()
	}
	return g
}

// Close closes every connection and ends the background work.
func (f *Forwarder) Close() {
	f.Pool.Close()
	f.engine.store.Close()
}
