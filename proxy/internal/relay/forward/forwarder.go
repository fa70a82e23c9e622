// Package forward carries planned requests to Redis, and their replies back.
//
// Each client has a [Line], which sends its requests in a safe order and writes the
// replies in turn. A [Request] reads Redis's replies by the steps of its plan, keeps the
// renewal table and the cache true, and is sent again where that is known to be safe:
// after a redirect, a refused wrapping or a stall.
//
// What a command means is the caller's business. This package never looks inside one.
package forward

import (
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/catalog"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/pipeline"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/tap"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/witness"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// Options configures a Forwarder.
type Options struct {
	Timeout  time.Duration
	Noisy    *zap.Logger // for warnings that traffic can repeat
	Engine   keyspace.Config
	Cache    bool
	MaxStale time.Duration
	Coalesce bool // fixed rules renew by a script that lets another proxy's renewal stand
}

// A Forwarder is what all lines share.
type Forwarder struct {
	Pool      *upstream.Pool
	Cache     *nearcache.Cache // nil in proxy mode
	Witness   *witness.Witness
	Coalesces bool

	env           *backend.Env
	loop          *netloop.Loop
	noisy         *zap.Logger
	engine        engine
	serverChanged func()

	renewals *renewal.Table[route]
	rights   catalog.Rights[scripter]
	sources  map[*upstream.Conn]*nearcache.Source
	fetching map[uint64]*Request // fills that others may join

	sawRedirect bool // although the upstream is not taken for a Cluster

	spares spares
	roster
}

// roster holds the lines, and those of them that wait for something.
type roster struct {
	lastSender       audit.Sender
	lines, needsTick map[*Line]struct{}
	nextIdleCheck    time.Duration
	gate             pipeline.Gate[*Line]
	atGate           map[*Line]struct{} // those that it is holding up
	taps             map[*Line]*tap.Set // of those that listen for a Cluster's keyspace events
}

// New returns a forwarder that starts to connect once the loop runs. It calls
// serverChanged when the upstream may have restarted or failed over.
func New(env *backend.Env, loop *netloop.Loop, e *endpoint.Endpoint, o Options, serverChanged func()) *Forwarder {
	f := &Forwarder{
		Coalesces: o.Coalesce, env: env, loop: loop, noisy: o.Noisy, serverChanged: serverChanged,
		sources:  make(map[*upstream.Conn]*nearcache.Source),
		fetching: make(map[uint64]*Request),
		roster: roster{
			lines:     make(map[*Line]struct{}),
			atGate:    make(map[*Line]struct{}),
			needsTick: make(map[*Line]struct{}),
			taps:      make(map[*Line]*tap.Set),
		},
	}
	f.startEngine(o)
	f.Pool = upstream.New(loop, e, observer{f}, upstream.Options{Timeout: o.Timeout, Log: env.Log, Noisy: o.Noisy, TakesLogins: env.Access.Locked})
	f.Witness = witness.New(env, f.Pool, o.Noisy)
	return f
}

// tick runs whatever waits for time to pass.
func (f *Forwarder) tick(now time.Duration) {
	for c, src := range f.sources {
		f.heartbeat(c, src, now)
	}
	f.Witness.Tick()
	f.Pool.Tick(now)
	for l := range f.needsTick {
		l.tick(now)
	}
	if f.gate.Expire(now) {
		f.retryAtGate()
	}
	f.closeIdleClients(now)
}

// waitsForTime reports whether anything does.
func (f *Forwarder) waitsForTime() bool {
	if f.Pool.NeedsTick() || len(f.needsTick) > 0 || !f.gate.Open() || f.Witness.NeedsTickWithin(quietTick.Milliseconds()) {
		return true
	}
	for c, src := range f.sources {
		if needsHeartbeats(c, src, f.loop.Now()) {
			return true
		}
	}
	return false
}

// ForgetKeys drops all that is known about keys, which is always safe.
func (f *Forwarder) ForgetKeys() {
	f.rights.Forget()
	f.Witness.Doubt()
	if f.renewals.Clear(); f.Cache != nil {
		f.Cache.Clear()
	}
}

// Preload gets ready for reads of the keys.
func (f *Forwarder) Preload(db int, keys [][]byte) {
	if f.Cache != nil {
		f.Cache.Preload(keys)
	} else {
		f.renewals.Preload(db, keys)
	}
}

// Fresh reports whether a read of k with this profile can go without a renewal. If the client
// sees the value, it notes the key's birth.
func (l *Line) Fresh(k *plan.Key, profile upstream.Profile, sees bool) bool {
	return l.freshness(k, profile, sees) != renewal.Due
}

func (l *Line) freshness(k *plan.Key, profile upstream.Profile, sees bool) renewal.Freshness {
	f := l.forwarder
	now := f.env.Now()
	freshness, birth := f.renewals.Check(k.DB, k.Name, f.orderedRoute(profile), now)
	if birth.At != 0 && sees {
		l.Sightings.Saw(k.Rule, k.DB, k.Name, birth, now)
	}
	return freshness
}

// orderedRoute is the zero route for a profile whose requests may take different connections.
// A key has one node, so that is left out.
func (f *Forwarder) orderedRoute(profile upstream.Profile) route {
	if profile.Purpose == upstream.Own {
		return route{}
	}
	return route{Profile: profile, Epoch: f.Pool.Epoch()}
}

// observer keeps the methods by which the pool reports off the Forwarder.
type observer struct{ *Forwarder }

func (o observer) Pushed(c *upstream.Conn, push resp.Reply) {
	profile := c.Profile()
	dropped, flushed := o.Cache.Invalidate(o.sourceOf(c), push, func(key []byte) { // a redirect may have opened c
		// The change may have shortened the key. But if finding out took a write, proxies would
		// answer each other's renewals for ever.
		rule, _ := o.env.Rule(profile.DB, key)
		if lifetime.Stateful(rule) || o.Coalesces && o.right(scripter{profile.User, rule, false}) == plan.Granted {
			o.renewals.Forget(profile.DB, key)
		}
	})
	if o.env.Stats.CacheInvalidations += uint64(dropped); flushed {
		o.ForgetKeys()
	}
}

func (o observer) MindsEviction() bool { return o.Cache != nil || o.keepsRecords() }

func (o observer) keepsRecords() bool {
	for i := range o.env.Rules.Len() {
		if rule := o.env.Rules.Rule(i); rule.Recorded() || lifetime.Marks(rule) {
			return true
		}
	}
	return false
}

func (o observer) Evicts(e upstream.Eviction) {
	const harm = "an evicted record restarts its key's max-life and ends its sliding under idle=auto, and an evicted marker lifts its tombstone; see docs/records.md"
	if !o.keepsRecords() {
		return
	}
	switch e {
	case upstream.Evicts:
		o.env.Log.Warn("the upstream evicts keys when it is full; " + harm)
	case upstream.Undisclosed:
		o.env.Log.Warn("INFO is refused, so it is not known whether the upstream evicts keys; " + harm)
	}
}
