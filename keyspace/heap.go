package keyspace

import (
	"encoding/binary"
	"math/bits"
)

// The heap is the upper half of the allocator. It cuts runs of units ("spans")
// into blocks of one size class. Every block starts with a tag from which its
// owner can be found, so compaction can empty any span it likes.
const (
	maxFineSize  = 256     // classes step by 8 bytes to here, then by an eighth
	maxClassSize = 1 << 20 // larger blocks get a mapping of their own
	hugeStep     = 64 << 10
	classCount   = maxFineSize/8 + 12*8
)

var le = binary.LittleEndian

// sizeClass is the geometry of a class's spans.
type sizeClass struct{ size, units, blocks int }

var sizeClasses = func() (classes [classCount]sizeClass) {
	size := 0
	for i := range classes {
		size += max(8, 1<<bits.Len(uint(size))/16)
		if i < maxFineSize/8 {
			size = (i + 1) * 8
		}
		units := roundUp(size, unitSize) / unitSize
		for units*unitSize%size > units*unitSize/32 { // waste at most 3% at the end
			units++
		}
		classes[i] = sizeClass{size, units, units * unitSize / size}
	}
	return classes
}()

func classOf(size int) int {
	if size <= maxFineSize {
		return (size - 1) / 8
	}
	shift := bits.Len(uint(size-1)) - 4
	return maxFineSize/8 + (shift-5)*8 + (size-1)>>shift&7
}

// blockSize returns what an allocation of size bytes really takes.
func blockSize(size int) int {
	if size > maxClassSize {
		return roundUp(size, hugeStep)
	}
	return sizeClasses[classOf(size)].size
}

// span describes a run of units, and is known by the ref of its first byte.
type span struct {
	prev, next ref    // in its class's list of spans with room
	live       uint16 // blocks in use
	carved     uint16 // blocks ever used; the rest are untouched pages
	freed      uint16 // 1 + the first block of the free list
	class      uint8  // set in every unit of the run
	first      uint8  // likewise: the run's first unit
}

// spanList links a class's spans that have room. Blocks come from the head.
type spanList struct {
	head, tail ref
	room       int // free blocks in them all
}

type heap struct {
	arena
	lists   [classCount]spanList
	used    int64 // bytes in live blocks, and outside
	outside int64 // bytes of index kept on the Go heap
	warmed  byte  // keeps loads whose only purpose is the cache from being optimized away
}

// charge accounts for bytes that live on the Go heap.
func (h *heap) charge(bytes int) {
	h.used += int64(bytes)
	h.outside += int64(bytes)
}

func (h *heap) resident() int64 { return h.taken + h.idle + h.outside }

// reset frees every block at once.
func (h *heap) reset() {
	h.retireAll()
	*h = heap{arena: h.arena}
}

func (h *heap) span(r ref) *span { return &h.segments[r.segment()].spans[r.unit()] }

// warm returns a record after asking for its first three cache lines at once,
// rather than each when the one before has arrived. Go has no prefetch.
func (h *heap) warm(r ref) record {
	b := h.bytes(r)
	if len(b) > 128 {
		h.warmed += b[0] + b[64] + b[128]
	}
	return b
}

// capacity returns the size of an allocated block.
func (h *heap) capacity(r ref) int {
	seg := &h.segments[r.segment()]
	if seg.spans == nil {
		return len(seg.mem)
	}
	return sizeClasses[seg.spans[r.unit()].class].size
}

// alloc returns a block of at least size bytes, not zeroed. It moves nothing.
func (h *heap) alloc(size int) ref {
	if size > maxClassSize {
		size = blockSize(size)
		h.used += int64(size)
		return h.takeHuge(size)
	}
	class := classOf(size)
	geometry, list := &sizeClasses[class], &h.lists[class]
	if list.head == 0 {
		h.addSpan(class)
	}
	start := list.head
	sp := h.span(start)
	var r ref
	if sp.freed != 0 {
		r = start + ref(int(sp.freed-1)*geometry.size/8)
		sp.freed = uint16(le.Uint32(h.bytes(r)) >> tagBits)
	} else {
		r = start + ref(int(sp.carved)*geometry.size/8)
		sp.carved++
	}
	list.room--
	if sp.live++; int(sp.live) == geometry.blocks {
		h.unlink(start)
	}
	h.used += int64(geometry.size)
	return r
}

func (h *heap) free(r ref) {
	seg := &h.segments[r.segment()]
	if seg.spans == nil {
		h.used -= int64(len(seg.mem))
		h.retire(r.segment())
		return
	}
	first := int(seg.spans[r.unit()].first)
	start, sp := makeRef(r.segment(), first*unitSize), &seg.spans[first]
	geometry := &sizeClasses[sp.class]
	if int(sp.live) == geometry.blocks {
		h.link(start)
	}
	le.PutUint32(seg.mem[r.offset():], uint32(sp.freed)<<tagBits|uint32(tagFree))
	sp.freed = uint16(uint32(r-start)*8/uint32(geometry.size)) + 1
	h.lists[sp.class].room++
	h.used -= int64(geometry.size)
	if sp.live--; sp.live == 0 {
		h.unlink(start)
		h.lists[sp.class].room -= geometry.blocks
		h.giveUnits(start, geometry.units)
	}
}

func (h *heap) addSpan(class int) {
	geometry := &sizeClasses[class]
	start := h.takeUnits(geometry.units)
	spans := h.segments[start.segment()].spans[start.unit():]
	for i := range geometry.units {
		spans[i] = span{class: uint8(class), first: uint8(start.unit())}
	}
	h.lists[class].room += geometry.blocks
	h.link(start)
}

func (h *heap) link(start ref) {
	sp := h.span(start)
	list := &h.lists[sp.class]
	sp.prev, sp.next = 0, list.head
	if list.head == 0 {
		list.tail = start
	} else {
		h.span(list.head).prev = start
	}
	list.head = start
}

func (h *heap) unlink(start ref) {
	sp := h.span(start)
	list := &h.lists[sp.class]
	if sp.prev == 0 {
		list.head = sp.next
	} else {
		h.span(sp.prev).next = sp.next
	}
	if sp.next == 0 {
		list.tail = sp.prev
	} else {
		h.span(sp.next).prev = sp.prev
	}
}

// looseClass returns the class with the most bytes of room among those whose
// blocks would fit in one span fewer.
func (h *heap) looseClass() (class int, ok bool) {
	most := 0
	for i := range h.lists {
		room, geometry := h.lists[i].room, &sizeClasses[i]
		if room >= geometry.blocks && room*geometry.size > most {
			class, most = i, room*geometry.size
		}
	}
	return class, most > 0
}

// sparseSpan picks the emptiest of a few spans at the tail of a class's list,
// and sends the fullest to the head, to be filled.
func (h *heap) sparseSpan(class int) ref {
	sparse := h.lists[class].tail
	dense := sparse
	for r, n := sparse, 0; r != 0 && n < 16; r, n = h.span(r).prev, n+1 {
		if live := h.span(r).live; live < h.span(sparse).live {
			sparse = r
		} else if live > h.span(dense).live {
			dense = r
		}
	}
	h.unlink(dense)
	h.link(dense)
	return sparse
}

// evacuate frees one span of a loose class by moving its blocks into the
// others, and returns the bytes it copied. It reports each move.
func (h *heap) evacuate(class int, moved func(from, to ref)) int {
	geometry, start := &sizeClasses[class], h.sparseSpan(class)
	sp := h.span(start)
	h.unlink(start)
	for i := range int(sp.carved) {
		from := start + ref(i*geometry.size/8)
		if block := h.bytes(from)[:geometry.size]; tagOf(block) != tagFree {
			to := h.alloc(geometry.size)
			copy(h.bytes(to), block)
			moved(from, to)
		}
	}
	copied := int(sp.live) * geometry.size
	h.used -= int64(copied)
	h.lists[class].room -= geometry.blocks - int(sp.live)
	h.giveUnits(start, geometry.units)
	return copied
}
