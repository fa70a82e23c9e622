// Package forward carries planned requests to Redis, and their replies back.
//
// Each client has a [Line], which sends its requests in a safe order and writes the
// replies in turn. A [Request] reads Redis's replies by the steps of its plan, keeps the list
// of recently renewed keys and the local cache true, and is sent again where that is known
// to be safe: after a redirect, a refused wrapping or a stall.
//
// What a command means is the caller's business. This package never looks inside one.
package forward

import (
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/catalog"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/pipeline"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/tap"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/witness"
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
