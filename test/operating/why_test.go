package operating

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// window is long enough for the proxy's last look at a key to lead its end by most of a second.
const window = 3 * time.Second

var whyRules = harness.Rules(
	"off:* idle=off",
	"fixed:* idle=3s",
	"auto:* idle=auto",
	"life:* idle=1h max-life=3s",
	"both:* idle=3s max-life=1h",
	"tomb:* idle=1h tombstone=1m",
	"tomblife:* idle=1h max-life=3s tombstone=1m",
	"lock:* idle=3s deadline-below=2900ms",
)

func why(c *harness.Conn, key string) (status string, at time.Time) {
	fields := c.Must("TTI.WHY", key).Map()
	if !fields["at"].Null {
		at = time.UnixMilli(fields["at"].Int)
	}
	return fields["status"].Text, at
}

// wantWhy also checks that an end, and nothing else, has a time from from to to.
func wantWhy(t *testing.T, c *harness.Conn, key, want string, from, to time.Time) {
	t.Helper()
	const rounding = 50 * time.Millisecond
	switch status, at := why(c, key); {
	case status != want:
		t.Errorf("%s: got %s, want %s", key, status, want)
	case want == "alive" || want == "unknown":
		if !at.IsZero() {
			t.Errorf("%s: %s has the time %v", key, status, at)
		}
	case at.Before(from.Add(-rounding)) || at.After(to.Add(rounding)):
		t.Errorf("%s: ended at %v, want from %v to %v", key, at, from, to)
	}
}

// run sends commands that are parted by semicolons, with $k standing for key.
func run(c *harness.Conn, script, key string) {
	for command := range strings.SplitSeq(strings.ReplaceAll(script, "$k", key), ";") {
		c.Do(strings.Fields(command)...)
	}
}

func TestWhyNamesADeletion(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.Backends, func(t *testing.T, b harness.Backend) {
		c := harness.Connect(t, b.Start(t, whyRules...).Addr)
		for _, prefix := range []string{"off", "fixed", "auto", "tomb"} {
			for i, tc := range []struct{ script, want string }{
				{"SET $k v", "alive"},
				{"GET $k", "unknown"},
				{"DEL $k", "unknown"},
				{"EXPIRE $k 0", "unknown"},
				{"GETDEL $k", "unknown"},
				{"RENAME $k $k2", "unknown"},
				{"SET $k v; DEL $k", "deleted"},
				{"SET $k v; GET $k; UNLINK $k; GET $k; DEL $k", "deleted"},
				{"SET $k v; GETDEL $k", "deleted"},
				{"SET $k v; EXPIRE $k 0", "deleted"},
				{"SET $k v; EXPIREAT $k 1000", "deleted"},
				{"SET $k v; RENAME $k $k2", "deleted"},
				{"MSET $k v $k2 v; DEL $k2 $k", "deleted"},
				{"SET $k v; MULTI; DEL $k; EXEC", "deleted"},
				{"SET $k2 v; DEL $k $k2", "unknown"},
				{"SET $k v; MULTI; DEL $k; DISCARD", "alive"},
				{"SET $k v; DEL $k; SET $k v NX", "alive"},
				{"HSET $k f v; HDEL $k f", "unknown"},
			} {
				key, began := fmt.Sprintf("%s:{%d}", prefix, i), time.Now()
				run(c, tc.script, key)
				wantWhy(t, c, key, tc.want, began, time.Now())
			}
		}
		began := time.Now()
		run(c, "SET $k v; DEL $k; SET $k late", "tomb:late")
		wantWhy(t, c, "tomb:late", "deleted", began, time.Now())

		run(c, "SET $k v; DEL $k; SET $k v; FLUSHALL", "fixed:flushed")
		run(c, "SET $k v; DEL $k; SET $k v GET; FLUSHALL", "fixed:swapped")
		wantWhy(t, c, "fixed:flushed", "unknown", began, began)
		wantWhy(t, c, "fixed:swapped", "unknown", began, began)
	})
}

func TestWhyNamesAnExpiry(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.Backends, func(t *testing.T, b harness.Backend) {
		c := harness.Connect(t, b.Start(t, whyRules...).Addr)
		cases := []struct{ key, script, want string }{
			{"fixed:1", "SET $k v", "idle"},
			{"fixed:2", "SET $k v EX 100; GET $k; GET $k", "idle"},
			{"fixed:3", "HSET $k f v", "idle"},
			{"auto:1", "SET $k v EX 3", "idle"},
			{"both:1", "SET $k v; GET $k", "idle"},
			{"life:1", "SET $k v; GET $k", "max-life"},
			{"tomblife:1", "SET $k v; GET $k", "max-life"},
			// The application's own deadlines are none of the three causes.
			{"fixed:4", "SET $k v PX 2500", "unknown"},
			{"auto:2", fmt.Sprint("SET $k v; PEXPIREAT $k ", time.Now().Add(window).UnixMilli(), "; GET $k"), "unknown"},
			{"lock:1", "SET $k v PX 2800; GET $k", "unknown"},
			{"off:1", "SET $k v EX 3", "unknown"},
			{"plain", "SET $k v EX 3", "unknown"},
		}
		began := time.Now()
		for _, tc := range cases {
			run(c, tc.script, tc.key)
		}
		set := time.Now()
		time.Sleep(window + 200*time.Millisecond)
		for _, tc := range cases {
			for range 2 { // a read that misses must not wipe the cause out
				wantWhy(t, c, tc.key, tc.want, began.Add(window), set.Add(window+window/100))
				c.Want("nil", "GET", tc.key)
				c.Must("HSCAN", tc.key, "0")
			}
		}
	})
}

func TestWhyDoesNotGuessWhatHappenedElsewhere(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.UpstreamBackends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, whyRules...)
		here, there := harness.Connect(t, stack.Addr), harness.Connect(t, stack.StartSidecar(t).Addr)
		began := time.Now()
		for _, key := range []string{"fixed:direct", "fixed:there", "fixed:kept", "fixed:kept-deleted", "life:direct", "tomb:1", "tomblife:1"} {
			here.Must("SET", key, "v")
		}
		set := time.Now()
		for _, key := range []string{"fixed:direct", "life:direct"} {
			stack.Direct(t, key).Want("1", "DEL", key)
		}
		there.Want("2", "DEL", "fixed:there", "tomb:1")
		wantWhy(t, here, "tomb:1", "deleted", set, time.Now())

		time.Sleep(time.Second)
		reading := time.Now()
		there.Want("[v v]", "MGET", "fixed:kept", "fixed:kept-deleted")
		read := time.Now()
		time.Sleep(time.Second)
		there.Want("1", "DEL", "fixed:kept-deleted")
		time.Sleep(time.Until(read.Add(window + 200*time.Millisecond)))

		for _, key := range []string{"fixed:direct", "fixed:there", "fixed:kept-deleted", "life:direct"} {
			wantWhy(t, here, key, "unknown", began, began)
		}
		for _, c := range []*harness.Conn{here, there} {
			wantWhy(t, c, "fixed:kept", "idle", reading.Add(window), read.Add(window+window/100))
			wantWhy(t, c, "tomblife:1", "max-life", began.Add(window), set.Add(window))
		}
	})
}

// By then the proxy has taken its last look, and expects the key to expire.
func TestWhyIsNotMisledInAKeysLastMoments(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		rules := harness.Rules("fixed:* idle=4s", "life:* idle=1h max-life=4s slack=0", "tomb:* idle=4s tombstone=1m", "tomblife:* idle=1h max-life=4s tombstone=1m")
		stack, flushed := b.Start(t, rules...), b.Start(t, rules...)
		here, there := harness.Connect(t, stack.Addr), harness.Connect(t, stack.StartSidecar(t).Addr)
		flusher, began := harness.Connect(t, flushed.Addr), time.Now()
		flusher.Must("SET", "fixed:1", "v")
		run(here, "MSET fixed:1 v life:script v life:busy v tomb:1 v tomblife:1 v; HSET life:hash f v", "")
		set := time.Now()
		stack.Direct(t, "").Must("DEL", "tomblife:1")

		time.Sleep(time.Until(began.Add(3200 * time.Millisecond)))
		deleting := time.Now()
		there.Want("1", "DEL", "tomb:1")
		deleted := time.Now()
		run(here, "DEL fixed:1 fixed:none; HDEL life:hash f; EVAL return(redis.call('DEL',KEYS[1])) 1 life:script", "")
		flusher.Must("FLUSHALL")
		harness.Eventually(t, "max-life to end a key in use", func() bool { return here.Must("GET", "life:busy").Null })
		time.Sleep(200 * time.Millisecond)

		wantWhy(t, here, "tomb:1", "deleted", deleting, deleted)
		wantWhy(t, here, "life:busy", "max-life", began.Add(4*time.Second), set.Add(4*time.Second))
		for _, key := range []string{"fixed:1", "life:hash", "life:script", "tomblife:1"} {
			wantWhy(t, here, key, "unknown", began, began)
		}
		wantWhy(t, flusher, "fixed:1", "unknown", began, began)
	})
}

func TestWhyTellsALoweredMaxLifeFromALogout(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		file := filepath.Join(t.TempDir(), "rules.yaml")
		write := func(maxLife string) {
			harness.Check(t, os.WriteFile(file, []byte("rules: ['s:* idle=1h tombstone=1m max-life="+maxLife+"']\n"), 0o600))
		}
		write("2h")
		c := harness.Connect(t, b.Start(t, "--config", file).Addr)
		c.Must("SET", "s:1", "v")
		time.Sleep(200 * time.Millisecond)
		write("100ms")
		began := time.Now()
		c.Must("TTI.RELOAD")
		c.Want("nil", "GET", "s:1")
		c.Must("SET", "s:1", "late")
		wantWhy(t, c, "s:1", "max-life", began, time.Now())
	})
}

func TestWhyRenewsNothingAndObeysACLs(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, whyRules...)
		c, direct := harness.Connect(t, stack.Addr), stack.Direct(t, "")
		direct.Must("SET", "tomb:mine", "v", "EX", "100")
		run(c, "SET $k v; DEL $k", "tomb:theirs")
		changes := direct.Info("rdb_changes_since_last_save")
		direct.Must("ACL", "SETUSER", "limited", "on", ">pw", "~tomb:mine", "+@all")
		c.Must("AUTH", "limited", "pw")

		if status, _ := why(c, "tomb:mine"); status != "alive" {
			t.Errorf("an allowed key is %s", status)
		}
		c.Want("-NOPERM", "TTI.WHY", "tomb:theirs")
		if after := direct.Info("rdb_changes_since_last_save"); after != changes {
			t.Errorf("Redis's count of changes went from %s to %s", changes, after)
		}
	})
}

func TestWhyKeepsDatabasesApartAndWorksInATransaction(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		c := harness.Connect(t, b.Start(t, whyRules...).Addr)
		for _, key := range []string{"fixed:1", "tomb:1"} {
			run(c, "SELECT 3; SET $k v; MULTI; TTI.WHY $k; DEL $k; TTI.WHY $k", key)
			replies := c.Must("EXEC").Elems
			if before, after := replies[0].Map()["status"].Text, replies[2].Map()["status"].Text; before != "alive" || after != "deleted" {
				t.Errorf("%s: got %s and then %s", key, before, after)
			}
			c.Must("SELECT", "0")
			c.Want("[status unknown at nil utc nil]", "TTI.WHY", key)
		}
	})
}

func TestHistoryKeysBoundsWhatIsRemembered(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		for _, limit := range []int{0, 10} {
			c, explained := harness.Connect(t, b.Start(t, append(whyRules, "--history-keys", fmt.Sprint(limit))...).Addr), 0
			for i := range 100 {
				run(c, "SET $k v; DEL $k", fmt.Sprint("fixed:", i))
			}
			for i := range 100 {
				if status, _ := why(c, fmt.Sprint("fixed:", i)); status == "deleted" {
					explained++
				}
			}
			if explained != limit {
				t.Errorf("%d deletions are remembered, want %d", explained, limit)
			}
		}
	})
}
