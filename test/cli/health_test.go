package cli_test

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// patient keeps a loaded machine from failing a probe.
const patient = "--timeout=25s"

func TestHealthFindsTheServerByItsOwnSettings(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	cert := ca.Issue("proxy.example")
	secure := []string{"TTIPROXY_TLS_CERT_FILE=" + cert.CertFile, "TTIPROXY_TLS_KEY_FILE=" + cert.KeyFile}
	for name, env := range map[string][]string{
		"plain":         nil,
		"http":          {"TTIPROXY_HTTP=" + freeAddress(t)},
		"password":      {"TTIPROXY_REQUIREPASS=" + secret},
		"password file": {"TTIPROXY_REQUIREPASS_FILE=" + newFile(t, secret+"\r\n")},
		"TLS":           secure,
		"mutual TLS":    slices.Concat(secure, []string{"TTIPROXY_TLS_CA_CERT_FILE=" + ca.CertFile}),
		"Unix socket":   slices.Concat(secure, []string{"TTIPROXY_LISTEN=127.0.0.1:0,unix:" + filepath.Join(t.TempDir(), "s")}),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := harness.StartRedis(t)
			env := slices.Concat([]string{"TTIPROXY_UPSTREAM=" + redis.URL(), "TTIPROXY_LISTEN=" + freeAddress(t)}, env)
			health := func(args ...string) outcome {
				return runWith(t, harness.ProxyOptions{Args: append([]string{"health", patient}, args...), Env: env}, "")
			}
			p := harness.StartProxyWith(t, harness.ProxyOptions{Env: env})
			harness.Eventually(t, "ready", func() bool { return health("--ready").code == 0 })
			redis.Kill()
			harness.Eventually(t, "not ready", func() bool { return health("--ready").code == 1 })
			health().wants(0, "alive")
			p.Pause()
			health("--timeout=100ms").failsInOneLine(1, "not alive")
			p.Kill()
			health().failsInOneLine(1, "connection refused")
		})
	}
}

func TestHealthNeedsNoRightsAtTheDoor(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--requirepass", secret)
	guarded := harness.StartProxy(t, "--upstream", redis.Addr)
	run(t, "health", "--ready", "--listen", guarded.Addr, patient).wants(0, "ready")
	redis.Pause()
	run(t, "health", "--listen", guarded.Addr, patient).wants(0, "alive")

	full := harness.StartProxy(t, "--maxclients", "1")
	harness.Connect(t, full.Addr).Must("PING")
	run(t, "health", "--listen", full.Addr, patient).wants(0, "alive")
	run(t, "health", "--ready", "--listen", full.Addr, patient).wants(1, "max number of clients")

	cert := harness.NewCA(t).Issue()
	strict := []string{"--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile, "--tls-ca-cert-file", harness.NewCA(t).CertFile}
	probe := append([]string{"health", patient, "--listen", harness.StartProxy(t, strict...).Addr}, strict...)
	run(t, probe...).wants(0, "alive")
	run(t, append(probe, "--ready")...).wants(1, "wants a client certificate")
}

func TestHealthOutlivesABadEditOfTheFile(t *testing.T) {
	t.Parallel()
	good := "listen: " + freeAddress(t) + "\n" + rulesOf(1)
	path := newFile(t, good)
	p := harness.StartProxyWith(t, harness.ProxyOptions{Args: []string{"--config", path}, Env: []string{"TTIPROXY_LISTEN="}})
	for _, bad := range []string{strings.Replace(good, "1h", "1", 1), "hertz: 1\n" + good, good + "\t- {match: *", good + "rules: []\n"} {
		write(t, path, bad)
		run(t, "health", "--config", path, patient).wants(0, "alive")
	}
	p.Kill()
	run(t, "health", "--config", path, patient).failsInOneLine(1, "file:4: ")
}
