// Package ops serves the health checks and the metrics over HTTP.
package ops

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// snapshotTimeout is how long the event loop may take before it counts as stuck.
const snapshotTimeout = 5 * time.Second

// Handler serves /healthz, /readyz and /metrics. snapshot asks the event loop for
// its figures, and must return when its context ends; ready reports whether the
// server wants new clients.
func Handler(snapshot func(context.Context) (stats.Snapshot, error), ready func() bool) http.Handler {
	mux := http.NewServeMux()
	handle := func(path string, serve func(http.ResponseWriter, *http.Request, *stats.Snapshot)) {
		mux.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
			ctx, cancel := context.WithTimeout(r.Context(), snapshotTimeout)
			defer cancel()
			if s, err := snapshot(ctx); err != nil {
				answer(w, http.StatusServiceUnavailable, "the server does not respond: "+err.Error())
			} else {
				serve(w, r, &s)
			}
		})
	}
	handle("/healthz", func(w http.ResponseWriter, _ *http.Request, _ *stats.Snapshot) {
		answer(w, http.StatusOK, "ok")
	})
	handle("/readyz", func(w http.ResponseWriter, _ *http.Request, s *stats.Snapshot) {
		switch {
		case !ready():
			answer(w, http.StatusServiceUnavailable, "not ready: starting or shutting down")
		case !s.Gauges.UpstreamUp:
			answer(w, http.StatusServiceUnavailable, "not ready: the upstream is down or does not let the proxy in; see the log")
		default:
			answer(w, http.StatusOK, "ok")
		}
	})
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	handle("/metrics", func(w http.ResponseWriter, r *http.Request, s *stats.Snapshot) {
		own := prometheus.NewRegistry()
		own.MustRegister(figures{s})
		// A compressor's tables would outweigh these few kilobytes many times.
		promhttp.HandlerFor(prometheus.Gatherers{own, process}, promhttp.HandlerOpts{DisableCompression: true}).ServeHTTP(w, r)
	})
	return mux
}

func answer(w http.ResponseWriter, status int, text string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = fmt.Fprintln(w, text) // the client has gone
}
