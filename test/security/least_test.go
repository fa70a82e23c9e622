package security

import (
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// The application's own rights, to which each feature adds the least that it needs.
const (
	appRights    = "~s:* +get +set"
	recordRights = "~tti:* +eval +multi +exec +time +pexpiretime +pexpireat +del"
)

// feature is a way to run the proxy, the rights that it needs, and a check that it works.
type feature struct {
	args   []string
	rights string
	works  func(c, admin *harness.Conn) bool
}

var features = map[string]feature{
	"a fixed rule": {nil, "+pexpire", slides},
	"a write other than SET": {nil, "+hset +pexpire +multi +exec", func(c, admin *harness.Conn) bool {
		return writesAtomically(c, admin, "HSET", "s:h", "f", "v") && admin.Must("TTL", "s:h").Int > 3500
	}},
	"idle=auto": {harness.Rules("s:* idle=auto slack=0"), recordRights, keepsRecords},
	"max-life":  {harness.Rules("s:* idle=1h slack=0 max-life=2h"), recordRights, keepsRecords},
	"cache mode": {[]string{"--mode", "cache"}, "+pexpire +pttl +client|tracking", func(c, admin *harness.Conn) bool {
		if !slides(c, admin) {
			return false
		}
		for range 50 {
			before := admin.Calls("get")
			if c.Do("GET", "s:k").Text == "v" && admin.Calls("get") == before {
				return true
			}
		}
		return false
	}},
}

func slides(c, admin *harness.Conn) bool {
	admin.Must("SET", "s:k", "v", "EX", "100")
	return c.Do("GET", "s:k").Text == "v" && admin.Must("TTL", "s:k").Int > 3500
}

// Without MULTI a write and its TTL still arrive, but a crash could part them.
func writesAtomically(c, admin *harness.Conn, write ...string) bool {
	before := admin.Calls("multi")
	return !c.Do(write...).IsError() && admin.Calls("multi") > before
}

func keepsRecords(c, admin *harness.Conn) bool {
	if !writesAtomically(c, admin, "SET", "s:k", "v", "EX", "3600") || len(admin.Must("KEYS", "tti:*").Elems) != 1 {
		return false
	}
	before := admin.Deadline("s:k")
	admin.Must("DEBUG", "SLEEP", "0.003")
	slid := c.Do("GET", "s:k").Text == "v" && admin.Deadline("s:k") > before
	return slid && c.Do("DEL", "s:k").Int == 1 && admin.Must("DBSIZE").Int == 0
}

// Each feature works with the listed rights, and fails without any one of them.
func TestTheLeastACLOfEachFeature(t *testing.T) {
	t.Parallel()
	for name, f := range features {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := harness.StartDebugRedis(t)
			admin := harness.Connect(t, redis.Addr)
			worksWith := func(rights []string) bool {
				admin.Must("FLUSHALL")
				admin.Must("ACL", "LOG", "RESET")
				addUser(admin, "app", appRights+" "+strings.Join(rights, " "))
				p := startProxy(t, append([]string{"--upstream", "redis://app:app" + marker + "@" + redis.Addr}, f.args...)...)
				defer p.Kill()
				return f.works(harness.Connect(t, p.Addr), admin)
			}

			rights := strings.Fields(f.rights)
			if !harness.Has(t, "PEXPIRETIME") { // an ACL cannot name it, and the script makes do with PTTL
				rights = strings.Fields(strings.Replace(f.rights, "+pexpiretime", "+pttl", 1))
			}
			if !worksWith(rights) {
				t.Fatalf("%q is not enough; Redis refused %q", rights, refusals(admin))
			}
			t.Logf("it does without %q", refusals(admin))
			for i, right := range rights {
				if worksWith(slices.Delete(slices.Clone(rights), i, i+1)) {
					t.Errorf("%s is not needed", right)
				}
			}
		})
	}
}

// These rights are enough to find the nodes.
func TestTheLeastACLOfEachTopology(t *testing.T) {
	t.Parallel()
	grant := func(nodes []*harness.Node, user, rights string) {
		for _, node := range nodes {
			addUser(harness.Connect(t, node.Addr), user, rights)
		}
	}
	wantWrites := func(args ...string) {
		p := startProxy(t, append(args, "--upstream-user", "app", "--upstream-password", "app"+marker)...)
		harness.Eventually(t, "writes work", func() bool { return try(p.Addr, "SET", "s:k", "v") == "OK" })
	}

	group := harness.StartSentinel(t, harness.TopologyOptions{})
	grant(group.Nodes, "app", appRights+" +pexpire +role")
	grant(group.Sentinels, "finder", "+sentinel|master +sentinel|get-master-addr-by-name +subscribe +ping &+switch-master")
	wantWrites("--upstream", group.URL(), "--sentinel-user", "finder", "--sentinel-password", "finder"+marker)

	cluster := harness.StartCluster(t)
	grant(cluster.Nodes, "app", appRights+" +pexpire +cluster|slots +cluster|info +asking")
	wantWrites("--upstream", cluster.URL())
}

// refusals lists the commands and keys in Redis's ACL LOG.
func refusals(admin *harness.Conn) (objects []string) {
	for _, entry := range admin.Must("ACL", "LOG").Elems {
		objects = append(objects, entry.Map()["object"].Text)
	}
	return objects
}
