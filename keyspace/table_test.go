package keyspace

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestScanVisitsLastingNamesOnceWhileTheTableResizes(t *testing.T) {
	const lasting, passing = 1000, 12_000
	set := []byte("set")
	for _, fields := range []bool{false, true} {
		r := newRig(t)
		db, seen := r.DB(0), map[string]int{}
		add := func(n []byte) { must(t, db.Set(n, nil, NoDeadline)) }
		remove := func(n []byte) { db.Delete(n) }
		scan := func(cursor uint64) uint64 { return db.Scan(cursor, 20, func(e Entry) { seen[string(e.Key())]++ }) }
		if fields {
			add = func(n []byte) { _, err := db.AddMember(set, n); must(t, err) }
			remove = func(n []byte) { _, err := db.RemoveMember(set, n); must(t, err) }
			scan = func(cursor uint64) uint64 {
				return r.peek("set").ScanFields(cursor, 20, func(n, _ []byte) { seen[string(n)]++ })
			}
		}
		for i := range lasting {
			add(name("stay", i))
		}
		calls := 0
		for cursor := scan(0); cursor != 0; cursor = scan(cursor) {
			// Four calls see the table grow thirteenfold, and the next four shrink.
			for i := range passing / 4 {
				if n := name("pass", calls%4*passing/4+i); calls%8 < 4 {
					add(n)
				} else {
					remove(n)
				}
			}
			calls++
		}
		between(t, "calls", calls, 16, 500)
		for i := range lasting {
			equal(t, "visits", seen[string(name("stay", i))], 1)
		}
	}
}

func TestScanStaysNearItsCountWhileItsKeysAreDeleted(t *testing.T) {
	r := newRig(t)
	r.fill(0, "k", 20_000, NoDeadline)
	for cursor, first := uint64(0), true; first || cursor != 0; first = false {
		var keys []string
		cursor = r.DB(0).Scan(cursor, 10, func(e Entry) { keys = append(keys, string(e.Key())) })
		between(t, "keys in one call", len(keys), 0, 300)
		for _, key := range keys {
			r.DB(0).Delete([]byte(key))
		}
	}
	equal(t, "keys left", r.DB(0).Len(), 0)
}

func TestScanAcceptsAnyCursorAndCount(t *testing.T) {
	r := newRig(t)
	r.fill(0, "k", 2000, NoDeadline)
	visits := 0
	count := func(Entry) { visits++ }
	equal(t, "cursor", r.DB(0).Scan(math.MaxUint64, 10, count), 0)
	equal(t, "cursor", r.DB(0).Scan(0, math.MaxInt, count), 0)
	equal(t, "visits", visits, 2000)
	between(t, "cursor", int64(r.DB(0).Scan(0, -1, count)), 1, 1<<hashBits)
}

// The work of a resize is bounded by the size of a part.
func TestPartsStaySmallHoweverAlikeTheKeys(t *testing.T) {
	r := newRig(t)
	key := make([]byte, 48)
	for i := range 60_000 {
		clear(key)
		le.PutUint64(key[i%6*8:], uint64(i/6+1)<<(i%2*48))
		must(t, r.DB(0).Set(key, nil, NoDeadline))
	}
	keys, hashes := &r.DB(0).keys, map[uint32]bool{}
	between(t, "directory entries", len(keys.dir), 64, 256)
	for _, p := range keys.dir {
		between(t, "slots in a part", int(p.slots), minSlots, 2*splitCount)
	}
	for v := range keys.all {
		hashes[v.hash()] = true
	}
	between(t, "distinct hashes", len(hashes), 59_970, 60_000)
}

func TestEveryByteAndTheSeedAffectTheHash(t *testing.T) {
	a, b := New(DefaultConfig(), Options{}), New(DefaultConfig(), Options{})
	equal(t, "two unseeded stores share secrets", a.hasher == b.hasher, false)
	r, other := newRig(t), New(DefaultConfig(), Options{Seed: 2})
	for n := range 70 {
		key := make([]byte, n)
		sum := r.hasher.sum(key)
		equal(t, "same hash under another seed", other.hasher.sum(key) == sum, false)
		equal(t, "same hash when longer", r.hasher.sum(append(key, 0)) == sum, false)
		for i := range key {
			key[i] = 1
			equal(t, "same hash with a byte changed", r.hasher.sum(key) == sum, false)
			key[i] = 0
		}
	}
}

func TestRandomChoicesAreFair(t *testing.T) {
	for _, n := range []int{5, 100, 1500} {
		r := newRig(t)
		r.fill(1, "k", n, NoDeadline)
		r.fill(1, "expired", n, r.clock-1)
		r.fillHash(0, "hash", n)
		draws := map[string]int{}
		for range 100 * n {
			e, _ := r.DB(1).Random()
			field, _ := r.peek("hash").RandomField()
			draws[string(e.Key())]++
			draws[string(field)]++
		}
		equal(t, "names drawn", len(draws), 2*n)
		for _, times := range draws {
			between(t, "draws of one name", times, 45, 170)
		}
	}
}

func TestAnEmptiedTableGivesEverythingBack(t *testing.T) {
	const n = 20_000
	r := newRig(t)
	r.fill(0, "k", n, r.clock+minute)
	for done, i := range rand.New(rand.NewPCG(1, 2)).Perm(n) {
		equal(t, "deleted", r.DB(0).Delete(name("k", i)), true)
		if done == n-100 {
			between(t, "bytes of index for 99 keys", r.DB(0).keys.footprint(), 1, 3000)
		}
	}
	equal(t, "used memory", r.Stats().UsedMemory, 0)
}
