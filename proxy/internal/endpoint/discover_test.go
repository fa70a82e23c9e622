package endpoint

import (
	"context"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

func tryDiscover(t *testing.T, e *Endpoint, creds Credentials) ([]Shard, error) {
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	shards, err := e.Discover(ctx, creds)
	if ctx.Err() != nil {
		t.Error("Discover waited for a server that does not answer")
	}
	return shards, err
}

func discover(t *testing.T, e *Endpoint) []Shard {
	t.Helper()
	shards, err := tryDiscover(t, e, e.Credentials())
	harness.Check(t, err)
	return shards
}

// awaitOwner allows for a loaded machine, on which any one call may hear only
// the stale server in time.
func awaitOwner(t *testing.T, e *Endpoint, key string, want *harness.Node) {
	t.Helper()
	s := slot.Of([]byte(key))
	harness.Eventually(t, "Discover to name "+want.PublicAddr(), func() bool {
		shards, _ := tryDiscover(t, e, e.Credentials())
		return slices.ContainsFunc(shards, func(shard Shard) bool {
			return shard.First <= s && s <= shard.Last && shard.Addr == want.PublicAddr()
		})
	})
}

// startSentinel starts a sentinel that knows no other, and never fails over.
func startSentinel(t *testing.T, primary string, epoch int, config ...string) *harness.Redis {
	config = append(config, "sentinel monitor main "+strings.Replace(primary, ":", " ", 1)+" 9", "sentinel config-epoch main "+strconv.Itoa(epoch))
	return harness.StartRedisWith(t, harness.RedisOptions{Config: strings.Join(config, "\n") + "\n", Args: []string{"--sentinel"}})
}

func sentinelURL(sentinels ...string) string {
	return "redis+sentinel://" + strings.Join(sentinels, ",") + "/main"
}

func TestSingleNeedsNoServer(t *testing.T) {
	if got, want := discover(t, open(t, Options{URL: "nowhere.invalid:1"})), []Shard{{0, 16383, "nowhere.invalid:1"}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestWrongTopologyIsNamed(t *testing.T) {
	plain, lone := harness.StartRedis(t), harness.StartRedis(t, "--cluster-enabled", "yes")
	sentinel, gone := startSentinel(t, plain.Addr, 0), harness.StartRelay(t, plain.Addr)
	gone.Close()
	for url, want := range map[string]string{
		sentinelURL(gone.Addr):                            "connection refused",
		sentinelURL(gone.Addr, plain.Addr):                "is not a sentinel",
		sentinelURL(sentinel.Addr) + "ly":                 `monitors no primary named "mainly"`,
		"redis+cluster://" + gone.Addr + "," + plain.Addr: "is not a Cluster node; a plain Redis",
		"redis+cluster://" + sentinel.Addr:                "is not a Cluster node; a sentinel",
		"redis+cluster://" + lone.Addr:                    "has the Cluster been created?",
	} {
		_, err := tryDiscover(t, open(t, Options{URL: url}), Credentials{})
		if wantError(t, err, want); errors.Is(err, ErrDenied) || Refusal(err) != "" {
			t.Errorf("%v counts as a refusal", err)
		}
	}
}

func TestSentinelFailover(t *testing.T) {
	ca := harness.NewCA(t)
	cert := ca.Issue()
	group := harness.StartSentinel(t, harness.TopologyOptions{Password: "hunter2", CA: ca})
	e := open(t, Options{URL: group.URL(), Password: "hunter2", CACertFile: ca.CertFile, CertFile: cert.CertFile, KeyFile: cert.KeyFile})
	var changes atomic.Int64
	var watching sync.WaitGroup
	watching.Go(func() { e.Watch(context.Background(), func() { changes.Add(1) }) })
	afterChange := func(what string, cause func()) {
		before := changes.Load()
		cause()
		harness.Eventually(t, what, func() bool { return changes.Load() > before })
	}
	harness.Eventually(t, "the subscription", func() bool { return changes.Load() > 0 })
	awaitOwner(t, e, "k", group.Nodes[0])

	afterChange("the announcement", func() {
		next, err := group.Failover()
		harness.Check(t, err)
		awaitOwner(t, e, "k", next)
	})
	afterChange("a new subscription", func() {
		_, err := group.Sentinels[0].Do("CLIENT", "KILL", "TYPE", "pubsub")
		harness.Check(t, err)
	})
	e.Close()
	watching.Wait()
	if _, err := tryDiscover(t, e, Credentials{}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestAStaleSentinelDoesNotLeadBack(t *testing.T) {
	former, current := harness.StartRedis(t), harness.StartRedis(t)
	stale, informed := startSentinel(t, former.Addr, 1), startSentinel(t, current.Addr, 5)
	e := open(t, Options{URL: sentinelURL(stale.Addr, informed.Addr)})
	harness.Eventually(t, "the newer configuration wins", func() bool {
		shards, _ := tryDiscover(t, e, Credentials{})
		return len(shards) == 1 && shards[0].Addr == current.Addr
	})
	informed.Kill()
	if shards, err := tryDiscover(t, e, Credentials{}); !errors.Is(err, errOnlyStale) {
		t.Errorf("got %v, %v", shards, err)
	}
}

func TestWatchLeavesASilentLink(t *testing.T) {
	relay := harness.StartRelay(t, startSentinel(t, harness.StartRedis(t).Addr, 0).Addr)
	e := open(t, Options{URL: sentinelURL(relay.Addr), Timeout: 300 * time.Millisecond})
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	subscriptions := 0
	e.Watch(ctx, func() {
		if subscriptions++; subscriptions == 2 {
			cancel()
		}
		relay.SilenceLinks(harness.AllLinks)
	})
	if subscriptions != 2 {
		t.Errorf("subscribed %d times, want 2", subscriptions)
	}
}

func TestNewestSentinelWins(t *testing.T) {
	old, current := harness.StartRedis(t), harness.StartRedis(t)
	e := open(t, Options{URL: sentinelURL(
		startSentinel(t, old.Addr, 1).Addr, startSentinel(t, old.Addr, 1).Addr, startSentinel(t, current.Addr, 2).Addr)})
	awaitOwner(t, e, "k", &harness.Node{Redis: current})
}

func TestSentinelNamesAReplica(t *testing.T) {
	replica := harness.StartReplica(t, harness.StartRedis(t))
	e := open(t, Options{URL: sentinelURL(startSentinel(t, replica.Addr, 0).Addr)})
	harness.Eventually(t, "ROLE to be heard", func() bool {
		_, err := tryDiscover(t, e, Credentials{})
		return err != nil && strings.Contains(err.Error(), "it is not one now")
	})
}

func TestSentinelPasswords(t *testing.T) {
	primary := harness.StartRedis(t, "--requirepass", "hunter1")
	url := sentinelURL(startSentinel(t, primary.Addr, 0, "requirepass hunter2").Addr)
	_, err := tryDiscover(t, open(t, Options{URL: url, SentinelPassword: "hunter3"}), Credentials{})
	if wantError(t, err, "see sentinel-user and sentinel-password"); !strings.HasPrefix(Refusal(err), "WRONGPASS") {
		t.Errorf("the refusal is %q", Refusal(err))
	}
	// Without the primary's password, the sentinel's word has to do.
	if got := discover(t, open(t, Options{URL: url, SentinelPassword: "hunter2"})); got[0].Addr != primary.Addr {
		t.Errorf("got %v", got)
	}
}

func TestSilentServersAreNeitherAwaitedNorRedialled(t *testing.T) {
	primary := harness.StartRedis(t)
	sentinel := startSentinel(t, primary.Addr, 0)
	var relays []*harness.Relay
	var addrs []string
	for range panelSize + 1 {
		relay := harness.StartRelay(t, sentinel.Addr)
		relays, addrs = append(relays, relay), append(addrs, relay.Addr)
	}
	for _, relay := range relays[:panelSize] {
		relay.Silence()
	}
	primary.Pause()
	e := open(t, Options{URL: sentinelURL(addrs...)})
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for range 5 {
				if got, err := tryDiscover(t, e, Credentials{}); !slices.Equal(got, whole(primary.Addr)) {
					t.Errorf("got %v, %v", got, err)
				}
			}
		})
	}
	callers.Wait()
	for i, relay := range relays {
		if relay.Accepted() > 1 {
			t.Errorf("sentinel %d got %d connections", i, relay.Accepted())
		}
	}
	// A kept connection that has been cut costs no call its answer.
	relays[panelSize].Cut()
	discover(t, e)
}

func TestAllSilentEndsWithTheTimeout(t *testing.T) {
	node := harness.StartRedis(t)
	node.Pause()
	_, err := tryDiscover(t, open(t, Options{URL: "redis+cluster://" + node.Addr, Timeout: 200 * time.Millisecond}), Credentials{})
	wantError(t, err, "timeout")
}

func TestClusterOutlivesItsSeed(t *testing.T) {
	cluster := harness.StartClusterWith(t, harness.TopologyOptions{Replicas: true, Password: "hunter2"})
	seed, err := cluster.Owner("k")
	harness.Check(t, err)
	e := open(t, Options{URL: "redis+cluster://:hunter2@" + seed.Addr})
	next := 0
	for _, shard := range discover(t, e) {
		if shard.First != next {
			t.Errorf("%+v follows slot %d", shard, next-1)
		}
		next = shard.Last + 1
	}
	if next != slot.Count {
		t.Errorf("the shards end before slot %d", next)
	}

	seed.Pause()
	awaitOwner(t, e, "k", seed)
	for creds, want := range map[Credentials]string{{}: "NOAUTH", {"", "hunter3"}: "WRONGPASS"} {
		if _, err := tryDiscover(t, e, creds); !errors.Is(err, ErrDenied) || !strings.HasPrefix(Refusal(err), want) {
			t.Errorf("%+v: got %v", creds, err)
		}
	}
	seed.Kill()
	promoted, err := cluster.Failover(seed)
	harness.Check(t, err)
	awaitOwner(t, e, "k", promoted)
}

func TestOneStaleNodeIsOutvoted(t *testing.T) {
	cluster := harness.StartCluster(t)
	stale := cluster.Nodes[0]
	before, err := stale.Do("CLUSTER", "SLOTS")
	harness.Check(t, err)
	relay := harness.StartRelay(t, stale.Addr)
	relay.SetFilter(func(r harness.Reply) string {
		if len(r.Elems) > 0 && r.Elems[0].Kind == '*' {
			return before.Raw
		}
		return r.Raw
	})
	harness.Check(t, cluster.MoveSlot("k"))
	owner, err := cluster.Owner("k")
	harness.Check(t, err)
	awaitOwner(t, open(t, Options{URL: "redis+cluster://" + relay.Addr}), "k", owner)
}

func TestElect(t *testing.T) {
	views := []view[string]{{"newest", 3}, {"commonest", 1}, {"commonest", 1}, {"common", 2}, {"common", 1}}
	var answers []answer[view[string]]
	for i, v := range views {
		answers = append(answers, answer[view[string]]{addr: strconv.Itoa(i), value: v})
	}
	equal := func(a, b string) bool { return a == b }
	got := []string{
		elect(answers, equal, byEpochThenVotes), elect(answers[:4], equal, byVotesThenEpoch), elect(answers, equal, byVotesThenEpoch),
	}
	if want := []string{"newest", "commonest", "common"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestParseLayout(t *testing.T) {
	node := func(host any, port int64) []any { return []any{host, port, "id"} }
	got, err := parseLayout(array{
		[]any{int64(30), int64(39), node("::1", 4), node("?", 5), node("replica", 6)},
		[]any{int64(20), int64(29), node("?", 3)},
		[]any{int64(10), int64(19), node(nil, 2)},
		[]any{int64(0), int64(9), node("", 1)},
	}, "asked:1")
	harness.Check(t, err)
	if want := []Shard{{0, 9, "asked:1"}, {10, 19, "asked:2"}, {30, 39, "[::1]:4"}}; !slices.Equal(got.shards, want) || !slices.Contains(got.nodes, "replica:6") {
		t.Errorf("got %+v, want %v and the replica", got, want)
	}
	for _, bad := range []any{"text", []any{int64(0), int64(slot.Count), node("a", 1)}, []any{int64(2), int64(1), node("a", 1)}} {
		_, err := parseLayout(array{bad}, "asked:1")
		wantError(t, err, "malformed")
	}
}
