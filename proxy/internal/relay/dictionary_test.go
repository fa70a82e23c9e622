package relay

import (
	"strconv"
	"testing"

	"github.com/ttiproxy/ttiproxy/keyspace"
)

func newDictionary(t *testing.T, now *int64, maxMemory int64) (*dictionary, *keyspace.Store) {
	config := keyspace.DefaultConfig()
	config.MaxMemory, config.Policy = maxMemory, keyspace.AllKeysLRU
	store := keyspace.New(config, keyspace.Options{Now: func() int64 { return *now }, Seed: 1})
	t.Cleanup(store.Close)
	return &dictionary{db: store.DB(0)}, store
}

func TestDictionary(t *testing.T) {
	const start, slack = 1_000_000, 300
	key, here, there := []byte("k"), lane{protocol: 2}, lane{protocol: 3}
	renew := func(d *dictionary) uint32 { return d.begin(0, key, here, start, slack) }
	confirmed := func(d *dictionary) { d.confirm(0, key, renew(d), start+slack, 0) }
	for _, test := range []struct {
		name    string
		history func(*dictionary)
		db      int
		lane    lane
		later   int64
		want    freshness
	}{
		{name: "never renewed", history: func(*dictionary) {}, want: due},
		{name: "within the slack", history: confirmed, lane: there, later: slack - 1, want: fresh},
		{name: "at the end of the slack", history: confirmed, later: slack, want: due},
		{name: "in another database", history: confirmed, db: 1, want: due},
		{name: "unanswered, on the same link", history: func(d *dictionary) { renew(d) }, lane: here, want: pending},
		{name: "unanswered, on another link", history: func(d *dictionary) { renew(d) }, lane: there, want: due},
		{name: "unanswered, on private links", lane: here.as(private), want: due, history: func(d *dictionary) {
			d.begin(0, key, here.as(private), start, slack)
		}},
		{name: "a TTL was stated before the reply", want: due, history: func(d *dictionary) {
			token := renew(d)
			d.forget(0, key)
			d.confirm(0, key, token, start+slack, 0)
		}},
		{name: "the reply is to an earlier renewal", lane: there, want: due, history: func(d *dictionary) {
			token := renew(d)
			d.forget(0, key)
			renew(d)
			d.confirm(0, key, token, start+slack, 0)
		}},
		{name: "extended by another's renewal", later: slack, want: fresh, history: func(d *dictionary) {
			confirmed(d)
			d.extend(0, key, start+2*slack, 0)
		}},
		{name: "cleared", want: due, history: func(d *dictionary) {
			confirmed(d)
			d.clear()
		}},
	} {
		t.Run(test.name, func(t *testing.T) {
			now := int64(start)
			d, _ := newDictionary(t, &now, 0)
			test.history(d)
			now += test.later
			if got := d.check(test.db, key, test.lane, now); got != test.want {
				t.Errorf("got freshness %d, want %d", got, test.want)
			}
		})
	}
}

func TestDictionaryIsBoundedAndEmptiesByItself(t *testing.T) {
	const limit = 1 << 20
	now := int64(1_000_000)
	d, store := newDictionary(t, &now, limit)
	for i := range 100_000 {
		key := []byte("session:" + strconv.Itoa(i))
		d.confirm(0, key, d.begin(0, key, lane{}, now, 100), now+100, 0)
	}
	if used := store.Stats().UsedMemory; used > limit || d.db.Len() == 0 {
		t.Fatalf("%d entries take %d bytes", d.db.Len(), used)
	}
	for range 2000 {
		now += 100
		store.Maintain()
	}
	if d.db.Len() > 0 {
		t.Errorf("%d lapsed entries are left", d.db.Len())
	}
}

func TestOurOwnSlowRenewalIsNotTakenForAnothers(t *testing.T) {
	now, key := int64(1_000_000), []byte("k")
	d, _ := newDictionary(t, &now, 0)
	d.confirm(0, key, d.begin(0, key, lane{}, now, 300), now+300, 50)
	if later := d.extend(0, key, now+350, 1); later > 0 {
		t.Errorf("a renewal that took 50 ms seems %d ms newer than itself", later)
	}
	if later := d.extend(0, key, now+451, 1); later != 100 {
		t.Errorf("a renewal 100 ms after it seems %d ms newer", later)
	}
}
