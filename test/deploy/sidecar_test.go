package deploy

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

// withRules edits the ConfigMap.
func withRules(m manifests, old, replacement string) manifests {
	for _, configMap := range m.configMaps {
		configMap.Data["ttiproxy.yaml"] = strings.Replace(configMap.Data["ttiproxy.yaml"], old, replacement, 1)
	}
	return m
}

func TestNativeSidecar(t *testing.T) {
	t.Parallel()
	needImages(t)
	p := newPod(t, withRules(overlay(t, "native"), "30m", window.String()), upstreamSecret)
	spec := containerNamed(t, p.spec, sidecarName)
	live, ready := p.prober(t, spec.LivenessProbe), p.prober(t, spec.ReadinessProbe)

	redis := p.startRedis(t)
	sidecar := p.startSidecar(t)
	p.start(t, "login")
	harness.Eventually(t, "readiness", ready)
	b := browser.Open(t, p.sandbox.published(t, "8080"))
	b.WantSliding(window)

	// Docker accepts on the published port, then finds nothing on the Pod's address.
	if outside, err := harness.Dial(p.sandbox.published(t, "6380")); err == nil {
		defer outside.Close()
		if reply, err := outside.Do("PING"); err == nil {
			t.Errorf("RESP is served outside the Pod: %s", reply)
		}
	}

	// The proxy learns that Redis has gone silent from a command that times out.
	docker(t, "pause", string(redis))
	if status, _, err := b.Request(http.MethodGet, "/"); status != http.StatusServiceUnavailable {
		t.Errorf("without Redis the application answers %d, %v", status, err)
	}
	harness.Eventually(t, "readiness to fail without Redis", func() bool {
		if !live() {
			t.Fatal("liveness failed because Redis is down")
		}
		return !ready()
	})
	docker(t, "stop", string(sidecar))
	sidecar.wantExit(t, "0")
	p.startSidecar(t) // while Redis is still down
	docker(t, "unpause", string(redis))
	harness.Eventually(t, "readiness to return", ready)
	b.AwaitSite()
	b.LogIn()
}

func TestLegacySidecarServesThroughItsDelay(t *testing.T) {
	t.Parallel()
	needImages(t)
	p := newPod(t, overlay(t, "legacy"), upstreamSecret)
	spec := containerNamed(t, p.spec, sidecarName)
	live, ready := p.prober(t, spec.LivenessProbe), p.prober(t, spec.ReadinessProbe)
	p.startRedis(t)
	sidecar := p.startSidecar(t)
	p.start(t, "login")
	harness.Eventually(t, "readiness", ready)
	b := browser.Open(t, p.sandbox.published(t, "8080"))
	b.LogIn()

	signalled := time.Now()
	docker(t, "kill", "--signal=TERM", string(sidecar))
	harness.Eventually(t, "readiness to fail", func() bool { return !ready() })
	if !live() || !b.LoggedIn() {
		t.Error("stopped serving at SIGTERM")
	}
	sidecar.wantExit(t, "0")
	if took, delay := time.Since(signalled), shutdownDelay(t, spec); took < delay {
		t.Errorf("exited after %v, before the delay of %v", took, delay)
	}
}

func TestSidecarFitsItsMemoryLimit(t *testing.T) {
	t.Parallel()
	needImages(t)
	// Cache mode needs the most. The load has more values than maxmemory holds.
	p := newPod(t, withRules(overlay(t, "native"), "rules:", "mode: cache\nrules:"), upstreamSecret)
	p.startRedis(t)
	sidecar := p.startSidecar(t)
	harness.Eventually(t, "readiness", p.prober(t, containerNamed(t, p.spec, sidecarName).ReadinessProbe))
	for _, command := range [][]string{
		{"SET", "session:__rand_int__", strings.Repeat("v", 2048)},
		{"GET", "session:__rand_int__"},
	} {
		load := []string{p.joinFlag(), redisImage, "redis-benchmark", "-p", "6380", "-q", "-n", "120000", "-r", "100000", "-P", "16"}
		startContainer(t, append(load, command...)...).wantExit(t, "0")
	}
	_, metrics := get("http://"+p.sandbox.published(t, "9380")+"/metrics", 0)
	if !strings.Contains(metrics, "\nttiproxy_engine_evicted_keys_total ") || strings.Contains(metrics, "\nttiproxy_engine_evicted_keys_total 0\n") {
		t.Errorf("the load did not fill the cache, or the proxy died:\n%s", metrics)
	}
	docker(t, "stop", string(sidecar))
	sidecar.wantExit(t, "0")
}

func TestSidecarRefusesBadInputInOneLine(t *testing.T) {
	t.Parallel()
	needImages(t)
	p := newPod(t, overlay(t, "native"), upstreamSecret)
	wantRefusal := func(cause string) {
		t.Helper()
		c := p.start(t, sidecarName)
		harness.Eventually(t, "an exit", func() bool { return c.inspect(t, ".State.Running") == "false" })
		logs := c.logs(t)
		if c.inspect(t, ".State.ExitCode") == "0" || strings.Contains(logs, "\n") || !strings.Contains(logs, cause) {
			t.Errorf("want a failure and one line with %q, got:\n%s", cause, logs)
		}
	}

	secret := filepath.Join(p.volumes["ttiproxy-secrets"], "upstream")
	harness.Check(t, os.Chmod(secret, 0))
	wantRefusal("permission denied")
	harness.Check(t, os.Chmod(secret, 0o644))

	p.startRedis(t)
	p.startSidecar(t)
	wantRefusal("address already in use")

	config := filepath.Join(p.volumes["ttiproxy-config"], "ttiproxy.yaml")
	harness.Check(t, os.WriteFile(config, []byte("maxclient: 10\n"), 0o644))
	wantRefusal("maxclients")
}
