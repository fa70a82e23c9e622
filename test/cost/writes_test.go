package cost

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	shortSlack = 300 * time.Millisecond
	hotKeys    = 10
)

// readSteadily keeps the hot keys in use through every proxy for four slacks. It checks
// that they still slide, since renewing nothing would meet any limit on writes.
func (f fleet) readSteadily(t *testing.T) {
	t.Helper()
	start := time.Now()
	for time.Since(start) < 4*shortSlack {
		readTogether(f.proxies, hotKeys, 1)
		time.Sleep(shortSlack / 10)
	}
	lastUse := time.Now()
	readTogether(f.proxies, hotKeys, 1)
	for id := range hotKeys {
		ttl := time.Duration(f.redis.Must("PTTL", key(id)).Int) * time.Millisecond
		// Redis's clock counts whole milliseconds.
		if least := window - time.Since(lastUse) - 2*time.Millisecond; ttl < least {
			t.Errorf("%s has %v left, want at least %v", key(id), ttl, least)
		}
	}
}

func slacksSince(start time.Time) float64 { return float64(time.Since(start)) / float64(shortSlack) }

func TestAFleetWritesAKeyAboutOncePerSlack(t *testing.T) {
	forEach(t, kindsOfRule, func(t *testing.T, b harness.Backend, rule string) {
		f := startFleet(t, b, 6, fmt.Sprint(rule, " slack=", shortSlack))
		start := time.Now()
		f.fill(hotKeys)
		writes := f.writes(func() { f.readSteadily(t) })
		stored := f.redis.Must("DBSIZE").Int // a record is a key too, and moves with its own
		if got := float64(writes) / float64(stored) / slacksSince(start); got > 1.5 {
			t.Errorf("%.2f writes per key per slack, want at most 1.5", got)
		}
	})
}

func TestAUserWithoutScriptingRenewsOncePerSlack(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		f := startFleet(t, b, 1, fmt.Sprint(fixed, " slack=", shortSlack))
		f.redis.Must("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all", "-@scripting")
		f.proxies[0].Must("AUTH", "app", "pw")
		start := time.Now()
		f.fill(hotKeys)
		writes := f.writes(func() { f.readSteadily(t) })
		// The proxy may spend one renewal on learning that scripts are refused.
		if got, most := float64(writes)/hotKeys, slacksSince(start)+1; got > most {
			t.Errorf("%.1f writes per key, want at most %.1f", got, most)
		}
	})
}

func TestRestatingTheWindowCostsNoWrite(t *testing.T) {
	restatements := []struct {
		name        string
		args        []string
		found, gone string
	}{
		{"EXPIRE", []string{"1800"}, "1", "0"},
		{"PEXPIRE", []string{"1800000"}, "1", "0"},
		{"GETEX", []string{"EX", "1800"}, value, "nil"},
		{"GETEX", []string{"PX", "1800000"}, value, "nil"},
	}
	forEach(t, kindsOfRule, func(t *testing.T, b harness.Backend, rule string) {
		f := startFleet(t, b, 2, rule+longSlack)
		f.fill(len(restatements))
		for id, r := range restatements {
			command := slices.Concat([]string{r.name, key(id)}, r.args)
			requests := func(c *harness.Conn) int64 {
				return f.writes(func() {
					for range 50 {
						c.Want(value, "GET", key(id))
						c.Want(r.found, command...)
					}
				})
			}
			if got := requests(f.proxies[0]); got > 2 {
				t.Errorf("%q: %d writes for 50 requests, want at most 2", command, got)
			}
			for i, c := range f.proxies {
				if got := requests(c); got > 0 {
					t.Errorf("%q: %d writes for 50 more requests through proxy %d, want none", command, got, i)
				}
			}

			// The saving must not come from answering without asking Redis.
			f.redis.Want("1", "DEL", key(id))
			f.proxies[0].Want(r.gone, command...)
		}
	})
}
