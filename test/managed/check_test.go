package managed

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	password = "s3cret"
	fixed    = "s:* idle=1h"
	auto     = "s:* idle=auto"
	limited  = "s:* idle=1h max-life=9h"
)

type report struct{ Problems, Warnings []string }

func check(t *testing.T, upstream, rule string, more ...string) (r report) {
	t.Helper()
	cmd, err := harness.ProxyOptions{Args: append([]string{"check", "--json", "--upstream", upstream, "--rule", rule}, more...)}.Command()
	harness.Check(t, err)
	out, err := cmd.Output()
	harness.Check(t, json.Unmarshal(out, &r))
	if (err != nil) != (len(r.Problems) > 0) {
		t.Errorf("check ended with %v, and the problems %q", err, r.Problems)
	}
	if text := string(out); strings.Contains(text, password) || strings.Contains(text, "ttiproxy-check") {
		t.Errorf("a password or key shows in %s", text)
	}
	return r
}

// wantOne checks that there is one finding, which holds all the parts.
func wantOne(t *testing.T, findings []string, parts ...string) {
	t.Helper()
	if len(findings) != 1 || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(findings[0], part) }) {
		t.Errorf("found %q, want one with %q", findings, parts)
	}
}

func wantNone(t *testing.T, findings []string) {
	t.Helper()
	if len(findings) > 0 {
		t.Errorf("found %q", findings)
	}
}

// refusing returns a stand-in that gives an error for the commands that start with words.
func refusing(t *testing.T, redis *harness.Redis, failure string, words ...string) string {
	return harness.StartStandIn(t, redis.Addr, func(e harness.Exchange) string {
		if e.Is(words...) {
			return "-" + failure + "\r\n"
		}
		return e.Reply.Raw
	})
}

func TestCheckPassesAndChangesNothing(t *testing.T) {
	redis := harness.StartRedis(t, "--requirepass", password)
	admin := harness.Connect(t, redis.Addr)
	admin.Must("AUTH", password)
	admin.Must("SELECT", "2")
	admin.Must("SET", "exact", "v", "EX", "59")
	changes := admin.Info("rdb_changes_since_last_save")
	got := check(t, "redis://:"+password+"@"+redis.Addr+"/2", auto, "--mode", "cache",
		"--rule", "exact idle=1m max-life=1h", "--rule", "t:* idle=auto db=3")
	wantNone(t, got.Problems)
	wantNone(t, slices.DeleteFunc(got.Warnings, func(w string) bool { return strings.Contains(w, "matches none") }))
	admin.Want("1", "DBSIZE")
	if now := admin.Info("rdb_changes_since_last_save"); now != changes || admin.Calls("time") < 3 {
		t.Errorf("changes went from %s to %s, with %d calls of TIME", changes, now, admin.Calls("time"))
	}
}

func TestScriptRunsOnEveryPrimaryOfACluster(t *testing.T) {
	cluster := harness.StartCluster(t)
	wantNone(t, check(t, cluster.URL(), auto, "--rule", "{app}:* idle=auto", "--rule", "exact idle=auto").Problems)
	for _, node := range cluster.Primaries() {
		if harness.Connect(t, node.Addr).Calls("time") == 0 {
			t.Errorf("the script did not run on %s", node.Addr)
		}
	}
}

// ElastiCache Serverless has TIME, but not for scripts.
func TestTimeIsKeptFromScripts(t *testing.T) {
	redis := harness.StartRedis(t, "--rename-command", "time", "")
	addr := harness.StartStandIn(t, redis.Addr, func(e harness.Exchange) string {
		if e.Is("time") {
			return "+QUEUED\r\n"
		}
		return e.Reply.Raw
	})
	wantOne(t, check(t, addr, limited).Problems, "max-life cannot work", "TIME")
	wantOne(t, check(t, addr, auto).Problems, "idle=auto cannot work", "TIME")
	wantNone(t, check(t, addr, fixed).Problems)
}

// ElastiCache Serverless will not queue a script.
func TestScriptsAreRefusedInTransactions(t *testing.T) {
	addr := harness.StartStandIn(t, harness.StartRedis(t).Addr, func(e harness.Exchange) string {
		if e.Is("eval") && e.Reply.Text == "QUEUED" {
			return "-ERR command not supported inside transaction\r\n"
		}
		return e.Reply.Raw
	})
	wantOne(t, check(t, addr, auto).Problems, "idle=auto cannot work", "inside MULTI", "not supported inside transaction")
	wantNone(t, check(t, addr, fixed).Problems)
}

func TestScriptFailsOnlyAtExec(t *testing.T) {
	addr := harness.StartStandIn(t, harness.StartRedis(t).Addr, func(e harness.Exchange) string {
		if e.Is("exec") {
			return strings.Replace(e.Reply.Raw, ":-1\r\n", "-ERR not now\r\n", 1)
		}
		return e.Reply.Raw
	})
	wantOne(t, check(t, addr, auto).Problems, "inside MULTI", "not now")
}

// Redis Software does this under a custom hashing policy.
func TestKeyAndRecordAreInDifferentSlots(t *testing.T) {
	addr := harness.StartStandIn(t, harness.StartRedis(t).Addr, func(e harness.Exchange) string {
		if e.Is("eval") {
			return fmt.Sprintf("-CROSSSLOT Keys in request don't hash to the same slot (first-key='%s', violating-key='%s')\r\n", e.Command[3], e.Command[4])
		}
		return e.Reply.Raw
	})
	wantOne(t, check(t, addr, limited).Problems, "max-life cannot work", "hashing policy")
}

func TestLoginIsTheProxysOwn(t *testing.T) {
	redis := harness.StartRedis(t, "--requirepass", password)
	var mu sync.Mutex
	var first []string
	addr := harness.StartStandIn(t, redis.Addr, func(e harness.Exchange) string {
		mu.Lock()
		defer mu.Unlock()
		if e.Conn == 2 { // the first asks what the server is
			first = append(first, strings.Join(e.Command, " "))
		}
		return e.Reply.Raw
	})
	wantNone(t, check(t, "redis://:"+password+"@"+addr+"/2", fixed, "--mode", "cache").Problems)
	mu.Lock()
	defer mu.Unlock()
	if want := []string{"AUTH " + password, "HELLO 3", "SELECT 2", "CLIENT TRACKING ON", "PING"}; !slices.Equal(first, want) {
		t.Errorf("check sent %q, want %q", first, want)
	}
}

func TestAuthIsRefusedThoughHelloLogsIn(t *testing.T) {
	redis := harness.StartRedis(t, "--requirepass", password)
	for _, failure := range []string{"ERR unknown command 'AUTH', with args beginning with: '" + password + "'", "ERR bad token " + password} {
		addr := refusing(t, redis, failure, "auth")
		wantOne(t, check(t, "redis://:"+password+"@"+addr, fixed).Problems, "AUTH", "ERR")
	}
}

func TestCacheModeIsRefused(t *testing.T) {
	redis := harness.StartRedis(t)
	for _, command := range []string{"HELLO 3", "CLIENT TRACKING ON"} {
		addr := refusing(t, redis, "ERR not on this plan", strings.Fields(command)...)
		wantOne(t, check(t, addr, fixed, "--mode", "cache").Problems, "cache mode", command+": ERR not on this plan")
		wantNone(t, check(t, addr, fixed).Problems)
	}
}

func TestRuleNamesAMissingDatabase(t *testing.T) {
	redis := harness.StartRedis(t, "--databases", "1")
	wantOne(t, check(t, redis.Addr, fixed+" db=3").Problems, `rule "s:*"`, "SELECT 3", "out of range")
}

func TestClusterIsBehindAPlainURL(t *testing.T) {
	redis := harness.StartRedis(t)
	wantOne(t, check(t, refusing(t, redis, "MOVED 3444 "+redis.Addr, "pexpire"), fixed).Problems, "use redis+cluster://")

	// A Cluster of one node redirects nothing.
	node := harness.StartStandIn(t, harness.StartRedis(t, "--cluster-enabled", "yes").Addr, func(e harness.Exchange) string {
		return strings.Replace(e.Reply.Raw, "$7\r\ncluster\r\n", "$10\r\nstandalone\r\n", 1)
	})
	wantOne(t, check(t, node, fixed).Problems, "use redis+cluster://")
}

func TestServerIsLoading(t *testing.T) {
	addr := refusing(t, harness.StartRedis(t), "LOADING Redis is loading the dataset in memory", "ping")
	wantOne(t, check(t, addr, fixed).Problems, "is still loading")
}

func TestEvictionRestartsMaxLife(t *testing.T) {
	redis := harness.StartRedis(t, "--maxmemory", "100mb", "--maxmemory-policy", "volatile-lru")
	wantOne(t, check(t, redis.Addr, limited).Warnings, "evicts keys", "restarts its key's max-life")
	if got := check(t, redis.Addr, fixed).Warnings; len(got) != 1 || strings.Contains(got[0], "max-life") {
		t.Errorf("found %q", got)
	}
}

func TestServerHasNoConfig(t *testing.T) {
	got := check(t, harness.StartRedis(t, "--rename-command", "config", "").Addr, fixed)
	wantNone(t, got.Problems)
	wantOne(t, got.Warnings, "TTI.RELOAD", "TTI.CONFIG SET")
}
