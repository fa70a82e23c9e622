package transparent

import (
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestAMoveThatIsServedAsItsConnectionDiesLeavesNoImmortalKey(t *testing.T) {
	t.Parallel()
	along(t, proxies("fixed", fixedRule), func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		c, admin := connect(t, r.to(t, redis.Addr)), connect(t, redis.Addr)
		c.Send("BRPOPLPUSH", "from", "s:to", "0")
		await(t, "it is blocked", func() bool { return admin.InfoInt("blocked_clients") == 1 })
		admin.Write("RPUSH from v\r\nCLIENT KILL TYPE normal\r\n")
		admin.Expect("1")
		admin.Read()
		await(t, "the target has its window", func() bool { return hasWindow(admin, "s:to") })
	})
}

func TestALoginKeepsTheDatabaseThatItsUserMayNotSelect(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	admin := connect(t, redis.Addr)
	admin.Must("ACL", "SETUSER", "bob", "on", ">pw", "~*", "+@all", "-select")
	admin.Must("SELECT", "9")
	admin.Must("SET", "where", "nine")
	along(t, everyRoute, func(t *testing.T, r route) {
		c := connect(t, r.to(t, redis.Addr))
		c.Want("OK", "SELECT", "9") // apart, as newer servers do not answer a failed AUTH behind it
		c.Write("AUTH bob wrong\r\nAUTH bob pw\r\nGET where\r\nACL WHOAMI\r\nSELECT 0\r\n")
		c.Expect("-WRONGPASS", "OK", "nine", "bob", "-NOPERM")
	})
}

func TestAScriptIsKilledThoughNoNewConnectionGetsIn(t *testing.T) {
	t.Parallel()
	for name, obstacle := range map[string][]string{
		"a changed password": {"ACL", "SETUSER", "default", "resetpass", ">new"},
		"maxclients":         {"CONFIG", "SET", "maxclients", "1"},
	} {
		t.Run(name, func(t *testing.T) {
			along(t, everyRoute[:2], func(t *testing.T, r route) {
				redis := harness.StartRedis(t, "--lua-time-limit", "50", "--requirepass", "old")
				addr, admin := redis.Addr, connect(t, redis.Addr)
				if r.proxied() {
					addr = r.to(t, "redis://:old@"+redis.Addr)
				}
				runner, killer := connect(t, addr), connect(t, addr)
				for _, c := range []*harness.Conn{admin, runner, killer} {
					if c == admin || !r.proxied() {
						c.Must("AUTH", "old")
					}
					c.Must("PING")
				}
				admin.Must(obstacle...)
				runner.Send("EVAL", endlessScript, "0")
				await(t, "Redis is busy", func() bool { return admin.Do("PING").HasPrefix("BUSY") })
				killer.Want("OK", "SCRIPT", "KILL")
				wantKilled(t, runner)
			})
		})
	}
}

func TestStateFollowsAClientAcrossTheNodesOfACluster(t *testing.T) {
	t.Parallel()
	stack := harness.BackendCluster.Start(t)
	other := connect(t, stack.Addr)
	t.Run("CLIENT CACHING holds for each part of a split MGET", func(t *testing.T) {
		c := connect(t, stack.Addr)
		c.Must("HELLO", "3")
		c.Write("CLIENT TRACKING ON OPTIN\r\nCLIENT CACHING YES\r\nMGET a b\r\n")
		c.Expect("OK", "OK", "[nil nil]")
		for _, key := range []string{"b", "a"} {
			other.Must("SET", key, "v")
			c.Expect("[invalidate [" + key + "]]")
		}
	})
	t.Run("subscriptions stay on one node", func(t *testing.T) {
		c := connect(t, stack.Addr)
		c.Write("CLIENT ID\r\nMULTI\r\nSET a v\r\nSUBSCRIBE x\r\nEXEC\r\nUNSUBSCRIBE x\r\nGET b\r\n")
		c.Read()
		c.Expect("OK", "QUEUED", "QUEUED", "[OK [subscribe x 1]]", "[unsubscribe x 0]", "v")
		c.Must("HELLO", "3")
		c.Write("SUBSCRIBE x\r\nMULTI\r\nSET b v\r\nUNSUBSCRIBE x\r\nEXEC\r\n")
		c.Expect("[subscribe x 1]", "OK", "QUEUED", "QUEUED", "-CROSSSLOT")
	})
}
