package ops

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

func get(handler http.Handler, path string) (status int, body string) {
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	return response.Code, response.Body.String()
}

func serving(s stats.Snapshot, ready bool) http.Handler {
	return Handler(func(context.Context) (stats.Snapshot, error) { return s, nil }, func() bool { return ready })
}

func TestProbes(t *testing.T) {
	for _, c := range []struct {
		path      string
		ready, up bool
		status    int
		body      string
	}{
		{"/healthz", false, false, 200, "ok"},
		{"/readyz", true, true, 200, "ok"},
		{"/readyz", true, false, 503, "the upstream is down"},
		{"/readyz", false, true, 503, "shutting down"},
		{"/debug/pprof/", true, true, 404, "not found"},
	} {
		status, body := get(serving(stats.Snapshot{Gauges: stats.Gauges{UpstreamUp: c.up}}, c.ready), c.path)
		if status != c.status || !strings.Contains(body, c.body) {
			t.Errorf("%+v: got %d %q", c, status, body)
		}
	}
}

func TestStuckLoopFailsEveryPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handler := Handler(func(ctx context.Context) (stats.Snapshot, error) {
			<-ctx.Done()
			return stats.Snapshot{}, ctx.Err()
		}, func() bool { return true })
		for _, path := range []string{"/healthz", "/readyz", "/metrics"} {
			if status, body := get(handler, path); status != 503 {
				t.Errorf("%s: got %d %q", path, status, body)
			}
		}
	})
}

func TestEachFigureHasItsMetric(t *testing.T) {
	rule := stats.Rule{Label: `a\"*`, Renewals: 1, SkippedRenewals: 2, FailedRenewals: 3, Hits: 4, Misses: 5}
	s := stats.Snapshot{
		Version: "v1.2.3", RuleCount: 6,
		Stats: stats.Stats{
			Rules:    []*stats.Rule{&rule, new(rule)}, // two rules with one pattern
			Commands: 7, Clients: 8, Connections: 9, RejectedConnections: 10, DamagedRecords: 11,
			Reloads: 12, FailedReloads: 13, LastReloadFailed: true, UpstreamErrors: 14,
			CacheHits: 15, CacheMisses: 16, CacheInvalidations: 17,
		},
		Gauges: stats.Gauges{
			UpstreamUp: true, UpstreamConnections: 18, DictionaryKeys: 19,
			EngineKeys: 20, UsedMemory: 21, MaxMemory: 22, ExpiredKeys: 23, EvictedKeys: 24,
		},
	}
	for _, latency := range []time.Duration{time.Millisecond, 499 * time.Millisecond, time.Minute} {
		s.Stats.UpstreamLatency.Observe(latency)
	}
	status, body := get(serving(s, true), "/metrics")
	if status != 200 || !strings.Contains(body, "\ngo_goroutines ") || !strings.Contains(body, "\nprocess_cpu_seconds_total ") {
		t.Fatalf("got %d:\n%s", status, body)
	}
	const label = `{rule="a\\\"*"}`
	for _, want := range []string{
		"renewals_total" + label + " 1", "renewals_skipped_total" + label + " 2", "renewals_failed_total" + label + " 3",
		"hits_total" + label + " 4", "misses_total" + label + " 5",
		"rules 6", "commands_total 7", "connected_clients 8", "connections_total 9", "connections_rejected_total 10",
		"records_damaged_total 11", `config_reloads_total{result="success"} 12`, `config_reloads_total{result="failure"} 13`,
		"config_last_reload_successful 0", "upstream_errors_total 14",
		"cache_hits_total 15", "cache_misses_total 16", "cache_invalidations_total 17",
		"upstream_up 1", "upstream_connections 18", "dictionary_keys 19", "engine_keys 20",
		"engine_used_memory_bytes 21", "engine_max_memory_bytes 22", "engine_expired_keys_total 23", "engine_evicted_keys_total 24",
		`upstream_latency_seconds_bucket{le="0.0005"} 0`, `upstream_latency_seconds_bucket{le="0.001"} 1`,
		`upstream_latency_seconds_bucket{le="2.5"} 2`, `upstream_latency_seconds_bucket{le="+Inf"} 3`,
		"upstream_latency_seconds_sum 60.5", `build_info{version="v1.2.3"} 1`,
	} {
		if !strings.Contains(body, "\nttiproxy_"+want+"\n") {
			t.Errorf("no line ttiproxy_%s", want)
		}
	}
}
