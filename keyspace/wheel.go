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
	tops     [unfiled + 1]uint32 // 1 + the number of each bucket's top chunk
	chunks   []chunk
	order    []uint32 // chunk numbers: those in use, then the spare ones
	inUse    int
}

const (
	digitBits   = 6
	wheelLevels = 11 // digits in a deadline
	unfiled     = wheelLevels << digitBits

	placeBits  = 6 // a key's place is its chunk's number, then its index there
	chunkSlots = 1<<placeBits - 1
	chunkSize  = 8 + chunkSlots*8
	chunkCost  = 28 // of a chunk's entries in chunks and order
)

type chunk struct {
	block  ref    // tag(4), number(4), then the refs
	below  uint32 // like tops
	rank   uint32 // index in order
	bucket uint16
	count  uint16
}

func (w *wheel) at(place uint32) ref { return ref(le.Uint64(w.cell(place))) }

func (w *wheel) set(place uint32, r ref) { le.PutUint64(w.cell(place), uint64(r)) }

func (w *wheel) cell(place uint32) []byte {
	return w.heap.bytes(w.chunks[place>>placeBits].block)[8+place&chunkSlots*8:]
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
	top := w.tops[bucket] - 1
	for i := uint32(w.chunks[top].count); i > 0 && len(into) < cap(into); i-- {
		into = append(into, w.at(top<<placeBits|(i-1)))
	}
	return into
}

func (w *wheel) add(r ref, bucket int) {
	if top := w.tops[bucket]; top == 0 || w.chunks[top-1].count == chunkSlots {
		w.pushChunk(bucket)
	}
	top := w.tops[bucket] - 1
	place := top<<placeBits | uint32(w.chunks[top].count)
	w.chunks[top].count++
	w.set(place, r)
	record(w.heap.bytes(r)).setTimer(place)
	w.len++
}

func (w *wheel) remove(place uint32) {
	bucket := int(w.chunks[place>>placeBits].bucket)
	top := w.tops[bucket] - 1
	w.chunks[top].count--
	if last := top<<placeBits | uint32(w.chunks[top].count); last != place {
		r := w.at(last)
		w.set(place, r)
		record(w.heap.bytes(r)).setTimer(place)
	}
	w.len--
	if w.chunks[top].count == 0 {
		w.popChunk(bucket)
	}
}

// early reports whether the bucket of the key at place starts by deadline.
func (w *wheel) early(place uint32, deadline int64) bool {
	return w.start(int(w.chunks[place>>placeBits].bucket)) <= deadline
}

func (w *wheel) pushChunk(bucket int) {
	if w.inUse == len(w.order) {
		w.order = append(w.order, uint32(len(w.chunks)))
		w.chunks = append(w.chunks, chunk{})
	}
	n, block := w.order[w.inUse], w.heap.alloc(chunkSize)
	le.PutUint64(w.heap.bytes(block), uint64(n)<<32|uint64(tagChunk))
	w.chunks[n] = chunk{block: block, below: w.tops[bucket], rank: uint32(w.inUse), bucket: uint16(bucket)}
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
	c := w.chunks[n]
	if w.tops[bucket] = c.below; c.below == 0 && bucket != unfiled {
		w.occupied[bucket>>digitBits] &^= 1 << (bucket & 63)
	}
	other := w.order[w.inUse-1]
	w.order[c.rank], w.order[w.inUse-1] = other, n
	w.chunks[other].rank = c.rank
	w.freeLastChunk()
	if w.inUse == 0 && len(w.order) > unfiled {
		w.chunks, w.order = nil, nil
	}
}

func (w *wheel) freeLastChunk() {
	w.inUse--
	c := &w.chunks[w.order[w.inUse]]
	w.heap.free(c.block)
	w.heap.charge(-chunkCost)
	c.block = 0
}

// repointChunk follows a chunk to a new block, and reports whether it was here.
func (w *wheel) repointChunk(from, to ref) bool {
	n := int(le.Uint32(w.heap.bytes(to)[4:]))
	if n >= len(w.chunks) || w.chunks[n].block != from {
		return false
	}
	w.chunks[n].block = to
	return true
}

// random returns a key of a wheel that is not empty. It is uniform unless most
// chunks are nearly empty, which takes a wheel of few keys.
func (w *wheel) random(rng *rand.PCG) ref {
	for try := 0; ; try++ {
		x := rng.Uint64()
		n := w.order[x>>32*uint64(w.inUse)>>32]
		count, i := uint32(w.chunks[n].count), uint32(x)&chunkSlots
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
		for _, n := range w.order[:w.inUse] {
			for i := range uint32(w.chunks[n].count) {
				into = append(into, w.at(n<<placeBits|i))
			}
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
