package keyspace

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
)

// freeze sets maxmemory to what is in use.
func (r *rig) freeze() { r.configure("maxmemory", strconv.FormatInt(r.Stats().UsedMemory, 10)) }

func (r *rig) read(prefix string, n, times int) {
	for i := range n * times {
		r.DB(0).Lookup(name(prefix, i%n))
	}
}

func TestEachPolicyPicksItsVictims(t *testing.T) {
	const n = 500
	// Each group is the worst by one measure; "keep" and "pins" have no deadline.
	groups := []string{"keep", "pins", "idle", "rare", "soon"}
	for policy, want := range map[string][]string{
		"allkeys-lru":     {"keep"},
		"allkeys-lfu":     {"pins"},
		"allkeys-random":  groups,
		"volatile-lru":    {"idle"},
		"volatile-lfu":    {"rare"},
		"volatile-random": {"idle", "rare", "soon"},
		"volatile-ttl":    {"soon"},
	} {
		t.Run(policy, func(t *testing.T) {
			r := newRig(t, "maxmemory-policy", policy, "lfu-log-factor", "0")
			for i, deadline := range []int64{0, 0, r.clock + 9000, r.clock + 9000, r.clock + 1000} {
				r.fill(0, groups[i], n, deadline)
				r.read(groups[i], n, []int{9, 0, 9, 2, 9}[i])
			}
			r.freeze()
			for i := range 200 {
				must(t, r.DB(1).Set(name("more", i), make([]byte, 100), r.clock+9000))
				for range 20 {
					r.DB(1).Lookup(name("more", i))
				}
				between(t, "used memory", r.Stats().UsedMemory, r.cfg.MaxMemory-8000, r.cfg.MaxMemory)
			}
			share := len(r.removed) / len(want)
			for _, group := range groups {
				if lost := n - r.held(group, n); slices.Contains(want, group) {
					between(t, group+" keys evicted", lost, share*6/10, share*14/10)
				} else if r.cfg.Policy.volatile() && r.peek(group+"000000").Deadline() == NoDeadline {
					equal(t, group+" keys evicted", lost, 0)
				} else {
					between(t, group+" keys evicted", lost, 0, share/4)
				}
			}
			between(t, "evictions", r.Stats().EvictedKeys, 190, 250)
		})
	}
}

func TestWithNothingToEvictOnlyGrowthIsRefused(t *testing.T) {
	for _, policy := range []string{"noeviction", "volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"} {
		r := newRig(t, "maxmemory-policy", policy)
		db, big := r.DB(0), make([]byte, 500)
		r.fill(0, "k", 100, NoDeadline)
		r.fillHash(0, "hash", 3)
		r.freeze()
		_, appendErr := db.Append(name("k", 0), big)
		_, fieldErr := db.SetField([]byte("hash"), big, big)
		_, memberErr := db.AddMember([]byte("new"), big)
		_, copyErr := db.Copy(name("k", 0), db, []byte("new"), false)
		for _, err := range []error{
			db.Set([]byte("new"), nil, NoDeadline), db.StoreSet([]byte("new"), [][]byte{big}), r.Begin(2, 10, Entry{}),
			appendErr, fieldErr, memberErr, copyErr,
		} {
			equal(t, policy, err, ErrOOM)
		}
		equal(t, "used memory", r.Stats().UsedMemory, r.cfg.MaxMemory)
		equal(t, "keys", r.held("k", 100), 100)
		equal(t, "deleted", db.Delete(name("k", 0)), true)
		r.fill(0, "k", 1, NoDeadline)
	}
}

func TestAnOversizedValueEvictsNothing(t *testing.T) {
	r := newRig(t, "maxmemory", "1mb", "maxmemory-policy", "allkeys-lru")
	db, big := r.DB(0), make([]byte, 1<<20)
	r.fill(0, "k", 1000, NoDeadline)
	must(t, db.Set([]byte("half"), big[:600<<10], NoDeadline))
	_, rangeErr := db.SetRange(name("k", 0), 1<<20, []byte("x"))
	_, fieldErr := db.SetField([]byte("new"), nil, big)
	_, copyErr := db.Copy([]byte("half"), db, []byte("new"), false)
	for _, err := range []error{db.Set([]byte("new"), big, NoDeadline), r.Begin(1, len(big), Entry{}), r.Begin(40_000, 8*40_000, Entry{}), rangeErr, fieldErr, copyErr} {
		equal(t, "error", err, ErrOOM)
	}
	equal(t, "keys", db.Len(), 1001)
}

func TestAWriteNeverEvictsItsOwnKey(t *testing.T) {
	for _, policy := range []string{"allkeys-lru", "allkeys-lfu", "allkeys-random"} {
		r := newRig(t, "maxmemory", "100kb", "maxmemory-policy", policy)
		r.fill(0, "k", 300, NoDeadline)
		var err error
		fields := 0
		for ; err == nil; fields++ {
			_, err = r.DB(0).SetField([]byte("hash"), name("f", fields), make([]byte, 100))
		}
		equal(t, "error", err, ErrOOM)
		equal(t, "fields", r.peek("hash").Len(), fields-1)
	}
}

func TestBeginSparesTheKeyThatIsWrittenTo(t *testing.T) {
	r := newRig(t, "maxmemory", "100kb", "maxmemory-policy", "allkeys-lru")
	_, err := r.DB(0).SetField([]byte("oldest"), []byte("user"), []byte("ann"))
	must(t, err)
	r.fill(0, "k", 300, NoDeadline)
	must(t, r.Begin(2, 85<<10, r.peek("oldest")))
	r.End()
	between(t, "evictions", len(r.removed), 100, 300)
	equal(t, "fields", r.peek("oldest").Len(), 1)
}

func TestBeginDefersEvictionToEnd(t *testing.T) {
	r := newRig(t, "maxmemory-policy", "allkeys-random")
	r.fill(0, "old", 100, NoDeadline)
	r.freeze()
	must(t, r.Begin(50, 50*109, Entry{}))
	evicted := len(r.removed)
	r.fill(0, "new", 60, NoDeadline)
	equal(t, "evictions after Begin", len(r.removed), evicted)
	r.End()
	between(t, "used memory", r.Stats().UsedMemory, 1, r.cfg.MaxMemory)
}

func TestLoweringMaxMemoryEvictsInTheBackground(t *testing.T) {
	r := newRig(t, "maxmemory-policy", "allkeys-lru")
	r.removalCost = time.Microsecond
	r.fill(0, "k", 20_000, NoDeadline)
	r.configure("maxmemory", "100kb")
	r.fill(0, "new", 1, NoDeadline)
	between(t, "keys evicted by one write", len(r.removed), 1, 100)
	equal(t, "wait", r.Maintain(), 0)
	between(t, "keys evicted after one slice", len(r.removed), 100, 1100)
	r.drain()
	between(t, "used memory", r.Stats().UsedMemory, 90<<10, 100<<10)
}

func TestSampledLRUIsWithinAPointOfExact(t *testing.T) {
	const room, requests = 500, 40_000
	r := newRig(t, "maxmemory-policy", "allkeys-lru")
	value := make([]byte, 1000)
	var exact []int // least recent first
	for i := range room {
		must(t, r.DB(0).Set(name("k", i), value, NoDeadline))
		exact = append(exact, i)
	}
	r.freeze()
	zipf, exactHits := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.1, 20, 20_000), int64(0)
	for range requests {
		i := int(zipf.Uint64())
		if _, ok := r.DB(0).Lookup(name("k", i)); !ok {
			must(t, r.DB(0).Set(name("k", i), value, NoDeadline))
		}
		at := slices.Index(exact, i)
		if at >= 0 {
			exactHits++
		}
		exact = append(slices.Delete(exact, max(at, 0), max(at, 0)+1), i)
	}
	between(t, "hits", r.Stats().Hits, exactHits-requests/100, exactHits+requests/100)
}

func TestFrequencyGrowsLogarithmically(t *testing.T) {
	// Reaching 5+n takes about factor*n*n/2 uses.
	for _, c := range []struct{ factor, uses, lo, hi int }{
		{10, 0, 5, 5}, {10, 1, 6, 6}, {10, 100, 7, 13}, {10, 1000, 14, 25}, {10, 100_000, 130, 165},
		{0, 100, 105, 105}, {0, 1000, 255, 255}, {100, 100_000, 40, 60},
	} {
		r := newRig(t, "maxmemory-policy", "allkeys-lfu", "lfu-log-factor", strconv.Itoa(c.factor))
		r.fill(0, "k", 1, NoDeadline)
		e := r.peek("k000000")
		for range c.uses {
			e.Touch()
		}
		between(t, "frequency", e.Frequency(), c.lo, c.hi)
	}
}

func TestFrequencyDecays(t *testing.T) {
	for decay, want := range map[string]int{"0": 25, "1": 15, "3": 22} {
		r := newRig(t, "maxmemory-policy", "volatile-lfu", "lfu-log-factor", "0", "lfu-decay-time", decay)
		r.fill(0, "k", 1, NoDeadline)
		r.read("k", 1, 20)
		r.clock += 10 * minute
		equal(t, "after ten minutes", r.peek("k000000").Frequency(), want)
		r.read("k", 1, 1)
		equal(t, "after one more use", r.peek("k000000").Frequency(), want+1)
		r.clock += 1000 * minute
		equal(t, "zero at last", r.peek("k000000").Frequency() == 0, decay != "0")
	}
}
