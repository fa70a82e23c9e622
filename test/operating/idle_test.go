package operating

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const pause = 1200 * time.Millisecond

// wantIdleTimes checks that the rule has seen that many uses, of which one came after the pause.
func wantIdleTimes(t *testing.T, p *harness.Proxy, rule string, uses float64, began time.Time) {
	t.Helper()
	figure := func(name string) float64 { return p.Metric(t, fmt.Sprintf(`key_idle_seconds_%s{rule=%q}`, name, rule)) }
	if count, sum := figure("count"), figure("sum"); count != uses || sum < pause.Seconds()-0.01 || sum > time.Since(began).Seconds()+0.01 {
		t.Errorf("%s: %v uses after %v s of idleness in all, want %v after %v", rule, count, sum, uses, pause)
	}
}

func TestIdleTimesAreCountedByRule(t *testing.T) {
	t.Parallel()
	rules := harness.Rules("fixed:* idle=30m", "auto:* idle=auto", "tomb:* idle=30m max-life=1h tombstone=1m")
	test := func(args ...string) func(*testing.T, harness.Backend) {
		return func(t *testing.T, b harness.Backend) {
			stack := b.Start(t, withHTTP(slices.Concat(rules, args)...)...)
			c, began := harness.Connect(t, stack.Addr), time.Now()
			prefixes := []string{"fixed:", "auto:", "tomb:"}
			for _, prefix := range prefixes {
				run(c, "SET $k v EX 1800; GET $k", prefix+"1")
			}
			time.Sleep(pause)
			for _, prefix := range prefixes {
				// Only the last two are uses of a key that exists.
				run(c, "TTL $k; TTI.PEEK GET $k; TTI.WHY $k; GET $kmissing; GET $k; SET $k v EX 1800", prefix+"1")
				wantIdleTimes(t, stack.Proxy, prefix+"*", 3, began)
			}
		}
	}
	t.Run("in force", func(t *testing.T) { harness.ForEach(t, harness.Backends, test()) })
	t.Run("dry run", func(t *testing.T) { harness.ForEach(t, harness.UpstreamBackends, test("--dry-run")) })
}

// In Redis 7, all keys that hold the same small number share one object, and so its idle time.
func TestADryRunIsNotMisledBySharedValues(t *testing.T) {
	t.Parallel()
	stack := harness.BackendProxy.Start(t, withHTTP("--dry-run", "--rule", "user:* idle=30m slack=0")...)
	c := harness.Connect(t, stack.Addr)
	c.Must("SET", "user:1", "42", "EX", "1800")
	const idle = 2500 * time.Millisecond // more than Redis's clock can be off by
	time.Sleep(idle)
	c.Must("SET", "other", "42")
	c.Must("GET", "other")
	c.Must("GET", "user:1")
	if sum := stack.Metric(t, `key_idle_seconds_sum{rule="user:*"}`); sum < idle.Seconds()-0.01 {
		t.Errorf("the key was idle for %v s, want %v", sum, idle)
	}
}

func TestIdleTimesAllowForOtherProxies(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, withHTTP(harness.Rules("fixed:* idle=30m slack=100ms", "auto:* idle=auto slack=100ms")...)...)
		other := stack.StartSidecar(t)
		here, there, began := harness.Connect(t, stack.Addr), harness.Connect(t, other.Addr), time.Now()
		stack.Direct(t, "").Must("SET", "fixed:old", "v", "EX", "100")
		run(here, "SET fixed:1 v; SET auto:1 v EX 1800", "")
		time.Sleep(pause)
		resumed := time.Now()
		run(there, "GET fixed:1; GET auto:1; GET fixed:old", "")
		run(here, "GET fixed:1; GET auto:1", "")
		for _, rule := range []string{"fixed:*", "auto:*"} {
			if rule == "auto:*" && !harness.Has(t, "PEXPIRETIME") { // there the script cannot tell
				continue
			}
			wantIdleTimes(t, other, rule, 1, began)
			if sum := stack.Metric(t, `key_idle_seconds_sum{rule="`+rule+`"}`); sum > time.Since(resumed).Seconds() {
				t.Errorf("%s: a key that another proxy had just served was idle for %v s", rule, sum)
			}
		}
	})
}
