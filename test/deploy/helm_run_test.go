package deploy

import (
	"crypto/tls"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// startOutsideDocker runs the archive's binary with the rendered arguments and files, on free ports.
// It also returns the directory of the ConfigMap.
func startOutsideDocker(t *testing.T, m manifests) (proxy *harness.Proxy, configDir string) {
	t.Helper()
	c, dirs := containerNamed(t, m.onlyPod(t), sidecarName), m.fillVolumes(t, nil)
	local := []string{"=:6380", "=127.0.0.1:0", "=:9380", "=127.0.0.1:0"}
	for _, mount := range c.VolumeMounts {
		local = append(local, mount.MountPath, dirs[mount.Name])
	}
	args := expandedArgs(c)
	for i, arg := range args {
		args[i] = strings.NewReplacer(local...).Replace(arg)
	}
	options := harness.ProxyOptions{Binary: filepath.Join(unpackedArchive(t), "ttiproxy"), Args: args}
	return harness.StartProxyWith(t, options), dirs["ttiproxy-config"]
}

func TestChartKeepsTextAsText(t *testing.T) {
	t.Parallel()
	const (
		user     = `$(HOME)$$"a":#'`
		password = "p: \"w\" #'{{ .Values }}$(HOME)\\\n---\n*é"
	)
	// Each pattern is also the name of a key that it matches.
	patterns := []string{
		`a: b`, `"quoted"`, `it's`, `#a # b`, `{{ fail "x" }}`, `ends;`, `off`, `010`, `null`, `&a`, `!a`, `- a`, `%s`,
		` padded `, "line\n---\nkind: Secret", "tab\t\x7f", `é😀`, `<a>`, `$(HOME)`, `*:starred`,
	}
	var rules strings.Builder
	for i, pattern := range patterns {
		fmt.Fprintf(&rules, "  - {match: %q, idle: %dh}\n", pattern, i+1)
	}
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	direct.Must("ACL", "SETUSER", user, "on", ">"+password, "~*", "&*", "+@all")
	proxy, _ := startOutsideDocker(t, shippedChart().render(t, fmt.Sprintf(`
settings: {upstream: %q, upstream-user: %q, mode: cache, maxmemory: 100000000, coalesce-renewals: no}
secrets: {requirepass: %[3]q, upstream-password: %[3]q}
rules:
%s  - {match: "lock:*", idle: off}
  - {match: 'back\\slash', idle: 100h, slack: 0, db: 0, cache: off, renew-on: [EXISTS, TTL], also: ["x, y"]}
  - '"with space:*" idle=200h'
`, redis.URL(), user, password, &rules)))

	client := harness.Connect(t, proxy.Addr)
	client.Want("OK", "AUTH", password)
	client.Want(user, "ACL", "WHOAMI")
	client.Want("[maxmemory 100000000]", "TTI.CONFIG", "GET", "maxmemory")
	hours := map[string]int{"lock:1": 0, `back\slash`: 100, "with space:1": 200}
	for i, key := range patterns {
		hours[key] = i + 1
	}
	for key, want := range hours {
		client.Want("OK", "SET", key, "v")
		if ttl := direct.Must("TTL", key).Int; int(ttl+1800)/3600 != want {
			t.Errorf("%q has %d s to live, want %d h", key, ttl, want)
		}
	}
}

func TestChartsRulesReload(t *testing.T) {
	t.Parallel()
	const values = "{settings: {mode: standalone}, service: {auth: none, replicas: 1}}"
	proxy, configDir := startOutsideDocker(t, shippedChart().render(t, values))
	client := harness.Connect(t, proxy.Addr)
	client.Want("[]", "TTI.RULES")
	for _, upgrade := range []struct{ rules, want string }{{`["a:* idle=1h"]`, "[a:* idle=1h]"}, {"[]", "[]"}} {
		m := shippedChart().render(t, values, "--set-json", "rules="+upgrade.rules)
		writeText(t, m.configMaps[serviceName].Data["ttiproxy.yaml"], configDir, "ttiproxy.yaml")
		harness.Eventually(t, "the rules "+upgrade.want, func() bool { return client.Must("TTI.RULES").String() == upgrade.want })
	}
}

func TestChartTurnsOnADryRun(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	m := shippedChart().render(t, `{settings: {dry-run: true}, service: {auth: none}, rules: ["a:* idle=1h"]}`, "--set", "settings.upstream="+redis.URL())
	if args := containerNamed(t, m.onlyPod(t), sidecarName).Args; !slices.Contains(args, "--dry-run=on") {
		t.Errorf("the arguments are %q", args)
	}
	proxy, _ := startOutsideDocker(t, m)
	harness.Connect(t, proxy.Addr).Want("[a:* idle=1h]", "TTI.RULES")
}

// startChart runs the rendered proxy in a Pod until it is ready. Redis's password is in an existing Secret.
func startChart(t *testing.T, m manifests) *pod {
	t.Helper()
	needImages(t)
	p := newPod(t, m, map[string]string{"password": "sesame"})
	p.startRedis(t)
	p.startSidecar(t)
	harness.Eventually(t, "readiness", p.prober(t, containerNamed(t, p.spec, sidecarName).ReadinessProbe))
	return p
}

func TestChartSidecarServesItsPod(t *testing.T) {
	t.Parallel()
	p := startChart(t, parentChart(t).render(t, ""))
	cli := []string{"exec", string(p.sandbox), "redis-cli", "-p", "6380"}
	docker(t, append(cli, "SET", "session:1", "alice")...)
	if got := docker(t, append(cli, "EXPIRE", "session:1", "60", "NX")...); got != "0" {
		t.Errorf("EXPIRE NX gives %q, so the key had no TTL", got)
	}
}

// Through Docker's published port a client comes from another host, as it does through a Service.
func TestChartServiceLetsInWhomItShould(t *testing.T) {
	t.Parallel()
	const (
		upstream = `settings: {upstream: "redis:6379"}` + "\nrules: [session:* idle=30m]\n"
		login    = "upstream-password: {secretName: redis, key: password}"
	)
	connect := func(t *testing.T, m manifests) *harness.Conn {
		return harness.Connect(t, startChart(t, m).sandbox.published(t, "6380"))
	}
	wantServed := func(t *testing.T, client *harness.Client) {
		t.Helper()
		must(client.Do("SET", "session:1", "alice"))(t)
		if ttl := must(client.Do("TTL", "session:1"))(t); ttl.Int < 1500 {
			t.Errorf("the TTL is %s, want 30 minutes", ttl)
		}
	}

	t.Run("password", func(t *testing.T) {
		client := connect(t, documentedService(t, upstreamSecret["upstream"], "open\n"))
		client.Want("-NOAUTH", "GET", "session:1")
		client.Want("OK", "AUTH", "open")
		wantServed(t, client.Client)
	})
	t.Run("redis", func(t *testing.T) {
		client := connect(t, shippedChart().render(t, upstream+"service: {auth: redis}"))
		client.Want("-NOAUTH", "GET", "session:1")
		client.Want("OK", "AUTH", "sesame")
		wantServed(t, client.Client)
	})
	t.Run("none", func(t *testing.T) {
		wantServed(t, connect(t, shippedChart().render(t, upstream+"service: {auth: none}\nsecrets: {"+login+"}")).Client)
	})
	t.Run("certificate", func(t *testing.T) {
		ca := harness.NewCA(t)
		cert := ca.Issue()
		files := fmt.Sprintf("secrets.tls-cert=%s,secrets.tls-key=%s,secrets.tls-ca-cert=%s", cert.CertFile, cert.KeyFile, ca.CertFile)
		p := startChart(t, shippedChart().render(t, upstream+"service: {auth: certificate}\nsecrets: {"+login+"}", "--set-file", files))
		dial := func(certs ...harness.Cert) *harness.Client {
			return harness.NewClient(tls.Client(harness.Connect(t, p.sandbox.published(t, "6380")).Socket, ca.ClientConfig(certs...)))
		}
		if reply, err := dial().Do("PING"); err == nil {
			t.Errorf("a client without a certificate gets %s", reply)
		}
		wantServed(t, dial(ca.Issue()))
	})
}
