package keyspace

import "math/bits"

// The arena is the lower half of the allocator. It maps segments from the
// system and hands out runs of units in them. A freed unit stays resident
// ("dirty") until release gives it back, because system calls and page faults
// are too slow for every free.
const (
	unitSize        = 16 << 10
	unitsPerSegment = 256
	segmentSize     = unitSize * unitsPerSegment
	offsetBits      = 19 // of a ref: a segment's size in 8-byte words
	refBits         = 36
	maxSegments     = 1 << (refBits - offsetBits)
	releaseUnits    = 64 // the most given back in one step
)

// ref is the address of a block: a segment's number and an offset in it. Being
// no pointer, it is invisible to the collector. Zero is no block.
type ref uint64

func makeRef(segment, offset int) ref { return ref(segment)<<offsetBits | ref(offset>>3) }

func (r ref) segment() int { return int(r >> offsetBits) }

func (r ref) offset() int { return int(r&(1<<offsetBits-1)) << 3 }

func (r ref) unit() int { return r.offset() / unitSize }

func roundUp(n, step int) int { return (n + step - 1) / step * step }

// unitSet holds one bit for each unit of a segment.
type unitSet [unitsPerSegment / 64]uint64

// next returns the first unit at or after from whose bit is want, or the end.
func (s *unitSet) next(from int, want bool) int {
	for ; from < unitsPerSegment; from = from&^63 + 64 {
		word := s[from/64]
		if !want {
			word = ^word
		}
		if word >>= from % 64; word != 0 {
			return from + bits.TrailingZeros64(word)
		}
	}
	return unitsPerSegment
}

// fill sets n bits to value and returns how many changed.
func (s *unitSet) fill(from, n int, value bool) (changed int) {
	for u := from; u < from+n; u++ {
		if bit := uint64(1) << (u % 64); (s[u/64]&bit != 0) != value {
			s[u/64] ^= bit
			changed++
		}
	}
	return changed
}

// segment is one mapping: either units, or a single huge block.
type segment struct {
	mem     []byte
	spans   *[unitsPerSegment]span // nil for a huge block
	longest int                    // no free run is longer
	taken   unitSet
	dirty   unitSet
}

// retiree is a mapping that is out of use and is being given back piecemeal.
type retiree struct {
	mem      []byte
	left     int // mem[left:] has been given back
	resident int
}

type arena struct {
	segments  []segment // number 0 is unused, so that no ref is zero
	vacant    []int     // numbers free for reuse
	retired   []retiree
	firstFree int   // no earlier segment has a free unit
	releasing int   // where the search for dirty units resumes
	taken     int64 // bytes handed out
	idle      int64 // bytes dirty or retired
}

func (a *arena) bytes(r ref) []byte { return a.segments[r.segment()].mem[r.offset():] }

// nearlyFull reports that refs are running out. The margin is for indexes and
// compaction, which cannot be refused.
func (a *arena) nearlyFull() bool { return len(a.segments)-len(a.vacant) > maxSegments-4096 }

func (a *arena) mapSegment(size int) int {
	// Pay off as much as is borrowed, so that retirees never pile up.
	for paid := 0; paid < size && len(a.retired) > 0; paid += releaseUnits * unitSize {
		a.releaseRetired()
	}
	n := max(len(a.segments), 1)
	if last := len(a.vacant) - 1; last >= 0 {
		n, a.vacant = a.vacant[last], a.vacant[:last]
	} else if n == maxSegments {
		panic("keyspace: a store cannot address more memory")
	}
	for len(a.segments) <= n {
		a.segments = append(a.segments, segment{})
	}
	a.segments[n].mem = mapMemory(size)
	return n
}

func (a *arena) takeHuge(size int) ref {
	a.taken += int64(size)
	return makeRef(a.mapSegment(size), 0)
}

// takeUnits finds the lowest free run of n units, which tends to empty the
// higher segments.
func (a *arena) takeUnits(n int) ref {
	for a.firstFree < len(a.segments) && a.segments[a.firstFree].longest == 0 {
		a.firstFree++
	}
	for i := a.firstFree; i < len(a.segments); i++ {
		seg := &a.segments[i]
		if seg.longest < n {
			continue
		}
		for from := seg.taken.next(0, false); from < unitsPerSegment; {
			to := seg.taken.next(from, true)
			if to-from >= n {
				return a.claim(i, from, n)
			}
			from = seg.taken.next(to, false)
		}
		seg.longest = n - 1
	}
	i := a.mapSegment(segmentSize)
	a.segments[i].spans = new([unitsPerSegment]span)
	a.segments[i].longest = unitsPerSegment
	a.firstFree = min(a.firstFree, i)
	return a.claim(i, 0, n)
}

func (a *arena) claim(i, from, n int) ref {
	seg := &a.segments[i]
	a.taken += int64(seg.taken.fill(from, n, true)) * unitSize
	a.idle -= int64(seg.dirty.fill(from, n, false)) * unitSize
	return makeRef(i, from*unitSize)
}

func (a *arena) giveUnits(r ref, n int) {
	seg := &a.segments[r.segment()]
	a.taken -= int64(seg.taken.fill(r.unit(), n, false)) * unitSize
	a.idle += int64(seg.dirty.fill(r.unit(), n, true)) * unitSize
	seg.longest = unitsPerSegment
	a.firstFree = min(a.firstFree, r.segment())
}

// retire takes a segment out of use, whatever it holds.
func (a *arena) retire(i int) {
	seg := &a.segments[i]
	taken, dirty := len(seg.mem), 0
	if seg.spans != nil {
		taken = 0
		for w := range seg.taken {
			taken += bits.OnesCount64(seg.taken[w]) * unitSize
			dirty += bits.OnesCount64(seg.dirty[w]) * unitSize
		}
	}
	a.taken -= int64(taken)
	a.idle += int64(taken)
	a.retired = append(a.retired, retiree{seg.mem, len(seg.mem), taken + dirty})
	*seg = segment{}
	a.vacant = append(a.vacant, i)
}

func (a *arena) retireAll() {
	for i := range a.segments {
		if a.segments[i].mem != nil {
			a.retire(i)
		}
	}
	*a = arena{retired: a.retired, idle: a.idle}
}

// release gives up to a megabyte of idle memory back. There must be some.
func (a *arena) release() {
	if len(a.retired) > 0 {
		a.releaseRetired()
		return
	}
	a.releasing %= len(a.segments)
	for a.segments[a.releasing].dirty == (unitSet{}) {
		a.releasing = (a.releasing + 1) % len(a.segments)
	}
	seg := &a.segments[a.releasing]
	if seg.taken == (unitSet{}) {
		a.retire(a.releasing)
		return
	}
	from := seg.dirty.next(0, true)
	to := min(seg.dirty.next(from, false), from+releaseUnits)
	discardMemory(seg.mem, from*unitSize, to*unitSize)
	a.idle -= int64(seg.dirty.fill(from, to-from, false)) * unitSize
}

func (a *arena) releaseRetired() {
	last := len(a.retired) - 1
	r := &a.retired[last]
	left := max(r.left-releaseUnits*unitSize, 0)
	a.idle -= int64(max(r.resident-left, 0))
	if left == 0 {
		unmapMemory(r.mem)
		*r, a.retired = retiree{}, a.retired[:last]
		return
	}
	discardMemory(r.mem, left, r.left)
	r.left, r.resident = left, min(r.resident, left)
}
