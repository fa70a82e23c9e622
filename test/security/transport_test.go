package security

import (
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func startTLSRedis(t *testing.T, cert harness.Cert, clientCA *harness.CA, authClients string) *harness.Redis {
	t.Helper()
	return harness.StartRedisWith(t, harness.RedisOptions{TLS: true, Args: serverFlags(cert, clientCA, authClients)})
}

// serverFlags are spelled alike for Redis and for ttiproxy.
func serverFlags(cert harness.Cert, clientCA *harness.CA, authClients string) []string {
	return []string{
		"--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile,
		"--tls-ca-cert-file", clientCA.CertFile, "--tls-auth-clients", authClients,
	}
}

func pingTLS(addr string, config *tls.Config) string {
	socket, err := tls.DialWithDialer(&net.Dialer{Timeout: harness.Patience}, "tcp", addr, config)
	if err != nil {
		return "-" + err.Error()
	}
	return tryOn(harness.NewClient(socket), "PING")
}

// present makes a client show cert even to a server that did not ask for its issuer.
func present(config *tls.Config, cert harness.Cert) *tls.Config {
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &cert.TLS, nil }
	return config
}

func overwrite(t *testing.T, path, with string) {
	t.Helper()
	content, err := os.ReadFile(with)
	harness.Check(t, err)
	harness.ReplaceFile(t, path, string(content))
}

func TestUpstreamCertificatesAreVerified(t *testing.T) {
	t.Parallel()
	ca, stranger := harness.NewCA(t), harness.NewCA(t)
	trust := []string{"--upstream-tls-ca-cert-file", ca.CertFile}
	client := ca.Issue("sidecar")
	for name, tc := range map[string]struct {
		cert        harness.Cert
		authClients string
		args        []string
		causes      []string // none if it must work
	}{
		"private CA":         {ca.Issue(), "no", trust, nil},
		"cache mode":         {ca.Issue(), "no", append(trust, "--mode", "cache"), nil},
		"CA not given":       {ca.Issue(), "no", nil, []string{"authority", "not trusted"}},
		"another CA":         {stranger.Issue(), "no", trust, []string{"authority"}},
		"another name":       {ca.Issue("redis.test"), "no", trust, []string{"SAN", "valid for"}},
		"name stated":        {ca.Issue("redis.test"), "no", append(trust, "--upstream-tls-server-name", "redis.test"), nil},
		"expired":            {ca.IssueUntil(time.Now().Add(-time.Hour)), "no", trust, []string{"expired"}},
		"verification off":   {stranger.Issue("redis.test"), "no", []string{"--upstream-tls-insecure-skip-verify"}, nil},
		"no certificate":     {ca.Issue(), "yes", trust, []string{"certificate"}},
		"client certificate": {ca.Issue(), "yes", append(trust, "--upstream-tls-cert-file", client.CertFile, "--upstream-tls-key-file", client.KeyFile), nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := startTLSRedis(t, tc.cert, ca, tc.authClients)
			p := startProxy(t, append([]string{"--upstream", redis.URL()}, tc.args...)...)
			if tc.causes == nil {
				wantService(t, p.Addr)
			} else {
				wantRefusal(t, p, tc.causes...)
			}
		})
	}
}

func TestASchemeThatDoesNotFitIsAnError(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	plain, secure := harness.StartRedis(t), startTLSRedis(t, ca.Issue(), ca, "no")
	wantRefusal(t, startProxy(t, "--upstream", "rediss://"+plain.Addr, "--upstream-timeout", "1s"), "tls", "handshake")
	wantRefusal(t, startProxy(t, "--upstream", "redis://"+secure.Addr, "--upstream-timeout", "1s"), "tls", "reset", "closed")
}

func TestClientCertificatesAreCheckedAsInRedis(t *testing.T) {
	t.Parallel()
	ca, stranger := harness.NewCA(t), harness.NewCA(t)
	for _, authClients := range []string{"yes", "optional", "no"} {
		cert := ca.Issue()
		oracle, p := startTLSRedis(t, cert, ca, authClients), startProxy(t, serverFlags(cert, ca, authClients)...)
		for name, config := range map[string]*tls.Config{
			"none":       ca.ClientConfig(),
			"good":       ca.ClientConfig(ca.Issue("app")),
			"another CA": present(ca.ClientConfig(), stranger.Issue("app")),
			"expired":    present(ca.ClientConfig(), ca.IssueUntil(time.Now().Add(-time.Hour), "app")),
		} {
			if got, want := pingTLS(p.Addr, config), pingTLS(oracle.Addr, config); (got == "PONG") != (want == "PONG") {
				t.Errorf("tls-auth-clients %s, certificate %s: got %q, want %q", authClients, name, got, want)
			}
		}
		if got := try(p.Addr, "PING"); got == "PONG" {
			t.Errorf("tls-auth-clients %s: served without TLS", authClients)
		}
		obsolete := ca.ClientConfig(ca.Issue("app"))
		obsolete.MinVersion, obsolete.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
		if got := pingTLS(p.Addr, obsolete); got == "PONG" {
			t.Errorf("tls-auth-clients %s: served over TLS 1.1", authClients)
		}
	}
}

func TestTLSOnBothSidesCarriesLargePipelines(t *testing.T) {
	inModes(t, harness.UpstreamModes, func(t *testing.T, mode harness.Mode) {
		ca := harness.NewCA(t)
		redis := startTLSRedis(t, ca.Issue(), ca, "no")
		p := startProxy(t, mode.Args(redis.URL(), append(serverFlags(ca.Issue(), ca, "no"), "--upstream-tls-ca-cert-file", ca.CertFile)...)...)
		harness.Connect(t, p.Addr).Write("\x16\x03") // a stalled handshake holds up nobody

		c := harness.Connect(t, p.Addr)
		*c.Client = *harness.NewClient(tls.Client(c.Socket, ca.ClientConfig()))
		value := strings.Repeat("0123456789", 30_000)
		c.Write(strings.Repeat(harness.Encode("SET", "s:k", value)+harness.Encode("GET", "s:k"), 20))
		for range 20 {
			c.Expect("OK", value)
		}
	})
}

func TestTheServerCertificateIsReloaded(t *testing.T) {
	t.Parallel()
	before, after := harness.NewCA(t), harness.NewCA(t)
	cert, next := before.Issue(), after.Issue()
	p := startProxy(t, serverFlags(cert, before, "yes")...)
	open := harness.Connect(t, p.Addr)
	*open.Client = *harness.NewClient(tls.Client(open.Socket, before.ClientConfig(cert)))

	// Halfway through a rotation the pair does not match, and the old one must serve on.
	overwrite(t, cert.CertFile, next.CertFile)
	open.Do("TTI.RELOAD")
	if got := pingTLS(p.Addr, before.ClientConfig(cert)); got != "PONG" {
		t.Errorf("with half a new pair: got %q", got)
	}

	overwrite(t, cert.KeyFile, next.KeyFile)
	overwrite(t, before.CertFile, after.CertFile)
	harness.Eventually(t, "the new certificate and CA serve", func() bool { return pingTLS(p.Addr, after.ClientConfig(next)) == "PONG" })
	if got := pingTLS(p.Addr, present(after.ClientConfig(), cert)); got == "PONG" {
		t.Error("a client of the replaced CA still gets in")
	}
	open.Want("PONG", "PING")
}

func TestTheUpstreamCertificatesAreReloaded(t *testing.T) {
	t.Parallel()
	before, after := harness.NewCA(t), harness.NewCA(t)
	redis, cert, next := startTLSRedis(t, before.Issue(), before, "yes"), before.Issue(), after.Issue()
	p := startProxy(t, "--upstream", redis.URL(), "--upstream-tls-ca-cert-file", before.CertFile,
		"--upstream-tls-cert-file", cert.CertFile, "--upstream-tls-key-file", cert.KeyFile)
	wantService(t, p.Addr)

	redis.Args = serverFlags(after.Issue(), after, "yes")
	harness.Check(t, redis.Restart())
	overwrite(t, cert.CertFile, next.CertFile)
	overwrite(t, cert.KeyFile, next.KeyFile)
	overwrite(t, before.CertFile, after.CertFile)
	wantService(t, p.Addr)
}

func TestUnixSocketsOnBothSides(t *testing.T) {
	inModes(t, harness.UpstreamModes, func(t *testing.T, mode harness.Mode) {
		dir, err := os.MkdirTemp("", "tti") // t.TempDir can be too long for a socket
		harness.Check(t, err)
		t.Cleanup(func() { harness.Check(t, os.RemoveAll(dir)) })
		back, front := filepath.Join(dir, "redis.sock"), filepath.Join(dir, "proxy.sock")
		harness.StartRedis(t, "--unixsocket", back, "--requirepass", redisPassword)
		p := startProxy(t, mode.Args("unix://"+back, "--listen", "unix:"+front, "--upstream-password", redisPassword)...)
		wantService(t, "unix:"+front)

		harness.Check(t, p.Restart()) // kill -9 leaves the socket file behind
		wantService(t, "unix:"+front)
		if code := p.Stop(); code != 0 {
			t.Errorf("exit code %d", code)
		}
		if _, err := os.Stat(front); err == nil {
			t.Error("a clean stop left the socket file")
		}
	})
}
