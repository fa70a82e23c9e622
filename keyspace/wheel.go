package keyspace

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
)

// A wheel holds every key of a database that has a deadline. It is both the
// set that the sampler and the volatile policies draw from, and a hierarchical
// timer wheel.
//
// Keys are filed in buckets by the highest base-64 digit in which their
// deadline differs from the cursor. When a bucket's time comes, its keys
// either have expired or are filed again, more finely. A deadline that moves
// later, as sliding expiry does all the time, thus needs no work here at all.
// Unless the strategy is Timer, keys go to one extra bucket that is always due.
//
// A bucket is a stack of chunks of refs, all full but the top one. Each key
// knows its place, so removal is a swap with the top of the stack.
type wheel struct {
	heap     *heap
	len      int
	cursor   int64
	earliest int64 // no bucket starts before this
	occupied [wheelLevels]uint64
	tops     [unfiled + 1]uint32  // 1 + the number of each bucket's top chunk
	pages    []*[pageChunks]chunk // paged, so that growing copies next to nothing
	inUse    int
}

const (
	digitBits   = 6
	wheelLevels = 11 // digits in a deadline
	unfiled     = wheelLevels << digitBits

	placeBits  = 6 // a key's place is its chunk's number, then its index there
	chunkSlots = 1<<placeBits - 1
	chunkSize  = 8 + chunkSlots*8
	chunkCost  = 24 // of the chunk struct
	pageChunks = 128
)

type chunk struct {
	block  ref    // tag(4), number(4), then the refs
	below  uint32 // like tops
	bucket uint16
	count  uint16

	// Ranks order the chunks so that those in use come first, for random choice.
	rank   uint32 // of this chunk
	ranked uint32 // the chunk whose rank is this one's number
}

func (w *wheel) chunk(n uint32) *chunk { return &w.pages[n/pageChunks][n%pageChunks] }

func (w *wheel) byRank(rank int) uint32 { return w.chunk(uint32(rank)).ranked }

func (w *wheel) at(place uint32) ref { return ref(le.Uint64(w.cell(place))) }

func (w *wheel) set(place uint32, r ref) { le.PutUint64(w.cell(place), uint64(r)) }

func (w *wheel) cell(place uint32) []byte {
	return w.heap.bytes(w.chunk(place >> placeBits).block)[8+place&chunkSlots*8:]
}

// bucketFor returns the bucket for a deadline.
func (w *wheel) bucketFor(deadline int64) int {
	at := uint64(max(deadline, w.cursor))
	level := (bits.Len64(at^uint64(w.cursor)|1) - 1) / digitBits
	return level<<digitBits | int(at>>(level*digitBits)&63)
}

// start returns the first millisecond that a bucket covers.
func (w *wheel) start(bucket int) int64 {
	if bucket == unfiled {
		return math.MinInt64
	}
	shift := bucket >> digitBits * digitBits
	return int64((uint64(w.cursor)>>shift&^63 | uint64(bucket&63)) << shift)
}

// first returns the occupied bucket that starts first, and updates earliest.
func (w *wheel) first() (bucket int) {
	w.earliest = math.MaxInt64
	if w.tops[unfiled] != 0 {
		w.earliest = math.MinInt64
		return unfiled
	}
	for level, occupied := range w.occupied {
		if occupied == 0 {
			continue
		}
		// On a tie the coarser goes first, since the cursor must not leave it behind.
		if b := level<<digitBits | bits.TrailingZeros64(occupied); w.start(b) <= w.earliest {
			bucket, w.earliest = b, w.start(b)
		}
	}
	return bucket
}

// due appends keys from the top of the first bucket that started before now.
// The caller must remove each, or remove it and add it again.
func (w *wheel) due(now int64, into []ref) []ref {
	bucket := w.first()
	if w.earliest >= now {
		return into
	}
	w.cursor = max(w.cursor, w.earliest)
	return w.lastOf(w.tops[bucket]-1, into)
}

// lastOf fills into from the end of chunk n.
func (w *wheel) lastOf(n uint32, into []ref) []ref {
	for i := uint32(w.chunk(n).count); i > 0 && len(into) < cap(into); i-- {
		into = append(into, w.at(n<<placeBits|(i-1)))
	}
	return into
}

func (w *wheel) add(r ref, bucket int) {
	if top := w.tops[bucket]; top == 0 || w.chunk(top-1).count == chunkSlots {
		w.pushChunk(bucket)
	}
	top := w.tops[bucket] - 1
	place := top<<placeBits | uint32(w.chunk(top).count)
	w.chunk(top).count++
	w.set(place, r)
	record(w.heap.bytes(r)).setTimer(place)
	w.len++
}

func (w *wheel) remove(place uint32) {
	bucket := int(w.chunk(place >> placeBits).bucket)
	top := w.tops[bucket] - 1
	w.chunk(top).count--
	if last := top<<placeBits | uint32(w.chunk(top).count); last != place {
		r := w.at(last)
		w.set(place, r)
		record(w.heap.bytes(r)).setTimer(place)
	}
	w.len--
	if w.chunk(top).count == 0 {
		w.popChunk(bucket)
	}
}

// early reports whether the bucket of the key at place starts by deadline.
func (w *wheel) early(place uint32, deadline int64) bool {
	return w.start(int(w.chunk(place>>placeBits).bucket)) <= deadline
}

func (w *wheel) pushChunk(bucket int) {
	if w.inUse == len(w.pages)*pageChunks {
		page := new([pageChunks]chunk)
		for i := range page {
			page[i].ranked = uint32(w.inUse + i)
		}
		w.pages = append(w.pages, page)
	}
	n := w.byRank(w.inUse)
	c := w.chunk(n)
	c.block, c.below, c.bucket, c.rank = w.heap.alloc(chunkSize), w.tops[bucket], uint16(bucket), uint32(w.inUse)
	le.PutUint64(w.heap.bytes(c.block), uint64(n)<<32|uint64(tagChunk))
	w.tops[bucket] = n + 1
	w.inUse++
	w.heap.charge(chunkCost)
	w.earliest = min(w.earliest, w.start(bucket))
	if bucket != unfiled {
		w.occupied[bucket>>digitBits] |= 1 << (bucket & 63)
	}
}

func (w *wheel) popChunk(bucket int) {
	n := w.tops[bucket] - 1
	c := w.chunk(n)
	if w.tops[bucket] = c.below; c.below == 0 && bucket != unfiled {
		w.occupied[bucket>>digitBits] &^= 1 << (bucket & 63)
	}
	other := w.byRank(w.inUse - 1)
	w.chunk(c.rank).ranked, w.chunk(uint32(w.inUse-1)).ranked = other, n
	w.chunk(other).rank = c.rank
	w.freeLastChunk()
	if w.inUse == 0 && len(w.pages) > 1 {
		w.pages = nil
	}
}

func (w *wheel) freeLastChunk() {
	w.inUse--
	c := w.chunk(w.byRank(w.inUse))
	w.heap.free(c.block)
	w.heap.charge(-chunkCost)
	c.block = 0
}

// repointChunk follows a chunk to a new block, and reports whether it was here.
func (w *wheel) repointChunk(from, to ref) bool {
	n := le.Uint32(w.heap.bytes(to)[4:])
	if int(n/pageChunks) >= len(w.pages) || w.chunk(n).block != from {
		return false
	}
	w.chunk(n).block = to
	return true
}

// randomChunk picks a chunk in use by the high half of x.
func (w *wheel) randomChunk(x uint64) uint32 { return w.byRank(int(x >> 32 * uint64(w.inUse) >> 32)) }

// neighbours fills into from the top of a random bucket.
func (w *wheel) neighbours(rng *rand.PCG, into []ref) []ref {
	return w.lastOf(w.tops[w.chunk(w.randomChunk(rng.Uint64())).bucket]-1, into)
}

// random returns a key of a wheel that is not empty. It is uniform unless most
// chunks are nearly empty, which takes a wheel of few keys.
func (w *wheel) random(rng *rand.PCG) ref {
	for try := 0; ; try++ {
		x := rng.Uint64()
		n := w.randomChunk(x)
		count, i := uint32(w.chunk(n).count), uint32(x)&chunkSlots
		if i >= count && (try == 8 || w.inUse == 1) {
			i = uint32(x) % count
		}
		if i < count {
			return w.at(n<<placeBits | i)
		}
	}
}

// sample fills into with keys: all of them if they fit, or else a random draw
// less its repeats.
func (w *wheel) sample(rng *rand.PCG, into []ref) []ref {
	if w.len <= cap(into) {
		for rank := range w.inUse {
			into = w.lastOf(w.byRank(rank), into)
		}
		return into
	}
	// Drawing them all before looking at any lets the cache misses overlap.
	drawn := into[:cap(into)]
	for i := range drawn {
		drawn[i] = w.random(rng)
	}
	for _, r := range drawn {
		if !slices.Contains(into, r) {
			into = append(into, r)
		}
	}
	return into
}
