package keyspace

// newPart allocates a part that count slots will fill a little over half.
func (t *table) newPart(first uint32, depth uint8, count int32) part {
	size := blockSize(partHeader + 8*max(int(count)*7/4, minSlots))
	p := part{block: t.heap.alloc(size), slots: int32(size-partHeader) / 8, depth: depth}
	block := t.heap.bytes(p.block)[:size]
	clear(block)
	le.PutUint32(block, first<<tagBits|uint32(tagPart))
	le.PutUint32(block[4:], t.id)
	t.bytes += int64(size)
	return p
}

// partOrigin reads what newPart wrote at the head of a part's block.
func partOrigin(block []byte) (first, tableID uint32) {
	return le.Uint32(block) >> tagBits, le.Uint32(block[4:])
}

func (t *table) freePart(p *part) {
	t.bytes -= int64(partHeader + p.slots*8)
	t.heap.free(p.block)
}

// install writes a part into every directory entry that it covers.
func (t *table) install(first uint32, p part) {
	entries := t.dir[first>>(hashBits-t.depth):][:1<<(t.depth-p.depth)]
	for i := range entries {
		entries[i] = p
	}
}

// repointPart follows a part to a new block, and reports whether it was here.
func (t *table) repointPart(first uint32, from, to ref) bool {
	if t.len == 0 || t.entry(first).block != from {
		return false
	}
	p := *t.entry(first)
	p.block = to
	t.install(first, p)
	return true
}

// rebuild installs a new part for the hashes from first, filled from sources.
func (t *table) rebuild(first uint32, depth uint8, count int32, sources ...part) {
	p := t.newPart(first, depth, count)
	into := t.slotsOf(&p)
	for i := range sources {
		s := t.slotsOf(&sources[i])
		for j := range s.len() {
			if v := s.at(j); v != 0 && v.hash()-first < p.width() {
				p.place(into, v)
			}
		}
	}
	t.install(first, p)
}

// grow makes room in the part that covers hash.
func (t *table) grow(hash uint32) {
	old := *t.part(hash)
	first := hash &^ (old.width() - 1)
	if old.count < splitCount || old.depth == maxDepth {
		t.rebuild(first, old.depth, old.count+1, old)
		t.freePart(&old)
		return
	}
	if old.depth == t.depth {
		t.setDepth(t.depth + 1)
	}
	if old.depth+1 == t.depth {
		t.deepest += 2
	}
	middle, low := first+old.width()/2, int32(0)
	s := t.slotsOf(&old)
	for i := range s.len() {
		if v := s.at(i); v != 0 && v.hash() < middle {
			low++
		}
	}
	t.rebuild(first, old.depth+1, low+1, old)
	t.rebuild(middle, old.depth+1, old.count-low+1, old)
	t.freePart(&old)
}

// shrink merges the part that covers hash with its sibling for as long as they
// are small, and then trims it if it is mostly empty.
func (t *table) shrink(hash uint32) {
	for t.merge(hash) {
	}
	old := *t.part(hash)
	switch {
	case t.len == 0:
		t.freePart(&old)
		t.heap.charge(-dirEntrySize)
		t.dir = t.dir[:0]
	case old.count < old.slots/3 && old.slots > minSlots:
		t.rebuild(hash&^(old.width()-1), old.depth, old.count, old)
		t.freePart(&old)
	}
}

func (t *table) merge(hash uint32) bool {
	a := *t.part(hash)
	if a.depth == 0 {
		return false
	}
	b := *t.part(hash ^ a.width())
	if b.depth != a.depth || a.count+b.count > mergeCount {
		return false
	}
	t.rebuild(hash&^(2*a.width()-1), a.depth-1, a.count+b.count, a, b)
	t.freePart(&a)
	t.freePart(&b)
	if a.depth == t.depth {
		if t.deepest -= 2; t.deepest == 0 {
			t.setDepth(t.depth - 1)
		}
	}
	return true
}

// setDepth doubles or halves the directory. This is the only step whose cost
// grows with the table: it copies one entry for some hundreds of records.
func (t *table) setDepth(depth uint8) {
	dir := make([]part, 1<<depth)
	t.deepest = 0
	for i := range dir {
		if dir[i] = t.dir[uint64(i)<<t.depth>>depth]; dir[i].depth == depth {
			t.deepest++
		}
	}
	t.heap.charge((len(dir) - len(t.dir)) * dirEntrySize)
	t.dir, t.depth = dir, depth
}

// dismantle frees a table's last part, after passing each of its records to
// drop, and reports whether the table is gone. Once it has been called, the
// table is good for nothing else.
func (t *table) dismantle(drop func(ref)) bool {
	if len(t.dir) == 0 {
		return true
	}
	p := &t.dir[len(t.dir)-1]
	s := t.slotsOf(p)
	for i := range s.len() {
		if v := s.at(i); v != 0 {
			drop(v.ref())
		}
	}
	t.freePart(p)
	entries := 1 << (t.depth - p.depth)
	t.heap.charge(-entries * dirEntrySize)
	t.dir = t.dir[:len(t.dir)-entries]
	return len(t.dir) == 0
}
