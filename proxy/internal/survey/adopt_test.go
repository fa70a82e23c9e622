package survey

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

func adopt(t *testing.T, url string, o AdoptOptions, rules ...string) (AdoptReport, error) {
	t.Helper()
	report, err := Adopt(t.Context(), open(t, url), ruleSet(t, rules...), o)
	wantNoToken(t, report, err)
	return report, err
}

// wantTTL allows for the time that a slow test has taken since the TTL was set.
func wantTTL(t *testing.T, conn *harness.Conn, key string, want time.Duration) {
	t.Helper()
	got := time.Duration(conn.Must("PTTL", key).Int) * time.Millisecond
	if got > want || got < want-5*time.Minute || (got < 0) != (want < 0) {
		t.Errorf("%s has the TTL %v, want %v", key, got, want)
	}
}

const none = -time.Millisecond // as PTTL says it

func TestAdopt(t *testing.T) {
	redis := harness.StartRedis(t)
	conn := harness.Connect(t, redis.Addr)
	rules := []string{
		"lock:* idle=off", "s:* idle=2h slack=1h", "capped:* idle=2h max-life=1h",
		"auto:* idle=auto", "both:* idle=auto max-life=4h", "tti:* idle=5h",
	}
	wants := map[string]time.Duration{
		"lock:": none, "s:": 3 * time.Hour, "capped:": time.Hour, "auto:": none, "both:": 4 * time.Hour, "tti:": 5*time.Hour + 30*time.Second, "other:": none,
	}
	for prefix := range wants {
		fill(conn, prefix, 1)
	}
	fill(conn, "s:long", 1, "EX", "86400")
	aRecord := string(record.AppendName(nil, []byte(key("auto:", 0))))
	conn.Must("SET", aRecord, "1 1 0")
	conn.Must("SELECT", "9")
	fill(conn, "s:", 1200)

	dry, err := adopt(t, redis.URL(), AdoptOptions{}, rules...)
	harness.Check(t, err)
	if dry.Total != 1209 || dry.Scanned != 1208 || dry.Adoptable != 1204 || dry.Adopted != 0 || dry.Rules[3].WithoutTTL != 1 {
		t.Errorf("got %+v", dry)
	}
	wantTTL(t, conn, key("s:", 0), none)

	var steps []AdoptReport
	applied, err := adopt(t, redis.URL(), AdoptOptions{Apply: true, Progress: func(r AdoptReport) { steps = append(steps, r) }}, rules...)
	harness.Check(t, err)
	if want := (RuleCount{Rule: "s:* idle=2h slack=1h", Keys: 1202, WithoutTTL: 1201, LongerTTL: 1, Adopted: 1201}); applied.Adopted != 1204 || applied.Rules[1] != want {
		t.Errorf("got %+v", applied)
	}
	wantFindings(t, applied.Warnings, "1 of its scanned keys have a TTL longer than idle=2h", "idle=auto gives them none")
	applied.Warnings = nil
	if len(steps) < 3 || steps[0].Rules[1].Adopted != 1 || !reflect.DeepEqual(steps[len(steps)-1], applied) {
		t.Errorf("the progress was %+v", steps)
	}
	wantTTL(t, conn, key("s:", 1199), 3*time.Hour)
	conn.Must("SELECT", "0")
	for prefix, want := range wants {
		wantTTL(t, conn, key(prefix, 0), want)
	}
	wantTTL(t, conn, key("s:long", 0), 24*time.Hour)
	wantTTL(t, conn, aRecord, none)

	if again, err := adopt(t, redis.URL(), AdoptOptions{Apply: true}, rules...); err != nil || again.Adoptable != 0 {
		t.Errorf("a second run gave %+v, %v", again, err)
	}
}

// The application gives one key a TTL and deletes another, after the scan has
// read that they have none.
func TestAdoptLosesEveryRace(t *testing.T) {
	for _, version := range []string{"7.0", "6.2"} {
		t.Run(version, func(t *testing.T) {
			var args []string
			if version == "6.2" { // STRLEN stands in for a PEXPIRE that refuses a third argument
				args = []string{"--rename-command", "pexpire", "", "--rename-command", "strlen", "pexpire"}
			}
			redis := harness.StartRedis(t, args...)
			conn, application := harness.Connect(t, redis.Addr), harness.Connect(t, redis.Addr).Client
			fill(conn, "s:", 2)
			relay := harness.StartRelay(t, redis.Addr)
			relay.SetFilter(func(r harness.Reply) string {
				if r.Raw == ":-1\r\n" {
					_, errExpire := application.Do("EXPIRE", key("s:", 0), "86400")
					_, errDelete := application.Do("DEL", key("s:", 1))
					if err := errors.Join(errExpire, errDelete); err != nil {
						t.Error(err)
					}
				}
				return r.Raw
			})
			got, err := adopt(t, relay.Addr, AdoptOptions{Apply: true}, "s:* idle=1h")
			if err != nil || got.Adoptable != 2 || got.Adopted != 0 {
				t.Errorf("got %+v, %v", got, err)
			}
			wantTTL(t, conn, key("s:", 0), 24*time.Hour)
			conn.Want("1", "DBSIZE")
		})
	}
}

func TestAdoptWithoutPexpireNX(t *testing.T) {
	redis := harness.StartRedis(t)
	conn := harness.Connect(t, redis.Addr)
	fill(conn, "s:", 3)
	a := adopter{AdoptOptions: AdoptOptions{Apply: true}, rules: ruleSet(t, "s:* idle=1h slack=0"), scripted: true}
	a.report.Rules = newRuleCounts(a.rules)
	if err := a.run(t.Context(), open(t, redis.URL())); err != nil || a.report.Adopted != 3 || conn.Calls("eval") != 3 {
		t.Errorf("got %+v, %v", a.report, err)
	}
	wantTTL(t, conn, key("s:", 2), time.Hour)
}

func TestAdoptIsPacedAndCanBeInterrupted(t *testing.T) {
	redis := harness.StartRedis(t)
	fill(harness.Connect(t, redis.Addr), "s:", 300)
	const rate, stopAt = 200, 100
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	began, earlier := time.Now(), int64(0)
	first, err := Adopt(ctx, open(t, redis.URL()), ruleSet(t, "s:* idle=1h"), AdoptOptions{Apply: true, Rate: rate, Progress: func(r AdoptReport) {
		// Only a lower bound, which no load on the machine can break.
		if took := time.Since(began); took < time.Duration(earlier)*time.Second/rate {
			t.Errorf("went on from %d keys after %v", earlier, took)
		}
		if earlier = r.Scanned; r.Scanned >= stopAt {
			cancel()
		}
	}})
	if !errors.Is(err, context.Canceled) || first.Adopted < stopAt || first.Adopted == 300 {
		t.Fatalf("got %+v, %v", first, err)
	}
	if rest, err := adopt(t, redis.URL(), AdoptOptions{Apply: true}, "s:* idle=1h"); err != nil || first.Adopted+rest.Adopted != 300 {
		t.Errorf("after %d keys, got %+v, %v", first.Adopted, rest, err)
	}
}

func TestAdoptSaysWhyItFailed(t *testing.T) {
	redis := harness.StartRedis(t)
	conn := harness.Connect(t, redis.Addr)
	fill(conn, "s:a", 2)
	fill(conn, "s:b", 3)
	fails := func(t *testing.T, url, want string, adopted int64) {
		t.Helper()
		if got, err := adopt(t, url, AdoptOptions{Apply: true}, "s:* idle=1h"); !strings.Contains(fmt.Sprint(err), want) || got.Adopted != adopted {
			t.Errorf("got %+v, %v; want %q", got, err, want)
		}
	}
	fails(t, harness.StartReplica(t, redis).URL(), "READONLY", 0)
	fails(t, harness.StartRedis(t, "--cluster-enabled", "yes").URL(), "is a Cluster node", 0)
	harness.Given(t, harness.KeyPermissions, func(t *testing.T) {
		fails(t, asUser(t, redis, "+@all -info ~s:a* %R~s:b*"), "3 keys were left as they are", 2)
	})
}

func TestEveryTopology(t *testing.T) {
	cluster, group := harness.StartCluster(t), harness.StartSentinel(t, harness.TopologyOptions{})
	const keys = 30
	fill(harness.Connect(t, group.Primary().Addr), "s:", keys)
	for i := range keys {
		owner, err := cluster.Owner(key("s:", i))
		harness.Check(t, err)
		_, err = owner.Do("SET", key("s:", i), "v")
		harness.Check(t, err)
	}
	const rule = "s:* idle=1h max-life=2h"
	for url, primaries := range map[string]int{cluster.URL(): 3, group.URL(): 1} {
		if got, err := adopt(t, url, AdoptOptions{Apply: true}, rule); err != nil || got.Adopted != keys {
			t.Errorf("%s: got %+v, %v", url, got, err)
		}
		got := check(t, url, CheckOptions{Cache: true, Sample: 99}, rule)
		if wantFindings(t, got.Problems); len(got.Primaries) != primaries || got.Rules[0] != (RuleCount{Rule: rule, Keys: keys}) {
			t.Errorf("%s: got %+v", url, got)
		}
	}
	// Each node has its own state and its own ACL.
	for _, node := range cluster.Nodes {
		_, err := node.DoAll([]string{"CONFIG", "SET", "min-replicas-to-write", "1"}, []string{"ACL", "SETUSER", "default", "-pexpire"})
		harness.Check(t, err)
		wantFindings(t, check(t, cluster.URL(), CheckOptions{}, rule).Problems, "NOREPLICAS", "PEXPIRE for its keys")
		_, err = node.DoAll([]string{"CONFIG", "SET", "min-replicas-to-write", "0"}, []string{"ACL", "SETUSER", "default", "+pexpire"})
		harness.Check(t, err)
	}
}
