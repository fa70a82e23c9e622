package transparent

import (
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestADemotedPrimaryServesNoReads(t *testing.T) {
	t.Parallel()
	group := harness.StartSentinel(t, harness.TopologyOptions{})
	primary := group.Primary()
	admin := connect(t, primary.Addr)
	admin.Must("SET", "s:1", "v")
	addrs := map[route]string{}
	for _, r := range ruled {
		addrs[r] = r.startProxy(t, group.URL()).Addr
		connect(t, addrs[r]).Want("v", "GET", "s:1")
	}

	// What a failover does to the old primary, while the sentinel still names it.
	follow(admin, group.Other(primary).Addr)
	admin.Must("CLIENT", "KILL", "TYPE", "normal")
	along(t, ruled, func(t *testing.T, r route) {
		for range 2 { // the first may fail only for the connection that was killed
			if got, err := once(addrs[r], "GET", "s:2"); !hungUp(err) {
				t.Errorf("got %q (%v), want a closed connection", got, err)
			}
		}
	})

	admin.Must("REPLICAOF", "NO", "ONE")
	for _, addr := range addrs {
		awaitWritesOn(t, primary.Addr, addr)
	}
}

// wrapsReadOnly is the quirk of Redis 6.2, where a script's error has no code of its own.
func wrapsReadOnly(e harness.Exchange) string {
	if (e.Is("EVAL") || e.Is("EVALSHA")) && e.Reply.HasPrefix("READONLY") {
		return "-ERR Error running script (call to f_0): @user_script:1: @user_script: 1: " +
			"-READONLY You can't write against a read only replica.\r\n"
	}
	return e.Reply.Raw
}

func TestRenewalsFollowAMovedAddressWhenReadOnlyIsWrapped(t *testing.T) {
	t.Parallel()
	along(t, proxies("recorded", recordRule), func(t *testing.T, r route) {
		old := harness.StartRedis(t)
		next := harness.StartReplica(t, old)
		name := harness.StartRelay(t, harness.StartStandIn(t, old.Addr, wrapsReadOnly))
		addr := r.to(t, name.Addr)
		c, admin := connect(t, addr), connect(t, next.Addr)
		c.Must("SET", "s:1", "v")
		c.Want("v", "GET", "s:1")
		harness.Check(t, (&harness.Node{Redis: old}).AwaitReplica())

		admin.Must("REPLICAOF", "NO", "ONE")
		follow(connect(t, old.Addr), next.Addr)
		name.SetTarget(next.Addr)
		admin.Want("1", "EXPIRE", "s:1", "50")
		await(t, "a read renews the key on the new primary", func() bool {
			_, _ = once(addr, "GET", "s:1") // may be cut off by the move
			return admin.Must("TTL", "s:1").Int > 50
		})
	})
}

func TestAReplicaDoesNotRedirectClientsAroundTheProxy(t *testing.T) {
	t.Parallel()
	primary, replica := harness.StartRedis(t), harness.StartRedis(t)
	follow(connect(t, replica.Addr), primary.Addr)
	var capable sync.Map
	valkey := harness.StartStandIn(t, replica.Addr, func(e harness.Exchange) string {
		if e.Is("CLIENT", "CAPA", "redirect") {
			capable.Store(e.Conn, true)
			return "+OK\r\n"
		}
		if _, ok := capable.Load(e.Conn); ok && e.Reply.HasPrefix("READONLY") {
			return "-REDIRECT " + primary.Addr + "\r\n"
		}
		return e.Reply.Raw
	})
	along(t, everyRoute, func(t *testing.T, r route) {
		c := connect(t, r.to(t, valkey))
		c.Do("CLIENT", "CAPA", "redirect") // libraries ignore a refusal
		want := "-READONLY"
		if !r.proxied() {
			want = "-REDIRECT " + primary.Addr
		}
		c.Want(want, "SET", "s:1", "v")
	})
}
