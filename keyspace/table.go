package keyspace

import (
	"bytes"
	"math/rand/v2"
)

// A table indexes records by name, by extendible hashing. The top bits of a
// hash choose a part through a directory, and the next bits a slot in the
// part, which is probed linearly. Parts grow, shrink, split and merge one at a
// time and hold a few hundred slots, so there is never a whole-table rehash.
// Slots carry the hash, so none of that reads a record.
//
// Records are thus in hash order whatever the table's shape, and a scan cursor
// is simply a hash value.
type table struct {
	heap    *heap
	dir     []part // 1<<depth entries, or none while the table is empty
	len     int
	bytes   int64  // in parts, and for a large hash or set in its fields too
	deepest int    // parts whose depth is the directory's
	id      uint32 // zero for a database's keys
	depth   uint8
}

// part is an entry of the directory. A part shallower than the directory fills
// several adjacent entries, and count is right in the first only.
type part struct {
	block ref // tag and first hash(4), table(4), then the slots
	slots int32
	count int32
	depth uint8
}

const (
	partHeader   = 8
	dirEntrySize = 24
	minSlots     = 7
	splitCount   = 560 // a fuller part splits rather than grows
	mergeCount   = 256 // two parts with no more between them merge
	maxDepth     = 18  // deeper parts would have too few hash bits left to probe by
)

// slot is a hash and the ref of its record, or zero.
type slot uint64

func makeSlot(hash uint32, r ref) slot { return slot(hash)<<refBits | slot(r) }

func (s slot) hash() uint32 { return uint32(s >> refBits) }

func (s slot) ref() ref { return ref(s & (1<<refBits - 1)) }

// slots is a part's array.
type slots []byte

func (s slots) len() int { return len(s) / 8 }

func (s slots) at(i int) slot { return slot(le.Uint64(s[i*8:])) }

func (s slots) set(i int, v slot) { le.PutUint64(s[i*8:], uint64(v)) }

func (s slots) after(i int) int {
	if i++; i == s.len() {
		return 0
	}
	return i
}

// home returns where probing for hash starts. It rises with the hash.
func (p *part) home(hash uint32) int {
	return int(uint64(hash<<(32-hashBits+p.depth)) * uint64(p.slots) >> 32)
}

// width returns how many hash values the part covers.
func (p *part) width() uint32 { return 1 << (hashBits - p.depth) }

func (t *table) slotsOf(p *part) slots {
	return t.heap.bytes(p.block)[partHeader : partHeader+int(p.slots)*8]
}

func (t *table) entry(hash uint32) *part { return &t.dir[hash>>(hashBits-t.depth)] }

// part returns the first entry of the part that covers hash.
func (t *table) part(hash uint32) *part { return t.entry(hash &^ (t.entry(hash).width() - 1)) }

func (t *table) find(hash uint32, name []byte) ref {
	if t.len == 0 {
		return 0
	}
	p := t.entry(hash)
	s := t.slotsOf(p)
	for i := p.home(hash); ; i = s.after(i) {
		v := s.at(i)
		if v == 0 || v.hash() == hash && bytes.Equal(t.heap.warm(v.ref()).name(), name) {
			return v.ref()
		}
	}
}

// position returns the array that holds v and its index there, or -1.
func (t *table) position(v slot) (slots, int) {
	if t.len == 0 {
		return nil, -1
	}
	p := t.entry(v.hash())
	s := t.slotsOf(p)
	for i := p.home(v.hash()); s.at(i) != 0; i = s.after(i) {
		if s.at(i) == v {
			return s, i
		}
	}
	return nil, -1
}

// repoint follows a record to a new block, and reports whether v was here.
func (t *table) repoint(v slot, to ref) bool {
	s, i := t.position(v)
	if i >= 0 {
		s.set(i, makeSlot(v.hash(), to))
	}
	return i >= 0
}

// insert adds a record whose name is not in the table.
func (t *table) insert(v slot) {
	if t.len == 0 {
		t.dir, t.deepest = append(t.dir, part{}), 1
		t.heap.charge(dirEntrySize)
		t.install(0, t.newPart(0, 0, 0))
	}
	p := t.part(v.hash())
	if p.count >= p.slots-p.slots/4 {
		t.grow(v.hash())
		p = t.part(v.hash())
	}
	p.place(t.slotsOf(p), v)
	t.len++
}

func (p *part) place(s slots, v slot) {
	i := p.home(v.hash())
	for s.at(i) != 0 {
		i = s.after(i)
	}
	s.set(i, v)
	p.count++
}

// remove takes out a slot that is in the table. It closes the gap by shifting
// later slots back, so that no tombstones build up.
func (t *table) remove(v slot) {
	s, gap := t.position(v)
	p := t.part(v.hash())
	for i := s.after(gap); s.at(i) != 0; i = s.after(i) {
		home := p.home(s.at(i).hash())
		stays := gap < home && home <= i
		if i < gap {
			stays = gap < home || home <= i
		}
		if !stays {
			s.set(gap, s.at(i))
			gap = i
		}
	}
	s.set(gap, 0)
	p.count--
	t.len--
	if p.count <= mergeCount/2 || p.count < p.slots/3 {
		t.shrink(v.hash())
	}
}

// random returns a nearly uniform slot of a table that is not empty.
func (t *table) random(rng *rand.PCG) slot {
	for {
		x := rng.Uint64()
		p := t.entry(uint32(x >> (64 - hashBits)))
		// Drawing from the size of the sparsest likely part evens out their loads.
		size := max(3*t.len>>p.depth, int(p.slots))
		if i := int(uint64(uint32(x)) * uint64(size) >> 32); i < int(p.slots) && t.slotsOf(p).at(i) != 0 {
			return t.slotsOf(p).at(i)
		}
	}
}

// sample fills into, as far as one part can, with the slots that follow a random
// one. Neighbours in hash order have nothing in common, and cost one cache miss.
func (t *table) sample(rng *rand.PCG, into []slot) []slot {
	first := t.random(rng)
	s, start := t.position(first)
	into = append(into, first)
	for i := s.after(start); i != start && len(into) < cap(into); i = s.after(i) {
		if v := s.at(i); v != 0 {
			into = append(into, v)
		}
	}
	return into
}

// scan visits about count slots whose hashes start at cursor, and returns the
// first hash not covered, or zero at the end.
func (t *table) scan(cursor uint64, count int, visit func(slot) bool) uint64 {
	const end = 1 << hashBits
	if t.len == 0 || cursor >= end {
		return 0
	}
	from, whole := uint32(cursor), count >= t.len
	for count = max(count, 1); from < end && (whole || count > 0); {
		p := t.part(from)
		last := from | (p.width() - 1)
		if !whole && count < int(p.count) {
			last = min(last, from+uint32(uint64(count)*uint64(p.width())/uint64(p.count)))
		}
		// Probing pushes slots past their homes, but never past an empty slot.
		s, i := t.slotsOf(p), p.home(from)
		homes := p.home(last) - i
		for n := 0; n < s.len() && (n < homes || s.at(i) != 0); n, i = n+1, s.after(i) {
			if v := s.at(i); v != 0 && from <= v.hash() && v.hash() <= last {
				if count--; !visit(v) {
					return 0
				}
			}
		}
		from = last + 1
	}
	return uint64(from % end)
}

// all yields every slot.
func (t *table) all(yield func(slot) bool) { t.scan(0, t.len, yield) }
