package cli_test

import (
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestAnApplicationsURLReachesItsDatabase(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--requirepass", secret)
	direct := harness.Connect(t, redis.Addr)
	direct.Must("AUTH", secret)
	direct.Must("SELECT", "2")
	direct.Must("SET", "k", "v")
	for _, url := range []string{
		"valkey://:" + secret + "@" + redis.Addr + "/2",
		"redis://:" + secret + "@" + redis.Addr + "/2?protocol=3",
		"tcp://" + redis.Addr + "?timeout=2.5&database=2&auth=" + secret,
	} {
		p := harness.StartProxy(t, "--upstream", url)
		c := harness.Connect(t, p.Addr)
		c.Send("GET", "missing")
		if null, err := c.Socket.Read(make([]byte, 16)); err != nil || null != len("$-1\r\n") {
			t.Errorf("%s: want a null in RESP2, got %d bytes and %v", url, null, err)
		}
		if got := c.Must("GET", "k").String(); got != "v" || strings.Contains(p.Logs(), secret) {
			t.Errorf("%s: got %s, log:\n%s", url, got, p.Logs())
		}
	}
}

func TestAURLSaysWhetherToVerify(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	cert := ca.Issue("127.0.0.1")
	redis := harness.StartRedisWith(t, harness.RedisOptions{
		TLS: true, Args: []string{"--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile, "--tls-auth-clients", "no"},
	})
	check := func(query string, args ...string) outcome {
		return run(t, append(args, "check", "--upstream", "valkeys://"+redis.Addr+"?"+query)...)
	}
	check("ssl_cert_reqs=required").wants(1, "reachable no", "certificate")
	check("ssl_cert_reqs=required", "--upstream-tls-ca-cert-file", ca.CertFile).wants(0, "reachable yes")
	check("ssl_cert_reqs=none").wants(0, "reachable yes")
	check("ssl_cert_reqs=CERT_NONE").wants(0, "reachable yes")
	check("ssl_ca_certs="+ca.CertFile).failsInOneLine(2, "option ssl_ca_certs is not read: remove it, and use upstream-tls-ca-cert-file")
}

func TestAURLWithOneWordBeforeTheHost(t *testing.T) {
	t.Parallel()
	const advice = "write redis://:PASSWORD@host"
	redis := harness.StartRedis(t, "--requirepass", secret, "--user", "app", "on", "nopass", "~*", "+@all")
	harness.Connect(t, harness.StartProxy(t, "--upstream", "redis://app@"+redis.Addr).Addr).Must("SET", "k", "v")
	run(t, "check", "--upstream", "redis://app@"+redis.Addr).wants(0)

	for _, url := range []string{"redis://" + secret + "@" + redis.Addr, "redis+cluster://" + secret + "@" + redis.Addr} {
		p := harness.StartProxy(t, "--upstream", url)
		awaitLog(t, p.Process, advice)
		if reply := harness.Connect(t, p.Addr).Do("GET", "k"); !reply.IsError() || strings.Contains(reply.String()+p.Logs(), secret) {
			t.Errorf("got %s, log:\n%s", reply, p.Logs())
		}
		run(t, "check", "--upstream", url).wants(1, advice)
		run(t, "check", "--upstream", url, "--json").wants(1, advice)
		run(t, "adopt", "--upstream", url, "--rule", "s:* idle=1h").wants(1, advice)
	}
	run(t, "check", "--upstream", "redis://"+secret+"@"+harness.StartRedis(t).Addr).wants(1, advice)
}

func TestAnEnvFileThatKeepsItsQuotes(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	p := harness.StartProxyWith(t, harness.ProxyOptions{Env: []string{
		`TTIPROXY_UPSTREAM="` + redis.URL() + `"`, `TTIPROXY_RULE="session:* idle=1h; 'a b:*' idle=2h"`, `TTIPROXY_MAXCLIENTS='50'`,
		`TTIPROXY_REQUIREPASS_FILE="` + newFile(t, secret) + `"`, "TTIPROXY_VERSION=1.2.3", "TTIPROXY_IMAGE=",
	}})
	c, direct := harness.Connect(t, p.Addr), harness.Connect(t, redis.Addr)
	c.Must("AUTH", secret)
	c.Must("MSET", "session:1", "v", "a b:1", "v")
	wantHours(t, direct, "session:1", 1)
	wantHours(t, direct, "a b:1", 2)
	awaitLog(t, p.Process, "TTIPROXY_VERSION: is not a setting")
}

func TestCheckOfVariables(t *testing.T) {
	t.Parallel()
	check := func(entry string) outcome {
		return runWith(t, harness.ProxyOptions{Args: []string{"check", "--offline"}, Env: []string{entry}}, "")
	}
	check(`TTIPROXY_RULE="a b:*" idle=30m`).wants(0, `rule 1 "a b:*" idle=30m`)
	check("TTIPROXY_IMAGE=ttiproxy:1").wants(0, "warning: TTIPROXY_IMAGE")
	check("TTIPROXY_UPSTRAEM="+freeAddress(t)).failsInOneLine(2, "did you mean TTIPROXY_UPSTREAM?")
	check("TTIPROXY_UPSTREAM=redis://:${"+secret+"}@"+freeAddress(t)).failsInOneLine(2, "variables are not expanded")
}
