package survey

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

func check(t *testing.T, url string, o CheckOptions, rules ...string) CheckReport {
	t.Helper()
	report, err := Check(t.Context(), open(t, url), ruleSet(t, rules...), o)
	harness.Check(t, err)
	wantNoToken(t, report, nil)
	return report
}

// wantFindings checks that there is one finding for each of wants, which holds it.
// An empty want asks for none.
func wantFindings(t *testing.T, got []string, wants ...string) {
	t.Helper()
	wants = slices.DeleteFunc(wants, func(want string) bool { return want == "" })
	if !slices.EqualFunc(got, wants, strings.Contains) {
		t.Errorf("found %q, want %q", got, wants)
	}
}

func TestCheckCountsAndChangesNothing(t *testing.T) {
	redis := harness.StartRedis(t)
	conn := harness.Connect(t, redis.Addr)
	// A pattern without a star makes the probes name a key that exists, and its record.
	exact := string(record.AppendName(nil, []byte("exact")))
	conn.Must("SET", "exact", "v", "EX", "999")
	conn.Must("SET", exact, "1 1 1", "EX", "999")
	fill(conn, "s:", 3, "EX", "999")
	fill(conn, "other:", 4)
	conn.Must("SELECT", "5")
	fill(conn, "s:", 2)
	changes := conn.Info("rdb_changes_since_last_save")

	got := check(t, redis.URL(), CheckOptions{Cache: true, Sample: 100}, "exact idle=20m max-life=1h", "s:* idle=20m", "tti* idle=off")
	wantFindings(t, got.Problems)
	wantFindings(t, got.Warnings, `rule "s:*": 2 of its sampled keys have no TTL`)
	version, isValkey := conn.Must("INFO").Field("valkey_version")
	if !isValkey {
		version = conn.Info("redis_version")
	}
	if !got.Reachable || !got.Inspected || !got.Writable || !got.MayRenew || got.Version != version || got.Sampled != 10 {
		t.Errorf("got %+v", got)
	}
	want := []RuleCount{{Rule: "exact idle=20m max-life=1h", Keys: 1}, {Rule: "s:* idle=20m", Keys: 5, WithoutTTL: 2}, {Rule: "tti* idle=off"}}
	if !slices.Equal(got.Rules, want) {
		t.Errorf("got %+v, want %+v", got.Rules, want)
	}
	if now := conn.Info("rdb_changes_since_last_save"); now != changes {
		t.Errorf("Redis counts %s changes, and before %s", now, changes)
	}
}

func TestSampleIsBoundedAndShared(t *testing.T) {
	redis := harness.StartRedis(t)
	conn := harness.Connect(t, redis.Addr)
	for db, keys := range map[string]int{"0": 900, "1": 900, "2": 4} {
		conn.Must("SELECT", db)
		fill(conn, "s:", keys, "EX", "999")
	}
	rules := []string{"* idle=1m db=0", "* idle=1m db=1", "* idle=1m db=2"}
	got := check(t, redis.URL(), CheckOptions{Sample: 104}, rules...)
	if got.Rules[0].Keys != 50 || got.Rules[1].Keys != 50 || got.Rules[2].Keys != 4 {
		t.Errorf("got %+v", got.Rules)
	}
	if got := check(t, redis.URL(), CheckOptions{}, rules...); got.Sampled != 0 {
		t.Errorf("sampled %d keys, want none", got.Sampled)
	}
}

func TestCheckNamesTheMissingRight(t *testing.T) {
	redis := harness.StartRedis(t)
	fill(harness.Connect(t, redis.Addr), "s:", 1, "EX", "999")
	const fixed, auto = "s:* idle=1h", "s:* idle=auto"
	for _, c := range []struct {
		rights, rule     string
		cache, mayRenew  bool
		problem, warning string
	}{
		{rights: "~s:* +@all -eval -info -client", rule: fixed, mayRenew: true},
		{rights: "~s:* ~tti:* +@all -@dangerous +client", rule: auto, cache: true, mayRenew: true},
		{rights: "~* +@read +command", rule: "s:* idle=off", mayRenew: true},
		{rights: "~* +@all -pexpire", rule: fixed, problem: `rule "s:*": the user may not run PEXPIRE for its keys`},
		{rights: "%R~s:* +@all", rule: fixed, problem: "PEXPIRE for its keys"},
		{rights: "~* +@all -multi", rule: auto, problem: "MULTI and EXEC"},
		{rights: "~* +@all -exec", rule: fixed, problem: "MULTI and EXEC"},
		{rights: "~* +@all -eval", rule: auto, problem: "may not run EVAL for"},
		{rights: "~* +@all -time", rule: "s:* idle=1h max-life=2h", problem: "may not run TIME"},
		{rights: "~s:* +@all", rule: auto, problem: "EVAL, GET, SET, DEL for its keys and their records (tti:*)"},
		{rights: "~s:* +@all", rule: "s:* idle=off tombstone=1m", problem: "(tti:*), so tombstone cannot work"},
		{rights: "~* +@all -evalsha", rule: "s:* idle=1h deadline-below=1m", problem: "EVALSHA for its keys and their records (tti:*), so deadline-below cannot"},
		{rights: "~* +@all -multi", rule: "s:* store=spring", problem: "MULTI and EXEC"},
		{rights: "~* +@all -client", rule: fixed, cache: true, mayRenew: true, problem: "cache mode needs CLIENT TRACKING"},
		{rights: "~* +@all -command", rule: fixed, mayRenew: true, warning: "may not run COMMAND"},
		{rights: "~* +@all -scan", rule: fixed, mayRenew: true, warning: "database 0 could not be sampled"},
	} {
		t.Run(c.rights, func(t *testing.T) {
			if strings.Contains(c.rights, "%") {
				harness.Need(t, harness.KeyPermissions)
			}
			got := check(t, asUser(t, redis, c.rights), CheckOptions{Cache: c.cache, Sample: 9}, c.rule)
			wantFindings(t, got.Problems, c.problem)
			wantFindings(t, got.Warnings, c.warning)
			if got.MayRenew != c.mayRenew || !got.Writable || c.warning == "" && got.Sampled != 1 {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestCheckFindsAServerThatTakesNoWrites(t *testing.T) {
	for want, redis := range map[string]*harness.Redis{
		"is a replica": harness.StartReplica(t, harness.StartRedis(t)),
		"NOREPLICAS":   harness.StartRedis(t, "--min-replicas-to-write", "1"),
		"OOM":          harness.StartRedis(t, "--maxmemory", "1"),
	} {
		got := check(t, redis.URL(), CheckOptions{}, "s:* idle=auto")
		if wantFindings(t, got.Problems, want); got.Writable || !got.MayRenew {
			t.Errorf("got %+v", got)
		}
	}
}

func TestCheckWarnsOfEviction(t *testing.T) {
	redis := harness.StartRedis(t, "--maxmemory", "100mb", "--maxmemory-policy", "volatile-lru")
	wantFindings(t, check(t, redis.URL(), CheckOptions{}, "s:* idle=1h").Warnings, "ends early; see")
	wantFindings(t, check(t, redis.URL(), CheckOptions{}, "s:* idle=off tombstone=1m").Warnings, "an evicted marker lifts a tombstone")
}

func TestCheckThatCannotGetIn(t *testing.T) {
	locked, node := harness.StartRedis(t, "--requirepass", token), harness.StartRedis(t, "--cluster-enabled", "yes")
	sentinel := harness.StartRedisWith(t, harness.RedisOptions{Config: "\n", Args: []string{"--sentinel"}})
	gone := harness.StartRelay(t, locked.Addr)
	gone.Close()
	for url, want := range map[string]string{
		gone.Addr:                                       "connection refused",
		"redis://:" + token + "x@" + locked.Addr:        "WRONGPASS",
		"redis://:" + token + "@" + locked.Addr + "/99": "DB index is out of range",
		node.URL():                         "is a Cluster node; use redis+cluster://",
		sentinel.URL():                     "is a sentinel; use redis+sentinel://",
		"redis+cluster://" + sentinel.Addr: "is not a Cluster node",
	} {
		got := check(t, url, CheckOptions{}, "s:* idle=1m")
		if wantFindings(t, got.Problems, want); got.Inspected || got.Writable || got.MayRenew || got.Reachable == (url == gone.Addr) {
			t.Errorf("got %+v", got)
		}
	}
	// That clients bring their own passwords is no problem.
	got := check(t, locked.URL(), CheckOptions{}, "s:* idle=1m")
	wantFindings(t, got.Problems)
	wantFindings(t, got.Warnings, "Redis needs a password")
}

func TestCheckEndsWithItsContext(t *testing.T) {
	relay := harness.StartRelay(t, harness.StartRedis(t).Addr)
	ctx, cancel := context.WithCancel(t.Context())
	relay.SetFilter(func(harness.Reply) string { cancel(); return "" })
	if _, err := Check(ctx, open(t, relay.Addr), ruleSet(t), CheckOptions{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestExampleKeyMatchesItsPattern(t *testing.T) {
	for _, pattern := range []string{"plain", "s:*:?", `a\*\`, `[^0-z]x[\]]`, "[a-f][xy", "{*}"} {
		if key := exampleKey(pattern, probeWord); !ttipolicy.Match([]byte(pattern), []byte(key)) {
			t.Errorf("%q does not match %q", pattern, key)
		}
	}
}
