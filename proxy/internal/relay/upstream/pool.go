// Package upstream owns the connections to Redis: it finds the nodes, dials and pools
// connections, pairs each reply with its message, and watches that the nodes are alive.
//
// It knows nothing of clients, commands or keys. What it has to tell, it tells a
// message's [Receiver], a lease's [Holder] or the pool's [Observer]. Everything belongs to
// the event loop's goroutine.
package upstream

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// An Observer hears what concerns no single message or lease.
type Observer interface {
	// Pushed is given a push that came on a tracked connection.
	Pushed(c *Conn, push resp.Reply)
	// Stalled says, at each tick, that c has long been silent on its first message. It
	// reports whether Redis has a good reason, so that c must not time out.
	Stalled(c *Conn) (excused bool)
	// Streaming says, at each tick, that c has long been receiving its first reply.
	Streaming(c *Conn)
	// Paused says that a shared connection has not been read for a while, and takes no new
	// messages. If overdue, that has lasted for the timeout.
	Paused(c *Conn, overdue bool)
	// Wanted reports whether a client that is connected would use c.
	Wanted(c *Conn) bool
	// Lost says that c has failed.
	Lost(c *Conn, loss Loss)
	// Closed says that c is gone, for whatever reason.
	Closed(c *Conn)
	// PrimaryLeft says that n has stopped being a primary.
	PrimaryLeft(n *Node)
	// PrimariesChanged says that a node has become a primary, or stopped being one.
	PrimariesChanged()
	// MindsEviction reports whether it matters what Redis does when it is full.
	MindsEviction() bool
	// Evicts says what that is, whenever it has changed.
	Evicts(Eviction)
}

// A Loss is the failure of a connection.
type Loss struct {
	Failure
	InUse  bool // it had messages, or was in a lease
	Leased bool
	Last   bool // it was the last open connection to its node, so Redis may have restarted
}

// Options configures a Pool.
type Options struct {
	Timeout    time.Duration
	Log, Noisy *zap.Logger // Noisy is for warnings that traffic can repeat
	// TakesLogins reports whether the proxy checks its clients' passwords itself, and passes none on.
	TakesLogins func() bool
}

// A Pool holds every connection to one upstream.
type Pool struct {
	Options
	Cluster bool

	loop     *netloop.Loop
	endpoint *endpoint.Endpoint
	observer Observer

	conns     map[*Conn]struct{}
	topology  topology
	discovery discovery
	health    health
	limits    limits
	eviction  eviction
	needsTick bool

	warnedOfTracking bool
	eventFlags       chan eventFlags // on their way to the replicas

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// New returns a pool that starts to connect once the loop runs.
func New(loop *netloop.Loop, e *endpoint.Endpoint, observer Observer, o Options) *Pool {
	p := &Pool{
		Options: o, Cluster: e.Topology() == endpoint.Cluster, loop: loop, endpoint: e, observer: observer,
		conns: make(map[*Conn]struct{}), topology: topology{nodes: make(map[string]*Node)},
	}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.startDiscovery()
	return p
}

// Tick runs the timeouts and the probes.
func (p *Pool) Tick(now time.Duration) {
	p.needsTick = false
	creds := p.endpoint.Credentials()
	for c := range p.conns {
		c.refreshLogin(creds, now)
		c.tick(now)
	}
	p.checkEviction(now)
	p.checkHealth()
	p.checkLimits(now)
}

// NeedsTick reports whether anything is waiting for time to pass.
func (p *Pool) NeedsTick() bool { return p.needsTick }

// Len returns the number of connections.
func (p *Pool) Len() int { return len(p.conns) }

// DB returns the database in which clients start.
func (p *Pool) DB() int { return p.endpoint.DB() }

// HoldsCredentials reports whether the proxy has a login of its own.
func (p *Pool) HoldsCredentials() bool { return p.endpoint.Credentials() != endpoint.Credentials{} }

// Commands asks the default node, which must be known, for its commands as user u.
func (p *Pool) Commands(u User, then func([]command.Description, error)) {
	addr, creds := p.topology.defaultNode.addr, p.credentials(u)
	p.workers.Go(func() {
		described, err := p.endpoint.Commands(p.ctx, addr, creds)
		p.loop.Post(func() { then(described, err) })
	})
}

// Close closes every connection and ends the background work.
func (p *Pool) Close() {
	p.cancel()
	p.workers.Wait()
	for c := range p.conns {
		c.close()
	}
}
