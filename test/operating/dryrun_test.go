package operating

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

var dryRules = harness.Rules(
	"off:* idle=off tombstone=1m",
	"fixed:* idle=30m",
	"auto:* idle=auto",
	"all:* idle=30m max-life=1h tombstone=1m deadline-below=1m min-ttl=2m also=fixed:*",
)

func TestDryRunIsPlainRedis(t *testing.T) {
	t.Parallel()
	const script = "SET $k v; TTL $k; GET $k; TTL $k; SET $k v EX 90000; GET $k; TTL $k; PERSIST $k; EXPIRE $k 5; GETEX $k; TTL $k; " +
		"DEL $k; SET $k late; GET $k; MULTI; GET $k; EXPIRE $k 90000; TTL $k; EXEC; WATCH $k; MULTI; RENAME $k $k2; EXEC; TTL $k2; " +
		"HSET $k f v; EVAL return(redis.call('TTL',KEYS[1])) 1 $k; MGET $k $k2; TTL $k; DBSIZE"
	harness.ForEach(t, harness.UpstreamBackends, func(t *testing.T, b harness.Backend) {
		stack, oracle := b.Start(t, append(dryRules, "--dry-run")...), harness.Connect(t, harness.StartRedis(t).Addr)
		c := harness.Connect(t, stack.Addr)
		for _, prefix := range []string{"off", "fixed", "auto", "all"} {
			for command := range strings.SplitSeq(strings.ReplaceAll(script, "$k", prefix+":{k}"), ";") {
				words := strings.Fields(command)
				if got, want := c.Do(words...), oracle.Do(words...); !alike(got, want) {
					t.Errorf("%s: got %s, want %s", command, got, want)
				}
			}
		}
		var changes int64
		for _, node := range stack.Nodes {
			changes += harness.Connect(t, node.Addr).InfoInt("rdb_changes_since_last_save")
		}
		if want := oracle.InfoInt("rdb_changes_since_last_save"); changes != want {
			t.Errorf("Redis has made %d changes, and without the proxy %d", changes, want)
		}
		if !strings.Contains(stack.Logs(), "nothing slides") {
			t.Errorf("the log does not warn:\n%s", stack.Logs())
		}
	})
}

// alike allows two TTLs to have been read a second apart.
func alike(a, b harness.Reply) bool {
	return a.String() == b.String() || min(a.Int, b.Int) > 2 && max(a.Int-b.Int, b.Int-a.Int) == 1
}

func TestDryRunCountsWhatTheRuleWouldDo(t *testing.T) {
	t.Parallel()
	cases := []struct {
		fields, before, script       string
		renewed, shortened, givenTTL int
	}{
		{"idle=30m", "", "GET $k; EXPIRE $k 90000; DEL $k; SET $k v XX", 0, 0, 0},
		{"idle=30m", "SET $k v EX 100", "GET $k; GET $k; GET $k", 1, 0, 0},
		{"idle=30m slack=0", "SET $k v EX 100", "GET $k; GET $k; GET $k", 3, 0, 0},
		{"idle=30m", "SET $k v EX 1209600", "GET $k; GET $k", 0, 1, 0},
		{"idle=30m slack=0", "SET $k v EX 1209600", "GET $k; GET $k", 1, 1, 0},
		{"idle=30m", "SET $k v", "GET $k; GET $k", 0, 0, 1},
		{"idle=30m", "SET $k v EX 1209600", "TTL $k; EXISTS $k; TTI.PEEK GET $k; SET $k v NX; DEL $k", 0, 0, 0},
		{"idle=30m", "MSET $k v $k2 v", "MGET $k $k2 $k3", 0, 0, 2},
		{"idle=30m", "SET $k v EX 1209600", "MULTI; GET $k; EXEC", 0, 1, 0},
		{"idle=30m", "SET $k v EX 1209600", "SET $k v KEEPTTL", 0, 1, 0},
		{"idle=30m", "SET $k v EX 100", "EXPIRE $k 90000", 0, 1, 0},
		{"idle=30m", "SET $k v EX 100", "EXPIRE $k 90000 NX", 0, 0, 0},
		{"idle=30m", "SET $k v EX 1209600", "RENAME $k $k2", 0, 1, 0},
		{"idle=30m", "", "RENAME $k $k2", 0, 0, 0},
		{"idle=30m", "", "SET $k v; GET $k", 0, 0, 1},
		{"idle=30m", "", "SET $k v NX", 0, 0, 1},
		{"idle=30m", "", "HSET $k a 1; HSET $k b 2", 0, 0, 1},
		{"idle=30m", "", "SETEX $k 1209600 v; GET $k", 0, 1, 0},
		{"idle=30m", "", "SET $k v EX 1440; GET $k", 1, 0, 0},
		{"idle=30m ignore=GET", "SET $k v", "GET $k", 0, 0, 0},
		{"idle=off", "SET $k v", "GET $k; SET $k v", 0, 0, 0},
		{"idle=auto", "SET $k v EX 1209600", "GET $k; GET $k", 1, 0, 0},
		{"idle=auto", "", "SET $k v; GET $k", 0, 0, 0},
		{"idle=auto max-life=1h", "SET $k v EX 1209600", "GET $k", 0, 1, 0},
		{"idle=auto max-life=1h", "", "SET $k v", 0, 0, 1},
	}
	var rules []string
	for i, tc := range cases {
		rules = append(rules, fmt.Sprintf("%d,=:* %s", i, tc.fields))
	}
	harness.ForEach(t, harness.UpstreamBackends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, withHTTP(slices.Concat(harness.Rules(rules...), []string{"--dry-run"})...)...)
		c := harness.Connect(t, stack.Addr)
		for i, tc := range cases {
			key := fmt.Sprintf("%d,=:{k}", i)
			if tc.before != "" {
				run(stack.Direct(t, key), tc.before, key)
			}
			run(c, tc.script+"; EXISTS $k", key) // which follows the proxy's own questions
			want := fmt.Sprintf(`match=%d\x2c\x3d:*,renewed=%d,shortened=%d,given_ttl=%d,dropped=0`, i, tc.renewed, tc.shortened, tc.givenTTL)
			if got := c.Info(fmt.Sprint("tti_dry_run_rule", i+1)); got != want {
				t.Errorf("%s, %q after %q: got %s, want %s", tc.fields, tc.script, tc.before, got, want)
			}
			rule := fmt.Sprintf(`_total{rule="%d,=:*"}`, i)
			wantMetrics(t, stack.Proxy, map[string]float64{
				"dry_run_renewed" + rule: float64(tc.renewed), "dry_run_shortened" + rule: float64(tc.shortened),
				"dry_run_given_ttl" + rule: float64(tc.givenTTL), "renewals" + rule: 0, "dry_run": 1,
			})
		}
	})
}

func TestDryRunCountsTheWritesThatATombstoneDrops(t *testing.T) {
	t.Parallel()
	rules := withHTTP(harness.Rules("plain:* idle=30m", "tomb:* idle=auto tombstone=1m", "off:* idle=off tombstone=1m", "reuse:* idle=30m tombstone=1m reuse=on")...)
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		dry, live := b.Start(t, append(rules, "--dry-run")...), b.Start(t, rules...)
		for _, stack := range []*harness.Stack{dry, live} {
			c := harness.Connect(t, stack.Addr)
			for _, prefix := range []string{"plain", "tomb", "off", "reuse"} {
				for i, script := range []string{
					"SET $k v; DEL $k; SET $k v EX 100",
					"SET $k v; MULTI; DEL $k; SET $k v; EXEC",
					"HSET $k f v; DEL $k; HSET $k f v",
					"SET $k v; DEL $k; GET $k; SET $k v",
					"SET $k v; DEL $k; SET $k v NX; SET $k v",
					"DEL $k; SET $k v",
				} {
					run(c, script, fmt.Sprint(prefix, ":", i))
				}
			}
		}
		for rule, want := range map[string]float64{"plain": 0, "tomb": 4, "off": 4, "reuse": 3} {
			label := `_total{rule="` + rule + `:*"}`
			wantMetrics(t, live.Proxy, map[string]float64{"late_writes" + label: want})
			wantMetrics(t, dry.Proxy, map[string]float64{"dry_run_dropped" + label: want})
		}
	})
}

func TestDryRunWorksForAUserWhoMayOnlyGetAndSet(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	harness.Connect(t, redis.Addr).Must("ACL", "SETUSER", "app", "on", ">pw", "~*", "+get", "+set")
	p := harness.StartProxy(t, append(dryRules, "--dry-run", "--upstream", redis.Addr)...)
	c := harness.Connect(t, p.Addr)
	c.Must("AUTH", "app", "pw")
	c.Must("SET", "all:1", "v", "EX", "100")
	c.Want("v", "GET", "all:1")
	harness.Eventually(t, "the log to say what is not counted", func() bool { return strings.Contains(p.Logs(), "cannot count") })
}

func TestDryRunAsksNothingThatRedisWouldHangUpOn(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--proto-max-bulk-len", "1mb")
	p := harness.StartProxy(t, append(dryRules, "--dry-run", "--upstream", redis.Addr)...)
	bystander := harness.Connect(t, p.Addr)
	bystander.Must("SET", "fixed:1", "v")
	offender := harness.Connect(t, p.Addr)
	offender.Send("GET", "fixed:"+strings.Repeat("k", 2<<20))
	_, _ = offender.Client.Read() // Redis may reset the connection before its error arrives
	bystander.Want("v", "GET", "fixed:1")
}

func TestDryRunNeedsAnUpstream(t *testing.T) {
	t.Parallel()
	cmd, err := harness.ProxyOptions{Args: []string{"--dry-run", "--listen", "127.0.0.1:0"}}.Command()
	harness.Check(t, err)
	if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 2 || !strings.Contains(string(output), "dry-run: needs an upstream") {
		t.Errorf("exit code %d: %s", cmd.ProcessState.ExitCode(), output)
	}
}
