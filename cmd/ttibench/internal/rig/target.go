// Package rig starts what a benchmark measures, on loopback, and reads its counters.
package rig

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Kind is what stands between the clients and their data.
type Kind string

// The kinds, as --targets spells them.
const (
	Direct     Kind = "direct" // nothing
	GetEx      Kind = "getex"  // nothing, and the clients slide keys themselves
	Twemproxy  Kind = "twemproxy"
	HAProxy    Kind = "haproxy"
	Proxy           = Kind(harness.ModeProxy)
	Cache           = Kind(harness.ModeCache)
	Standalone      = Kind(harness.ModeStandalone)
)

// Kinds lists every kind.
var Kinds = []Kind{Direct, GetEx, Twemproxy, HAProxy, Proxy, Cache, Standalone}

// Ours reports whether the kind is a mode of ttiproxy.
func (k Kind) Ours() bool { return slices.Contains(harness.Modes, harness.Mode(k)) }

// Target says what to start. Whatever it does not set keeps its default.
type Target struct {
	Kind      Kind
	Binary    string           // of ttiproxy
	Args      []string         // for ttiproxy
	RedisArgs []string         // for Redis
	Sidecars  int              // how many of ttiproxy share the Redis; 0 means one
	Delay     time.Duration    // added to each round trip to Redis
	TLS       bool             // Redis is reached by it
	Cluster   *harness.Cluster // serves in place of a new Redis, and is left running
}

// Rig is a running target.
type Rig struct {
	Kind    Kind
	Addrs   []string // where clients connect: one for each sidecar
	TLSAddr string   // in their place, for direct clients that are to speak TLS
	Fronts  []Server // the proxies, ours or a peer; none if clients go direct
	Redises []Server // none when standalone

	dir     string
	proxies []*harness.Proxy
	stops   []func()
}

// Server is a running process.
type Server struct {
	Process
	Addr     string
	HTTPAddr string // only ttiproxy with --http has one
}

// Start starts the target's processes. The caller must Close the rig.
func Start(t Target) (*Rig, error) {
	dir, err := os.MkdirTemp("", "ttibench-")
	if err != nil {
		return nil, err
	}
	r := &Rig{Kind: t.Kind, dir: dir}
	if err := r.start(t); err != nil {
		return nil, errors.Join(fmt.Errorf("start %s: %w", t.Kind, err), r.Close())
	}
	return r, nil
}

func (r *Rig) start(t Target) error {
	var secure string
	if t.TLS {
		var err error
		if secure, err = r.addTLS(&t); err != nil {
			return err
		}
	}
	upstream, err := r.startUpstream(t)
	if err != nil {
		return err
	}
	switch t.Kind {
	case Direct, GetEx:
		r.Addrs, r.TLSAddr = []string{upstream}, secure
		return nil
	case Twemproxy:
		return r.startPeer(twemproxy, upstream)
	case HAProxy:
		if t.TLS {
			upstream = secure + " ssl verify none"
		}
		return r.startPeer(haproxy, upstream)
	}
	if t.TLS {
		upstream = "rediss://" + secure
	}
	if t.Cluster != nil {
		upstream = t.Cluster.URL()
	}
	for range max(1, t.Sidecars) {
		p, err := harness.LaunchProxy(harness.ProxyOptions{Binary: t.Binary, Args: harness.Mode(t.Kind).Args(upstream, t.Args...)})
		if err != nil {
			return err
		}
		r.proxies = append(r.proxies, p)
		r.addFront(p.Process, p.Addr, p.HTTPAddr)
	}
	return nil
}

// addTLS gives the target's Redis a second port, which speaks TLS, and returns its address.
func (r *Rig) addTLS(t *Target) (string, error) {
	port, err := harness.FreePort()
	if err != nil {
		return "", err
	}
	cert, err := harness.SelfSigned(r.dir)
	t.Args = slices.Concat(t.Args, []string{"--upstream-tls-ca-cert-file", cert.CertFile})
	t.RedisArgs = slices.Concat(t.RedisArgs, []string{
		"--tls-port", strconv.Itoa(port), "--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile, "--tls-auth-clients", "no",
	})
	return "127.0.0.1:" + strconv.Itoa(port), err
}

// startUpstream returns the address by which Redis is reached.
func (r *Rig) startUpstream(t Target) (string, error) {
	switch {
	case t.Kind == Standalone:
		return "", nil
	case t.Cluster != nil:
		for _, node := range t.Cluster.Nodes {
			r.Redises = append(r.Redises, Server{Process: Process(node.PID()), Addr: node.Addr})
		}
	default:
		redis, err := harness.LaunchRedis(harness.RedisOptions{Dir: r.dir, Args: t.RedisArgs})
		if err != nil {
			return "", err
		}
		r.stops = append(r.stops, redis.Kill)
		r.Redises = []Server{{Process: Process(redis.PID()), Addr: redis.Addr}}
	}
	if t.Delay == 0 {
		return r.Redises[0].Addr, nil
	}
	relay, err := harness.LaunchRelay(r.Redises[0].Addr)
	if err != nil {
		return "", err
	}
	relay.SetDelay(t.Delay)
	r.stops = append(r.stops, relay.Close)
	return relay.Addr, nil
}

func (r *Rig) addFront(p *harness.Process, addr, httpAddr string) {
	r.stops = append(r.stops, p.Kill)
	r.Addrs = append(r.Addrs, addr)
	r.Fronts = append(r.Fronts, Server{Process: Process(p.PID()), Addr: addr, HTTPAddr: httpAddr})
}

// Store returns the server that holds the data; of a Cluster, its first node.
func (r *Rig) Store() Server { return slices.Concat(r.Redises, r.Fronts)[0] }

// Front returns the server that the first client talks to.
func (r *Rig) Front() Server { return slices.Concat(r.Fronts, r.Redises)[0] }

// Close ends the processes and removes their files. It reports a crash of ttiproxy.
func (r *Rig) Close() error {
	for _, stop := range slices.Backward(r.stops) {
		stop()
	}
	err := os.RemoveAll(r.dir)
	for _, p := range r.proxies {
		err = errors.Join(err, p.Crashed())
	}
	return err
}
