package proxy

import (
	"context"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/ops"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay"
	"github.com/ttiproxy/ttiproxy/proxy/internal/standalone"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	// noisyInterval is the least time between two warnings that traffic can repeat.
	noisyInterval  = 10 * time.Second
	dryRunReminder = 10 * time.Minute
)

// A Server is a running ttiproxy. Its methods are safe for concurrent use.
type Server struct {
	parts
	log, noisy  *zap.Logger
	loop        *netloop.Loop
	listeners   []listener
	handshakes  chan struct{} // bounds the TLS handshakes under way
	maxClients  int
	descriptors *descriptors
	notReady    atomic.Bool
	rules       ruleSource

	cancel  context.CancelFunc
	workers sync.WaitGroup
	done    chan struct{} // closed when the loop has stopped

	// The loop's goroutine owns the rest.
	env               backend.Env
	backend           backend.Backend
	clients           map[*client]struct{}
	previewed         [16][]byte
	draining, stopped bool
}

// New checks cfg, listens, and serves until [Server.Shutdown]. The upstream need
// not be reachable yet.
func New(cfg Config) (*Server, error) { return start(cfg, 0) }

// start is New with a wall clock that is wrong by skew. It is read once; from then on the
// monotonic clock counts.
func start(cfg Config, skew time.Duration) (_ *Server, err error) {
	s := &Server{
		log: cfg.Logger, maxClients: cfg.MaxClients, rules: ruleSource{load: cfg.LoadRules},
		clients: make(map[*client]struct{}), done: make(chan struct{}),
	}
	if s.log == nil {
		s.log = zap.NewNop()
	}
	s.noisy = s.log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, noisyInterval, 1, 0)
	}))
	defer func() {
		if err != nil {
			s.release()
		}
	}()
	if s.parts, err = cfg.load(s.log); err != nil {
		return nil, err
	}
	for i, address := range slices.Concat(cfg.Listen, cfg.ListenNoTouch) {
		socket, err := listen(address)
		if err != nil {
			return nil, err
		}
		s.listeners = append(s.listeners, listener{socket, i >= len(cfg.Listen)})
	}
	if s.loop, err = netloop.New(cfg.budget()); err != nil {
		return nil, err
	}
	origin := time.Duration(s.loop.Started().Add(skew).UnixNano())
	s.env = backend.Env{
		Version: cfg.Version, Mode: string(cfg.Mode), Log: s.log, MaxBulk: cfg.ProtoMaxBulkLen, Budget: s.loop.Budget,
		DryRun: cfg.DryRun, HistoryKeys: cfg.HistoryKeys,
		Access: backend.AccessControl{Protected: cfg.ProtectedMode},
		Now:    func() int64 { return (origin + s.loop.Now()).Milliseconds() },
		Reload: func() error { return s.install(s.rules.read()) },
	}
	s.env.Access.SetPassword(s.password.Value())
	s.env.SetRules(ttipolicy.NewSet(cfg.Rules...))
	if s.backend, err = s.newBackend(cfg); err != nil {
		return nil, err
	}
	s.serve()
	return s, nil
}

func (s *Server) newBackend(cfg Config) (backend.Backend, error) {
	if len(cfg.Rules) == 0 {
		s.log.Warn("no rules: every key behaves as in plain Redis")
	}
	if cfg.Mode == ModeStandalone {
		s.log.Warn("standalone cache: there is no upstream, and nothing is persisted")
		return standalone.New(&s.env, cfg.Engine, cfg.NotifyKeyspaceEvents)
	}
	if !cfg.ProtectedMode && !s.env.Access.Locked() && holdsCredentials(s.upstream) {
		s.log.Warn("protected-mode is off and requirepass is not set: whoever can connect has the upstream's credentials")
	}
	s.log.Info("forwarding", zap.String("mode", string(cfg.Mode)), zap.Stringer("upstream", s.upstream), zap.Int("rules", s.env.Rules.Len()))
	return relay.New(&s.env, s.loop, s.upstream, relay.Options{
		Timeout: cfg.Upstream.Timeout, Noisy: s.noisy, Coalesce: !cfg.Upstream.AlwaysRenew,
		Cache: cfg.Mode == ModeCache, Engine: cfg.Engine, MaxStale: cfg.CacheMaxStale,
	}), nil
}

func (s *Server) serve() {
	var ctx context.Context
	ctx, s.cancel = context.WithCancel(context.Background())
	s.handshakes = make(chan struct{}, s.maxClients)
	s.descriptors = newDescriptors(s.log, s.maxClients, s.upstream != nil)
	s.workers.Go(func() { s.descriptors.watch(ctx) })
	if s.env.DryRun {
		s.warnOfDryRun()
		s.workers.Go(func() { every(ctx, dryRunReminder, s.warnOfDryRun) })
	}
	for _, l := range s.listeners {
		kind := zap.Skip()
		if l.noTouch {
			kind = zap.Bool("no-touch", true)
		}
		s.log.Info("listening", zap.Stringer("address", l.Addr()), kind)
		s.workers.Go(func() { s.accept(ctx, l, s.secure) })
	}
	s.workers.Go(func() { every(ctx, secretInterval, s.refreshSecrets) })
	go func() {
		defer close(s.done)
		s.loop.Run(s.backend.Maintain)
		s.loop.Close(s.backend.Close)
		s.close()
	}()
}

func (s *Server) warnOfDryRun() {
	s.log.Warn("DRY RUN: nothing slides. Commands are forwarded unchanged, so keys expire as they would without the proxy, " +
		"and no max-life or tombstone holds. Turn dry-run off to put the rules in force")
}

func every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			do()
		}
	}
}

// release undoes a start that failed.
func (s *Server) release() {
	s.closeListeners()
	s.close()
	if s.loop != nil {
		s.loop.Close(func() {})
	}
}

func (s *Server) closeListeners() {
	for _, listener := range s.listeners {
		_ = listener.Close() // fails only if it is closed already
	}
}

// Addrs returns the addresses that the server listens on: those of Config.Listen, and
// then those of Config.ListenNoTouch.
func (s *Server) Addrs() []net.Addr {
	addrs := make([]net.Addr, len(s.listeners))
	for i, listener := range s.listeners {
		addrs[i] = listener.Addr()
	}
	return addrs
}

// SetReady(false) makes /readyz fail while the server goes on serving.
func (s *Server) SetReady(ready bool) { s.notReady.Store(!ready) }

// Handler returns a handler for /healthz, /readyz and /metrics.
func (s *Server) Handler() http.Handler {
	return ops.Handler(s.snapshot, func() bool { return !s.notReady.Load() })
}

func (s *Server) snapshot(ctx context.Context) (stats.Snapshot, error) {
	result := make(chan stats.Snapshot, 1)
	if !s.loop.Post(func() { result <- s.env.Snapshot(s.backend.Gauges()) }) {
		return stats.Snapshot{}, net.ErrClosed
	}
	select {
	case snapshot := <-result:
		return snapshot, nil
	case <-ctx.Done():
		return stats.Snapshot{}, ctx.Err()
	}
}

// Shutdown stops accepting, answers the commands already received, and closes
// every connection. If ctx ends first it cuts the rest off and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) (err error) {
	s.SetReady(false)
	s.closeListeners()
	s.cancel()
	s.workers.Wait()
	s.loop.Post(func() {
		s.draining = true
		for c := range s.clients {
			c.conn.Wake()
		}
		s.forget(nil)
	})
	select {
	case <-s.done:
		return nil
	case <-ctx.Done():
	}
	s.loop.Post(func() {
		for c := range s.clients {
			c.close()
		}
	})
	<-s.done
	return ctx.Err()
}

// forget drops a closed client, and stops a draining server that has none left.
func (s *Server) forget(c *client) {
	delete(s.clients, c)
	if s.draining && len(s.clients) == 0 {
		s.stopped = true
		s.loop.Stop()
	}
}
