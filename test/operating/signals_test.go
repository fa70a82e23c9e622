package operating

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// withHTTP returns a slice that parallel tests may append to.
func withHTTP(args ...string) []string {
	return slices.Clip(slices.Concat(args, []string{"--http", "127.0.0.1:0"}))
}

func wantMetrics(t *testing.T, p *harness.Proxy, want map[string]float64) {
	t.Helper()
	for series, value := range want {
		if got := p.Metric(t, series); got != value {
			t.Errorf("%s is %v, want %v", series, got, value)
		}
	}
}

func TestReloadWithoutAFileIsNoFailedReload(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, withHTTP()...)
		c := harness.Connect(t, stack.Addr)
		if reply := c.Do("TTI.RELOAD"); !reply.IsError() || !strings.Contains(reply.Text, "no configuration file") {
			t.Errorf("got %q", reply)
		}
		if status := c.Info("tti_last_reload_status"); status != "ok" {
			t.Errorf("the status is %s", status)
		}
		wantMetrics(t, stack.Proxy, map[string]float64{"config_last_reload_successful": 1, `config_reloads_total{result="failure"}`: 0})
	})
}

func TestEngineMetricsCountOnlyStoredKeysAndCopies(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, withHTTP("--rule", "s:* idle=1h slack=50ms")...)
		c := harness.Connect(t, stack.Addr)
		for i := range 100 {
			c.Must("SET", fmt.Sprint("s:", i), "v")
		}
		time.Sleep(100 * time.Millisecond)
		for i := range 100 {
			c.Want("v", "GET", fmt.Sprint("s:", i))
		}
		stored := 100.0
		if b == harness.BackendProxy {
			stored = 0
		}
		wantMetrics(t, stack.Proxy, map[string]float64{"engine_keys": stored, "engine_expired_keys_total": 0, "engine_evicted_keys_total": 0})
	})
}

func TestEvictedRenewalsAreNoEvictedKeys(t *testing.T) {
	t.Parallel()
	stack := harness.BackendProxy.Start(t, withHTTP("--rule", "s:* idle=1h", "--maxmemory", "100kb")...)
	c, padding := harness.Connect(t, stack.Addr), strings.Repeat("x", 1000)
	for i := range 300 {
		c.Must("SET", fmt.Sprint("s:", i, padding), "v")
	}
	if kept := stack.Metric(t, "dictionary_keys"); kept >= 300 {
		t.Fatalf("all %v renewals are remembered, so none was evicted", kept)
	}
	wantMetrics(t, stack.Proxy, map[string]float64{"engine_evicted_keys_total": 0})
}

// With requirepass, a client's AUTH is the proxy's own, so no client can log in to Redis.
func TestNotReadyIfNobodyCanSendRedisItsPassword(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) string{
		"single": func(t *testing.T) string { return harness.StartRedis(t, "--requirepass", "inner").Addr },
		"cluster": func(t *testing.T) string {
			return "redis+cluster://" + harness.StartClusterWith(t, harness.TopologyOptions{Password: "inner"}).Nodes[0].Addr
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := start(t)
			for _, args := range [][]string{{}, {"--requirepass", "outer", "--upstream-password", "inner"}} {
				awaitReadiness(t, harness.StartProxy(t, withHTTP(append(args, "--upstream", url)...)...), http.StatusOK)
			}
			p := harness.StartProxy(t, withHTTP("--upstream", url, "--requirepass", "outer")...)
			harness.Eventually(t, "the log to name the setting", func() bool { return strings.Contains(p.Logs(), "upstream-password") })
			if status, _ := p.Get(t, "/readyz"); status != http.StatusServiceUnavailable || strings.Contains(p.Logs(), "is reachable") {
				t.Errorf("/readyz gives %d, and the log says:\n%s", status, p.Logs())
			}
		})
	}
}

func TestReadyAgainOnceRedisDropsItsPassword(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--requirepass", "inner")
	p := harness.StartProxy(t, withHTTP("--upstream", redis.Addr, "--requirepass", "outer")...)
	harness.Eventually(t, "the log to name the setting", func() bool { return strings.Contains(p.Logs(), "upstream-password") })
	admin := harness.Connect(t, redis.Addr)
	admin.Must("AUTH", "inner")
	admin.Must("CONFIG", "SET", "requirepass", "")
	awaitReadiness(t, p, http.StatusOK)
}

func awaitReadiness(t *testing.T, p *harness.Proxy, want int) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint("/readyz to give ", want), func() bool {
		status, _ := p.Get(t, "/readyz")
		return status == want
	})
}
