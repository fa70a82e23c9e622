package transparent

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// keyOn returns a ruled key that node serves.
func keyOn(t *testing.T, cluster *harness.Cluster, node *harness.Node) string {
	t.Helper()
	for i := 0; ; i++ {
		key := fmt.Sprint("s:", i)
		owner, err := cluster.Owner(key)
		harness.Check(t, err)
		if owner == node {
			return key
		}
	}
}

func TestInACluster(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t)
	var keys []string // one for each node
	for _, node := range cluster.Nodes {
		key := keyOn(t, cluster, node)
		connect(t, node.Addr).Must("SET", key, "v")
		keys = append(keys, key)
	}
	addrs := map[route]string{}
	for _, r := range slices.Concat(ruled, unruled) {
		addrs[r] = r.startProxy(t, cluster.URL()).Addr
		connect(t, addrs[r]).Want("3", "DBSIZE")
	}

	t.Run("a script that ran is known on every node", func(t *testing.T) {
		standalone := harness.StartRedis(t)
		along(t, everyRoute, func(t *testing.T, r route) {
			script := sevenScript + " -- " + r.name
			sha := connect(t, standalone.Addr).Must("EVAL", "return redis.sha1hex(ARGV[1])", "0", script).Text
			c := connect(t, cmp.Or(addrs[r], standalone.Addr))
			c.Want("7", "EVAL", script, "1", keys[0])
			for _, key := range keys {
				c.Want("7", "EVALSHA", sha, "1", key)
			}
		})
	})

	t.Run("a node taken for a whole Redis gives no address away", func(t *testing.T) {
		along(t, slices.Concat(ruled, unruled), func(t *testing.T, r route) {
			got := connect(t, r.to(t, cluster.Nodes[0].URL())).Do("GET", keys[1])
			_, port, _ := strings.Cut(cluster.Nodes[1].Addr, ":")
			if !got.HasPrefix("ERR") || !strings.Contains(strings.ToLower(got.Text), "cluster") || strings.Contains(got.Text, port) {
				t.Errorf("got %q, want an error that names the Cluster and no address", got)
			}
		})
	})

	t.Run("a frozen node keeps no new client from the others", func(t *testing.T) {
		for i, frozen := range cluster.Nodes { // any of them may be the one for keyless commands
			healthy := (i + 1) % len(keys)
			frozen.Pause()
			along(t, everyRoute, func(t *testing.T, r route) {
				connect(t, cmp.Or(addrs[r], cluster.Nodes[healthy].Addr)).Want("v", "GET", keys[healthy])
			})
			frozen.Resume()
		}
	})
}

// waitsForOwnWrites returns the quirk of Redis 7.2 and later, where WAIT counts every
// replica at once on a connection that has written nothing.
func waitsForOwnWrites() harness.Quirk {
	var wrote sync.Map
	return func(e harness.Exchange) string {
		if slices.ContainsFunc([]string{"SET", "DEL", "PEXPIRE", "EVAL", "EVALSHA"}, func(name string) bool { return e.Is(name) }) {
			wrote.Store(e.Conn, true)
		}
		if e.Is("WAITAOF") {
			return "-ERR wrong number of arguments for 'waitaof' command\r\n"
		}
		if _, ok := wrote.Load(e.Conn); !ok && e.Is("WAIT") {
			return ":1\r\n"
		}
		return e.Reply.Raw
	}
}

func TestARepeatedWaitClaimsNoReplicaThatLacksTheWrite(t *testing.T) {
	t.Parallel()
	cluster := harness.StartClusterWith(t, harness.TopologyOptions{Replicas: true, Relayed: true})
	primary, err := cluster.Owner("s:{1}")
	harness.Check(t, err)
	for _, r := range everyRoute {
		connect(t, primary.Addr).Must("SET", "s:{1}"+r.name, "v")
	}
	harness.Check(t, primary.AwaitReplica())
	cluster.Partner(primary).Pause()
	primary.Relay.SetTarget(harness.StartStandIn(t, primary.Addr, waitsForOwnWrites()))

	along(t, everyRoute, func(t *testing.T, r route) {
		c := connect(t, r.toTopology(t, cluster.URL(), primary.PublicAddr()))
		c.Want("1", "DEL", "s:{1}"+r.name)
		for range 3 {
			c.Want("0", "WAIT", "1", "100")
		}
	})
}
