package keyspace

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestSizeClassesFitTightly(t *testing.T) {
	for size := 9; size <= maxClassSize; size += 1 + size/1000 {
		class := classOf(size)
		between(t, "size", size, sizeClasses[class-1].size+1, sizeClasses[class].size)
		between(t, "block", blockSize(size), size, size+max(7, size/8))
	}
	equal(t, "largest class", sizeClasses[classCount-1].size, maxClassSize)
}

func TestASessionCostsUnder200Bytes(t *testing.T) {
	const n = 50_000
	r := newRig(t)
	r.fill(0, "session:0123456789abcdef0123456789", n, r.clock+minute)
	r.drain()
	between(t, "resident bytes per key", r.Stats().ResidentMemory/n, 140, 200)
	e, _ := r.DB(0).Random()
	between(t, "MemoryUsage", e.MemoryUsage(), r.Stats().UsedMemory/n-5, r.Stats().UsedMemory/n+5)
}

// fragmented returns a store from which four keys and fields in five were deleted.
func fragmented(t *testing.T, settings ...string) *rig {
	const n = 30_000
	r := newRig(t, settings...)
	r.fill(0, "k", n, r.clock+60*minute)
	r.fillHash(1, "hash", n)
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(n)[:n*4/5] {
		r.DB(0).Delete(name("k", i))
		_, err := r.DB(1).DeleteField([]byte("hash"), name("field", i))
		must(t, err)
	}
	return r
}

func (r *rig) fragmentation() float64 {
	return float64(r.Stats().ResidentMemory) / float64(r.Stats().UsedMemory)
}

func TestActiveDefragRunsOnlyAboveItsThresholds(t *testing.T) {
	r := fragmented(t, "active-defrag-ignore-bytes", "1mb")
	for _, settings := range [][]string{
		{"activedefrag", "no"},
		{"activedefrag", "yes", "active-defrag-ignore-bytes", "100mb"},
		{"active-defrag-ignore-bytes", "1mb", "active-defrag-threshold-lower", "1000"},
	} {
		r.configure(settings...)
		r.run(time.Second)
		between(t, "fragmentation", r.fragmentation(), 3, 6)
	}
	r.configure("active-defrag-threshold-lower", "10")
	r.run(time.Second)
	between(t, "fragmentation after compaction", r.fragmentation(), 1, 1.5)
	equal(t, "running", r.Stats().DefragRunning, false)
	equal(t, "keys", r.held("k", 30_000), 6000)
}

func TestActiveDefragKeepsToItsShareOfTime(t *testing.T) {
	r := fragmented(t, "activedefrag", "yes", "active-defrag-ignore-bytes", "1", "active-defrag-cycle-max", "5")
	r.readCost = 500 * time.Microsecond // so each span takes that long
	before := r.heap.taken
	r.drain()
	equal(t, "spans freed in 5 ms", (before-r.heap.taken)/unitSize, 10)
	equal(t, "running", r.Stats().DefragRunning, true)
}

// Maintain is never called: writes alone must hold the bound.
func TestChurnWithShiftingSizesStaysNearMaxMemory(t *testing.T) {
	const limit = 8 << 20
	for _, policy := range []string{"allkeys-lru", "allkeys-lfu", "allkeys-random"} {
		r := newRig(t, "maxmemory", "8mb", "maxmemory-policy", policy)
		r.onRemove = nil
		random, value, keys := rand.New(rand.NewPCG(1, 2)), make([]byte, 2<<20), 0
		for _, size := range []int{100, 3000, 400, 40_000, 200, 1 << 20, 900, 300_000, 600, 9000} {
			for written := 0; written < limit; keys++ {
				n := size + random.IntN(size)
				must(t, r.DB(0).Set(name("k", keys), value[:n], r.clock+minute))
				r.DB(0).Lookup(name("k", random.IntN(keys+1)/16*16)) // keeps scattered old keys alive
				between(t, "used memory", r.heap.used, 0, limit)
				between(t, "resident memory", r.heap.resident(), 0, limit*3/2)
				written += n
			}
		}
	}
}

func TestLargeValuesAreFreedLazilyOnRequest(t *testing.T) {
	expire := func(r *rig) { r.peek("hash").ExpireAt(r.clock + 1); r.clock += 2; r.peek("hash") }
	evict := func(r *rig) {
		r.configure("maxmemory-policy", "allkeys-lru")
		r.freeze()
		r.fill(0, "k", 1, NoDeadline)
	}
	for what, c := range map[string]struct {
		settings []string
		remove   func(*rig)
		lazy     bool
	}{
		"delete":        {nil, func(r *rig) { r.DB(0).Delete([]byte("hash")) }, false},
		"unlink":        {nil, func(r *rig) { r.DB(0).Unlink([]byte("hash")) }, true},
		"flush":         {nil, func(r *rig) { r.fill(1, "k", 1, NoDeadline); r.DB(0).Flush() }, true},
		"expiry":        {nil, expire, false},
		"lazy expiry":   {[]string{"lazyfree-lazy-expire", "yes"}, expire, true},
		"eviction":      {nil, evict, false},
		"lazy eviction": {[]string{"lazyfree-lazy-eviction", "yes"}, evict, true},
	} {
		t.Run(what, func(t *testing.T) {
			r := newRig(t, c.settings...)
			r.fillHash(0, "hash", 5000)
			c.remove(r)
			equal(t, "type", r.peek("hash").Type(), None)
			equal(t, "pending", r.Stats().LazyFreePending == 1, c.lazy)
			equal(t, "memory still in use", r.Stats().UsedMemory > 100_000, c.lazy)
			r.drain()
			between(t, "used memory", r.Stats().UsedMemory, 0, 1000)
			equal(t, "freed lazily", r.Stats().LazyFreed > 0, c.lazy)
		})
	}
}

func TestMemoryGoesBack(t *testing.T) {
	for what, empty := range map[string]func(*rig){
		"close":  func(r *rig) { r.Close() },
		"flush":  func(r *rig) { r.Flush(); equal(t, "used memory", r.Stats().UsedMemory, 0); r.drain() },
		"expiry": func(r *rig) { r.run(time.Second) },
	} {
		r := newRig(t)
		equal(t, "resident when new", r.Stats().ResidentMemory, 0)
		r.fill(0, "k", 10_000, r.clock+1)
		must(t, r.DB(5).Set(nil, make([]byte, 5<<20), r.clock+1))
		empty(r)
		equal(t, "resident after "+what, r.Stats().ResidentMemory, 0)
		between(t, "peak", r.Stats().PeakMemory, 6<<20, 7<<20)
	}
}
