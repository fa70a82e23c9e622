package upstream

import (
	"cmp"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

const (
	discoverEvery = time.Second
	discoverGap   = 100 * time.Millisecond // the least between two rounds
	// maxLent is how many clients' credentials discovery keeps, for when those that it
	// uses stop working.
	maxLent = 8
)

// discovery is the state of the search for the primaries.
type discovery struct {
	err  error // of the last round
	poke chan struct{}
	as   atomic.Pointer[endpoint.Credentials] // a client's, if we hold none
	lent []endpoint.Credentials               // those to try, the one in use first
}

func (p *Pool) startDiscovery() {
	p.discovery.poke = make(chan struct{}, 1)
	p.workers.Go(func() { p.endpoint.Watch(p.ctx, p.Rediscover) })
	p.workers.Go(func() {
		for {
			creds := p.endpoint.Credentials()
			if lent := p.discovery.as.Load(); lent != nil && creds == (endpoint.Credentials{}) {
				creds = *lent
			}
			shards, err := p.endpoint.Discover(p.ctx, creds)
			p.loop.Post(func() { p.discovered(shards, err) })
			if err == nil && p.endpoint.Topology() == endpoint.Single {
				return
			}
			if !p.sleep(discoverGap, nil) || !p.sleep(discoverEvery-discoverGap, p.discovery.poke) {
				return
			}
		}
	})
}

func (p *Pool) sleep(d time.Duration, early <-chan struct{}) (alive bool) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-early:
	case <-p.ctx.Done():
		return false
	}
	return true
}

// Rediscover asks for a round of discovery soon. Any goroutine may call it.
func (p *Pool) Rediscover() {
	select {
	case p.discovery.poke <- struct{}{}:
	default:
	}
}

func (p *Pool) discovered(shards []endpoint.Shard, err error) {
	if p.ctx.Err() != nil {
		return
	}
	d := &p.discovery
	switch d.err = err; {
	case err == nil && len(shards) > 0 && !slices.Equal(shards, p.topology.shards):
		p.remap(shards)
	case err != nil && !p.NeedsClientCredentials():
		p.Noisy.Warn("cannot find the upstream's primaries", zap.Error(err))
	}
	if demoted, ok := errors.AsType[endpoint.DemotedError](err); ok && p.topology.nodes[demoted.Addr] != nil {
		p.failNode(p.topology.nodes[demoted.Addr], stats.NotPrimary, errNoPrimary)
	}
	if errors.Is(err, endpoint.ErrDenied) && len(d.lent) > 1 {
		d.lent = append(d.lent[1:], d.lent[0])
		d.as.Store(new(d.lent[0]))
		p.Rediscover()
	}
	if p.topology.defaultNode == nil {
		p.probe(nil)
	}
	p.checkHealth()
}

// Unmapped is the Failure for a message that has no node to go to.
func (p *Pool) Unmapped() Failure {
	return failureOf(stats.Unreachable, cmp.Or(p.discovery.err, errors.New("no primary is known")))
}

// NeedsClientCredentials reports whether the first discovery waits for a client's login.
func (p *Pool) NeedsClientCredentials() bool {
	return p.Cluster && p.topology.defaultNode == nil && errors.Is(p.discovery.err, endpoint.ErrDenied) && !p.HoldsCredentials()
}

// DiscoverAs maps a Cluster with a client's credentials. then is given nil if that worked.
func (p *Pool) DiscoverAs(u User, then func(*Failure)) {
	creds := p.credentials(u)
	p.workers.Go(func() {
		shards, err := p.endpoint.Discover(p.ctx, creds)
		p.loop.Post(func() {
			switch {
			case errors.Is(err, endpoint.ErrDenied):
				then(&Failure{Kind: Refused, Reply: resp.AppendError(nil, endpoint.Refusal(err))})
			case err != nil:
				then(new(failureOf(stats.Unreachable, err)))
			default:
				p.Lend(u)
				p.discovered(shards, nil)
				then(nil)
			}
		})
	})
}

// Lend offers discovery the credentials that Redis has just accepted from a client.
func (p *Pool) Lend(u User) {
	switch d, creds := &p.discovery, p.credentials(u); {
	case len(d.lent) == 0:
		d.lent = append(d.lent, creds)
		d.as.Store(&creds)
	case !slices.Contains(d.lent, creds):
		d.lent = slices.Insert(d.lent[:min(len(d.lent), maxLent-1)], 1, creds)
	}
}
