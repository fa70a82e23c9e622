package renewal

import (
	"strconv"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

type table = Table[string]

const start = 1_000_000

var key = []byte("k")

func newTable(t *testing.T, now *int64, maxMemory int64) (*table, *keyspace.Store) {
	config := keyspace.DefaultConfig()
	config.MaxMemory, config.Policy = maxMemory, keyspace.AllKeysLRU
	store := keyspace.New(config, keyspace.Options{Now: func() int64 { return *now }, Seed: 1})
	t.Cleanup(store.Close)
	return NewTable[string](store.DB(0)), store
}

func TestCheck(t *testing.T) {
	const slack = 300
	renew := func(d *table) Token { return d.Begin(0, key, "here", start, slack) }
	confirmed := func(d *table) { d.Confirm(0, key, renew(d), start+slack, lifetime.Birth{}) }
	for _, test := range []struct {
		name    string
		history func(*table)
		db      int
		route   string
		later   int64
		want    Freshness
	}{
		{name: "never renewed", history: func(*table) {}, want: Due},
		{name: "within the slack", history: confirmed, route: "there", later: slack - 1, want: Fresh},
		{name: "at the end of the slack", history: confirmed, later: slack, want: Due},
		{name: "in another database", history: confirmed, db: 1, want: Due},
		{name: "unanswered, on the same route", history: func(d *table) { renew(d) }, route: "here", want: Pending},
		{name: "unanswered, on another route", history: func(d *table) { renew(d) }, route: "there", want: Due},
		{name: "unanswered, on no certain route", history: func(d *table) { d.Begin(0, key, "", start, slack) }, want: Due},
		{name: "a TTL was stated before the reply", want: Due, history: func(d *table) {
			token := renew(d)
			d.Forget(0, key)
			d.Confirm(0, key, token, start+slack, lifetime.Birth{})
		}},
		{name: "the reply is to an earlier renewal", route: "there", want: Due, history: func(d *table) {
			token := renew(d)
			d.Forget(0, key)
			renew(d)
			d.Confirm(0, key, token, start+slack, lifetime.Birth{})
		}},
		{name: "extended by another's renewal", later: slack, want: Fresh, history: func(d *table) {
			confirmed(d)
			d.Learn(0, key, &ttipolicy.Rule{Idle: time.Second, Slack: slack * time.Millisecond}, 1000+slack, start+slack)
		}},
		{name: "cleared", want: Due, history: func(d *table) {
			confirmed(d)
			d.Clear()
		}},
	} {
		t.Run(test.name, func(t *testing.T) {
			now := int64(start)
			d, _ := newTable(t, &now, 0)
			test.history(d)
			now += test.later
			if got, _ := d.Check(test.db, key, test.route, now); got != test.want {
				t.Errorf("got freshness %d, want %d", got, test.want)
			}
		})
	}
}

func TestTheTableIsBoundedAndEmptiesByItself(t *testing.T) {
	const limit = 1 << 20
	now := int64(start)
	d, store := newTable(t, &now, limit)
	for i := range 100_000 {
		key := []byte("session:" + strconv.Itoa(i))
		d.Confirm(0, key, d.Begin(0, key, "", now, 100), now+100, lifetime.Birth{})
	}
	if used := store.Stats().UsedMemory; used > limit || d.Len() == 0 {
		t.Fatalf("%d entries take %d bytes", d.Len(), used)
	}
	for range 2000 {
		now += 100
		store.Maintain()
	}
	if d.Len() > 0 {
		t.Errorf("%d lapsed entries are left", d.Len())
	}
}

func TestABirthIsKnownWhileTheRenewalStands(t *testing.T) {
	for _, birth := range []lifetime.Birth{{}, {At: 77}, {At: 78, Ending: true}} {
		now := int64(start)
		d, _ := newTable(t, &now, 0)
		d.Confirm(0, key, d.Begin(0, key, "", now, 0), now+100, birth)
		if _, got := d.Check(0, key, "", now+99); got != birth {
			t.Errorf("got %v, want %v", got, birth)
		}
	}
}

// Our own renewal gave the key 11 s.
func TestWhatATTLTeaches(t *testing.T) {
	rule, err := ttipolicy.ParseRule("* idle=10s slack=1s")
	if err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		name       string
		ttl        int64 // 500 ms after the renewal was sent
		freshUntil int64
	}{
		{"our own renewal", 10_500, 1000},
		{"our own, which ran late", 10_550, 1050},
		{"another's, after ours", 10_900, 1400},
		{"a shorter TTL", 9000, -start},
		{"more than any renewal gives", 20_000, -start},
	} {
		now := int64(start)
		d, _ := newTable(t, &now, 0)
		d.Confirm(0, key, d.Begin(0, key, "", now, 1000), now+1000, lifetime.Birth{})
		now += 500
		d.Learn(0, key, &rule, test.ttl, now)
		if until := d.FreshUntil(0, key) - start; until != test.freshUntil {
			t.Errorf("%s: fresh for %d ms, want %d", test.name, until, test.freshUntil)
		}
	}
}
