package faults

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// The hash tags {b}, {c} and {a} start out on the first, second and third node.
var spreadKeys = []string{"s:{b}", "s:{c}", "s:{a}"}

// clustered is a sidecar in front of a Cluster.
type clustered struct {
	*harness.Cluster
	proxy *harness.Proxy
}

func (cl clustered) connect(t *testing.T) *harness.Conn { return harness.Connect(t, cl.proxy.Addr) }

func (cl clustered) owner(t *testing.T, key string) *harness.Node {
	t.Helper()
	node, err := cl.Owner(key)
	harness.Check(t, err)
	return node
}

// onOneCluster runs the tests in turn on one Cluster for each mode, since it takes
// seconds to form. Each test finds it empty.
func onOneCluster(t *testing.T, tests map[string]func(*testing.T, clustered)) {
	inBothModes(t, func(t *testing.T, mode harness.Mode) {
		cluster := harness.StartCluster(t)
		for name, test := range tests {
			t.Run(name, func(t *testing.T) {
				harness.Check(t, cluster.Settle())
				for _, node := range cluster.Nodes {
					on(t, node, "FLUSHALL")
				}
				// One seed must be enough to find the rest.
				p := startSidecar(t, mode, "redis+cluster://"+cluster.Nodes[1].Addr, slices.Concat(recordRules, harness.Rules("each:* idle=1h slack=0"))...)
				awaitAnswer(t, p.Addr, "0", "DBSIZE")
				test(t, clustered{cluster, p})
			})
		}
	})
}

func TestAClusterLooksLikeOneRedis(t *testing.T) {
	onOneCluster(t, map[string]func(*testing.T, clustered){
		"split commands":  splitCommands,
		"whole keyspace":  wholeKeyspace,
		"scripts":         scriptsOnEveryNode,
		"within one slot": withinOneSlot,
		"pub-sub":         pubSub,
		"no addresses":    noNodeAddresses,
	})
}

func splitCommands(t *testing.T, cl clustered) {
	c := cl.connect(t)
	c.Want("OK", "MSET", "s:{a}", "1", "s:{b}", "2", "plain", "3", "s:{c}", "4", "s:{a}", "5")
	for _, key := range spreadKeys {
		wantRenewed(t, on(t, cl.owner(t, key), "TTL", key))
	}
	for range 3 {
		c.Want("[4 nil 5 3 2 5]", "MGET", "s:{c}", "none", "s:{a}", "plain", "s:{b}", "s:{a}")
	}
	c.Write(harness.Pipeline("EXISTS s:{a} s:{b} none s:{a}", "TOUCH s:{a} s:{c} none", "DEL s:{a} s:{b} none s:{a}",
		"UNLINK s:{c} plain none", "MGET s:{a} s:{b} s:{c}", "MSET s:{a} 1 s:{b}", "MSETNX s:{a} 1 s:{b} 2", "DBSIZE"))
	c.Expect("3", "2", "2", "2", "[nil nil nil]", "-ERR wrong number of arguments", "-CROSSSLOT", "0")

	for _, key := range []string{"each:{a}", "each:{b}"} {
		on(t, cl.owner(t, key), "SET", key, "v", "EX", "100")
	}
	c.Must("HELLO", "3")
	if got, want := c.Must("MGET", "each:{a}", "none", "each:{b}").Raw, "*3\r\n$1\r\nv\r\n_\r\n$1\r\nv\r\n"; got != want {
		t.Errorf("MGET in RESP3: got %q, want %q", got, want)
	}
	wantRenewed(t, c.Must("TTL", "each:{a}"))
	wantRenewed(t, c.Must("TTL", "each:{b}"))
}

func wholeKeyspace(t *testing.T, cl clustered) {
	c := cl.connect(t)
	var keys []string
	for i := range 100 {
		keys = append(keys, fmt.Sprintf("s:%03d", i))
		c.Must("SET", keys[i], "v")
	}
	c.Want("100", "DBSIZE")
	c.Must("SET", "t:x", "v")
	c.Must("SET", "auto:k", "v", "EX", "100") // its record stays hidden
	keys = slices.Concat([]string{"auto:k"}, keys, []string{"t:x"})

	var scanned []string
	for cursor := "0"; ; {
		page := c.Must("SCAN", cursor, "COUNT", "7")
		scanned = append(scanned, page.Elems[1].Strings()...)
		cursor = page.Elems[0].Text
		if _, err := strconv.ParseUint(cursor, 10, 64); err != nil {
			t.Fatalf("clients parse the cursor: %v", err)
		}
		if cursor == "0" {
			break
		}
	}
	for name, got := range map[string][]string{"SCAN": scanned, "KEYS": c.Must("KEYS", "*").Strings()} {
		if slices.Sort(got); !slices.Equal(slices.Compact(got), keys) {
			t.Errorf("%s: got %q, want %q", name, got, keys)
		}
	}
	c.Want("[t:x]", "KEYS", "t*")

	for _, flush := range []string{"FLUSHALL", "FLUSHDB"} {
		c.Write(harness.Pipeline("MSET s:{a} 1 s:{b} 2 s:{c} 3", flush, "DBSIZE", "RANDOMKEY"))
		c.Expect("OK", "OK", "0", "nil")
	}
	for _, key := range spreadKeys {
		c.Write(harness.Pipeline("SET "+key+" v", "RANDOMKEY", "DEL "+key))
		c.Expect("OK", key, "1")
	}
}

func scriptsOnEveryNode(t *testing.T, cl clustered) {
	c := cl.connect(t)
	sha := c.Must("SCRIPT", "LOAD", "return KEYS[1]").Text
	for _, key := range spreadKeys {
		c.Want(key, "EVALSHA", sha, "1", key)
	}
	c.Want("[1]", "SCRIPT", "EXISTS", sha)
	on(t, cl.Nodes[2], "SCRIPT", "FLUSH")
	c.Want("[0]", "SCRIPT", "EXISTS", sha) // or a client would not load it again

	c.Want("OK", "SCRIPT", "FLUSH")
	for _, key := range spreadKeys {
		c.Want("-NOSCRIPT", "EVALSHA", sha, "1", key)
	}
	harness.Given(t, "FUNCTION", func(t *testing.T) { functionsOnEveryNode(t, cl) })
}

func functionsOnEveryNode(t *testing.T, cl clustered) {
	c := cl.connect(t)
	c.Want("lib", "FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('first', function(keys) return keys[1] end)")
	for _, key := range spreadKeys {
		c.Want(key, "FCALL", "first", "1", key)
	}
	c.Write(harness.Pipeline("SCRIPT FLUSH", "FUNCTION DELETE lib"))
	c.Expect("OK", "OK")
	for _, key := range spreadKeys {
		c.Want("-ERR Function not found", "FCALL", "first", "1", key)
	}
}

func withinOneSlot(t *testing.T, cl clustered) {
	c, other := cl.connect(t), cl.connect(t)
	for _, key := range spreadKeys {
		c.Write(harness.Pipeline("MULTI", "PUBLISH news hello", "SET "+key+" v", "RPUSH "+key+":list x", "EXEC"))
		c.Expect("OK", "QUEUED", "QUEUED", "QUEUED", "[0 OK 1]")
		wantRenewed(t, c.Must("TTL", key+":list"))

		c.Want("OK", "WATCH", key)
		other.Must("SET", key, "changed")
		c.Write(harness.Pipeline("MULTI", "SET "+key+" lost", "EXEC", "GET "+key))
		c.Expect("OK", "QUEUED", "nil", "changed")

		c.Send("BLPOP", key+":queue", key+":more", "0")
		awaitBlocked(t, cl.owner(t, key).Redis)
		other.Must("RPUSH", key+":more", "job")
		c.Expect("[" + key + ":more job]")
	}
	for _, command := range []string{"EVAL return 2 s:{a} s:{b}", "BLPOP s:{a}q s:{b}q 1", "RENAME s:{a} s:{b}", "SUNION s:{a}x s:{b}x"} {
		c.Want("-CROSSSLOT", strings.Fields(command)...)
	}

	c.Write(harness.Pipeline("MULTI", "SET s:{a} split", "SET s:{b} split", "EXEC"))
	if got := fmt.Sprint(c.Read(), c.Read(), c.Read(), c.Read()); !strings.Contains(got, "-CROSSSLOT") {
		t.Errorf("a transaction over two slots: got %s", got)
	}
	c.Want("[changed changed]", "MGET", "s:{a}", "s:{b}")
}

func pubSub(t *testing.T, cl clustered) {
	c, subscriber := cl.connect(t), cl.connect(t)
	subscriber.Want("[subscribe news 1]", "SUBSCRIBE", "news")
	for _, node := range cl.Nodes {
		on(t, node, "PUBLISH", "news", node.Addr)
		subscriber.Expect("[message news " + node.Addr + "]")
	}
	c.Must("PUBLISH", "news", "once")
	subscriber.Expect("[message news once]")
	subscriber.Want("[unsubscribe news 0]", "UNSUBSCRIBE")
	subscriber.Want("[nil nil nil]", append([]string{"MGET"}, spreadKeys...)...)

	harness.Given(t, "SSUBSCRIBE", func(t *testing.T) { shardChannels(t, cl) })
}

func shardChannels(t *testing.T, cl clustered) {
	c := cl.connect(t)
	for _, channel := range spreadKeys {
		subscriber := cl.connect(t)
		subscriber.Want("[ssubscribe "+channel+" 1]", "SSUBSCRIBE", channel)
		c.Want("1", "SPUBLISH", channel, "hello")
		subscriber.Expect("[smessage " + channel + " hello]")
	}
}

func noNodeAddresses(t *testing.T, cl clustered) {
	c := cl.connect(t)
	for _, command := range []string{"CLUSTER SLOTS", "CLUSTER NODES", "CLUSTER SHARDS", "READONLY", "ASKING"} {
		c.Want("-ERR This instance has cluster support disabled", strings.Fields(command)...)
	}
	c.Want("-ERR", "SELECT", "1")
	c.Want("OK", "SELECT", "0")
	got := fmt.Sprint(c.Must("HELLO", "2").Map()["mode"], " ", c.ServerMode(), " ", c.Info("cluster_enabled"))
	if want := "standalone standalone 0"; got != want {
		t.Errorf("HELLO's mode, INFO's mode and cluster_enabled: got %q, want %q", got, want)
	}
}

func TestAClusterReplacesAKilledPrimary(t *testing.T) {
	t.Parallel()
	cluster := harness.StartClusterWith(t, harness.TopologyOptions{Replicas: true, Args: []string{"--cluster-require-full-coverage", "no"}})
	old, lost, spared := cluster.Nodes[0], spreadKeys[0], spreadKeys[1]
	var sidecars []*harness.Proxy
	for _, mode := range harness.UpstreamModes {
		p := startSidecar(t, mode, "redis+cluster://"+old.Addr) // its only seed is about to die
		awaitAnswer(t, p.Addr, "OK", "MSET", lost, "v", spared, "v")
		sidecars = append(sidecars, p)
	}
	on(t, old, "EXPIRE", lost, "100") // as if the last renewal had not been replicated
	harness.Check(t, old.AwaitReplica())

	old.Kill()
	for _, p := range sidecars {
		awaitAnswer(t, p.Addr, "v", "GET", spared)
		// No partial answer may pass for a whole one.
		for _, command := range []string{"MGET " + spared + " " + lost, "EXISTS " + spared + " " + lost, "KEYS *", "DBSIZE"} {
			c := harness.Connect(t, p.Addr)
			c.Write(harness.Pipeline(command))
			wantFailure(t, c)
		}
	}

	for _, node := range cluster.Nodes[1:] {
		on(t, node, "CONFIG", "SET", "cluster-node-timeout", "1500")
		on(t, node, "CONFIG", "SET", "cluster-replica-validity-factor", "0")
	}
	next := cluster.Partner(old)
	harness.Eventually(t, "the replica is elected", next.IsPrimary)
	for _, p := range sidecars {
		awaitAnswer(t, p.Addr, "v", "GET", lost)
		wantRenewed(t, on(t, next, "TTL", lost))
		awaitAnswer(t, p.Addr, "2", "DBSIZE")
	}
}
