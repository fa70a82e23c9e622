// Package serve runs the server as a process: its log, its HTTP endpoint, the
// reloading of its file, and its signals.
package serve

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/settings"
	"github.com/ttiproxy/ttiproxy/proxy"
)

// Run serves until SIGTERM or SIGINT, and then drains.
func Run(s *settings.Settings, stderr io.Writer) error {
	// Signals are caught before anything is announced, so that none comes too early.
	stops, hangups := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stops, syscall.SIGTERM, syscall.SIGINT)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // losing the log's reader must not end the server
	if !s.Pprof {
		runtime.MemProfileRate = 0
	}

	log := newLogger(s.LogFormat, s.LogLevel, stderr)
	config := s.Proxy
	config.Logger = log
	limitHeap(config, log)
	var reloads *reloader
	if s.File != nil {
		reloads = newReloader(s.File, config, log)
		config.LoadRules = reloads.loadRules
	}

	// Bound first, so that a taken port is all that a failed start prints.
	var httpListener net.Listener
	if s.HTTP != "" {
		var err error
		if httpListener, err = net.Listen("tcp", s.HTTP); err != nil {
			return fmt.Errorf("http: %w", err)
		}
		defer func() { _ = httpListener.Close() }()
	}
	server, err := proxy.New(config)
	if errors.Is(err, proxy.ErrConfig) {
		return s.Locate(err)
	} else if err != nil {
		return err
	}
	if httpListener != nil {
		defer serveHTTP(httpListener, server.Handler(), s.Pprof, log)()
	}
	warnOfEach(log, s.Mistakes, s.Warnings)
	warnOfRules(config.Rules, config.Mode, log)

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	if reloads != nil {
		go reloads.watch(ctx, hangups, server.Reload)
	} else {
		go ignoreHangups(ctx, hangups, log)
	}
	debug.FreeOSMemory() // an idle process would keep start-up's garbage for minutes

	log.Info("draining", zap.Stringer("signal", <-stops), zap.Duration("delay", s.ShutdownDelay))
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		drain(server, s.ShutdownDelay, s.ShutdownTimeout, log)
	}()
	select {
	case <-drained:
		return nil
	case <-stops:
		return errors.New("stopped by a second signal, without draining")
	}
}

func drain(server *proxy.Server, delay, timeout time.Duration, log *zap.Logger) {
	server.SetReady(false)
	time.Sleep(delay)
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		log.Warn("shutdown-timeout passed with commands in flight", zap.Error(err))
	}
	log.Info("stopped")
}

func ignoreHangups(ctx context.Context, hangups <-chan os.Signal, log *zap.Logger) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
			log.Warn("SIGHUP does nothing without a config file")
		}
	}
}
