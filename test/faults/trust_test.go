package faults

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestOneClientCannotMisleadTheProxyAboutACluster(t *testing.T) {
	onOneCluster(t, map[string]func(*testing.T, clustered){
		"a script's error is no redirect": scriptErrorsAreNoRedirects,
		"rights do not outlast AUTH":      rightsDoNotOutlastAuth,
		"CLIENT INFO names no node":       clientInfoNamesNoNode,
	})
}

func scriptErrorsAreNoRedirects(t *testing.T, cl clustered) {
	c, decoy := cl.connect(t), harness.StartRelay(t, cl.Nodes[0].Addr)
	for i, failure := range []string{"TRYAGAIN rate limited", "MOVED 3300 " + decoy.Addr, "ASK 3300 " + decoy.Addr} {
		fail := fmt.Sprintf("return redis.error_reply(%q)", failure)
		c.Want("-"+failure, "EVAL", "redis.call('INCR', KEYS[1]) "+fail, "1", "runs")
		harness.Given(t, "EVAL_RO", func(t *testing.T) { cl.connect(t).Want("-"+failure, "EVAL_RO", fail, "1", "s:k") })
		c.Want("-"+failure, "EVAL", fail, "0")
		c.Want(strconv.Itoa(i+1), "GET", "runs")
	}
	if c.Want("nil", "GET", "b"); decoy.Accepted() > 0 { // b is in slot 3300
		t.Error("the proxy connected to the address that a script gave")
	}
}

func rightsDoNotOutlastAuth(t *testing.T, cl clustered) {
	on(t, cl.owner(t, "b"), "ACL", "SETUSER", "onlyhere", "on", ">pw", "~*", "+@all")
	on(t, cl.owner(t, "a"), "RPUSH", "{a}secret", "v")
	c := cl.connect(t)
	c.Write(harness.Pipeline("WATCH b", "GET a", "AUTH onlyhere pw", "UNWATCH"))
	c.Expect("OK", "nil", "OK", "OK")
	other := cl.connect(t)
	other.Must("AUTH", "onlyhere", "pw")
	other.Send("BLPOP", "{a}secret", "1")
	wantClosed(t, "a user that the node does not know", other)
}

func clientInfoNamesNoNode(t *testing.T, cl clustered) {
	if info := cl.connect(t).Must("CLIENT", "INFO").Text; !strings.Contains(info, " laddr="+cl.proxy.Addr+" ") {
		t.Errorf("got %q", info)
	}
}

func TestDiscoveryOutlivesThePasswordThatItWasLent(t *testing.T) {
	t.Parallel()
	cluster := harness.StartClusterWith(t, harness.TopologyOptions{Password: "admin"})
	everywhere := func(args ...string) {
		for _, node := range cluster.Nodes {
			on(t, node, args...)
		}
	}
	everywhere("ACL", "SETUSER", "app", "on", ">old", ">new", "~*", "+@all")
	p := startSidecar(t, harness.ModeProxy, cluster.URL())
	awaitAnswer(t, p.Addr, "OK", "AUTH", "app", "old")
	awaitAnswer(t, p.Addr, "OK", "AUTH", "app", "new")
	everywhere("ACL", "SETUSER", "app", "<old")
	everywhere("CLIENT", "KILL", "USER", "app")
	discovery := "cmd=cluster|slots user=app"
	if !harness.Has(t, harness.Subcommands) {
		discovery = "cmd=cluster user=app"
	}
	harness.Eventually(t, "discovery logs in again", func() bool {
		return strings.Contains(on(t, cluster.Nodes[0], "CLIENT", "LIST").Text, discovery)
	})
}

func TestWaitCoversWritesOverSharedLinks(t *testing.T) {
	t.Parallel()
	primary := harness.StartRedis(t)
	replica := harness.StartReplica(t, primary)
	harness.Connect(t, primary.Addr).Must("ACL", "SETUSER", "app", "on", ">pw", "~*", "resetchannels", "+@all")
	c := harness.Connect(t, startSidecar(t, harness.ModeProxy, primary.URL()).Addr)
	c.Must("AUTH", "app", "pw")
	c.Write(harness.Pipeline("MULTI", "SET s:k v", "EXEC")) // leaves a link in the pool
	c.Expect("OK", "QUEUED", "[OK]")
	replica.Pause()
	c.Want("1", "DEL", "s:k")
	c.Want("0", "WAIT", "1", "200")
	replica.Resume()
	if harness.Has(t, "WAITAOF") { // from 7.2 on only a write can be a fence, and this user may not publish
		c.Want("0", "WAIT", "1", "200")
		c.Must("SET", "s:later", "v")
	}
	c.Want("1", "WAIT", "1", "0")
}

func TestAClientWithItsOwnLinkLeavesADemotedPrimary(t *testing.T) {
	t.Parallel()
	former, next := harness.StartRedis(t), harness.StartRedis(t)
	c := harness.Connect(t, startSidecar(t, harness.ModeProxy, former.URL()).Addr)
	c.Must("CLIENT", "ID")
	host, port, _ := net.SplitHostPort(next.Addr)
	harness.Connect(t, former.Addr).Must("REPLICAOF", host, port)
	c.Want("-READONLY", "SET", "s:k", "v")
	if rest, err := c.Drain(); rest != "" || err != nil {
		t.Errorf("got %q, %v; want the connection closed", rest, err)
	}
}

func TestAnIdleProxyNoticesAFrozenRedis(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	p := startSidecar(t, harness.ModeProxy, redis.URL(), "--upstream-timeout", "1s")
	awaitAnswer(t, p.Addr, "PONG", "PING")
	redis.Pause()
	harness.Eventually(t, "the warning", func() bool { return strings.Contains(p.Logs(), "the upstream is unreachable") })
}

func TestOneClientCannotUseUpRedisConnections(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	c := harness.Connect(t, startSidecar(t, harness.ModeProxy, redis.URL()).Addr)
	for i := range 300 { // a user without a password accepts any
		c.Must("AUTH", "default", "guess"+strconv.Itoa(i))
	}
	if n := c.InfoInt("tti_upstream_connections"); n > 150 {
		t.Errorf("%d connections are open", n)
	}
}

func TestAWaitingCommandNeverReachesAFormerPrimary(t *testing.T) {
	t.Parallel()
	group := harness.StartSentinel(t, harness.TopologyOptions{Relayed: true})
	p := startSidecar(t, harness.ModeProxy, group.URL(), "--upstream-timeout", "1m")
	awaitAnswer(t, p.Addr, "OK", "SET", "s:k", "v")
	former, c := group.Primary(), harness.Connect(t, p.Addr)
	harness.Check(t, former.AwaitReplica())
	c.Must("PING")

	// RESP3 needs a new link, whose greeting the relay holds while the primary changes.
	former.Relay.Silence()
	c.Send("HELLO", "3")
	_, err := group.Failover()
	harness.Check(t, err)
	harness.Eventually(t, "the proxy follows", func() bool { return strings.Contains(p.Logs(), "no longer a primary") })
	former.Relay.Resume()
	wantClosed(t, "a command for a former primary", c)
}
