package keyspace

// This file creates and reshapes the records of keys. Nothing here checks the
// memory limit; see makeRoom.

// create adds a key whose value is size bytes for the caller to fill.
func (db *DB) create(hash uint32, key []byte, kind tag, size int, now int64) slot {
	s := db.store
	v := makeSlot(hash, s.heap.alloc(keyHeader+size+len(key)))
	rec := s.record(v.ref())
	rec.setLengths(kind, len(key), size)
	rec.setUsage(makeUsage(s.nextTick(now), newFrequency))
	rec.setDeadline(NoDeadline)
	copy(rec.name(), key)
	db.keys.insert(v)
	return v
}

// blockFor returns the size of block that a key needs once its record grows by
// delta bytes. That is its present block if the record fits it well. Otherwise
// the block is new, with spare bytes to grow into.
func (s *Store) blockFor(r ref, delta, spare int) int {
	size, capacity := s.record(r).size()+delta, s.heap.capacity(r)
	switch {
	case size > capacity:
		return blockSize(size + spare)
	case delta >= 0, size > unitSize && size > capacity-capacity/4:
		return capacity
	default:
		return blockSize(size)
	}
}

// splice replaces drop bytes at an offset of a key's record with add bytes for
// the caller to fill, and returns the key's slot, which may have changed. The
// caller corrects the record's lengths.
func (db *DB) splice(v slot, offset, drop, add, spare int) slot {
	s := db.store
	old := s.record(v.ref())
	tail := old[offset+drop : old.size()]
	block := s.blockFor(v.ref(), add-drop, spare)
	if block == s.heap.capacity(v.ref()) {
		copy(old[offset+add:], tail)
		return v
	}
	r := s.heap.alloc(block)
	copy(s.record(r), old[:offset])
	copy(s.record(r)[offset+add:], tail)
	db.repoint(v, r)
	s.heap.free(v.ref())
	return makeSlot(v.hash(), r)
}

// repoint follows a key to a new block, and reports whether it was here.
func (db *DB) repoint(v slot, to ref) bool {
	if !db.keys.repoint(v, to) {
		return false
	}
	if rec := db.store.record(to); rec.deadline() != NoDeadline {
		db.timers.set(rec.timer(), to)
	}
	return true
}

// spliceValue is splice within the value, and corrects the length itself.
func (db *DB) spliceValue(v slot, offset, drop, add, spare int) (slot, record) {
	if add != drop {
		v = db.splice(v, keyHeader+offset, drop, add, spare)
	}
	rec := db.store.record(v.ref())
	rec.setLengths(tagOf(rec), rec.nameLen(), rec.valueLen()+add-drop)
	return v, rec
}

// overwrite gives a key, new or not, a value of size bytes for the caller to
// fill. An existing key keeps its deadline and stamp.
func (db *DB) overwrite(v slot, key []byte, kind tag, size int, now int64) (slot, record) {
	s := db.store
	if v.ref() == 0 {
		v = db.create(v.hash(), key, kind, size, now)
		return v, s.record(v.ref())
	}
	rec := s.record(v.ref())
	s.freeValue(rec, false)
	v, rec = db.spliceValue(v, 0, rec.valueLen(), size, 0)
	rec.setKind(kind)
	s.touch(rec, now)
	return v, rec
}

// roomToOverwrite makes room for overwrite, and for extra bytes that the new
// value holds outside its record. It does not evict the key, nor source.
func (db *DB) roomToOverwrite(v slot, key []byte, size int, extra int64, source ref) error {
	s := db.store
	if !s.limited() {
		return nil
	}
	if v.ref() == 0 {
		whole := int64(blockSize(keyHeader+size+len(key))) + extra
		return s.makeRoom(whole, whole, spared{source})
	}
	whole := int64(s.blockFor(v.ref(), size-s.record(v.ref()).valueLen(), 0)) + extra
	return s.makeRoom(whole-s.footprint(v.ref()), whole, spared{v.ref(), source})
}

// roomToGrow makes room for a key's record to grow by delta bytes.
func (db *DB) roomToGrow(v slot, delta, spare int) error {
	s := db.store
	if !s.limited() {
		return nil
	}
	whole := int64(s.blockFor(v.ref(), delta, spare))
	return s.makeRoom(whole-s.footprint(v.ref()), whole, spared{v.ref()})
}

// footprint returns the bytes of a key's record and of the table behind it.
func (s *Store) footprint(r ref) int64 {
	bytes := int64(s.heap.capacity(r))
	if rec := s.record(r); rec.large() {
		bytes += s.tables.of(rec).footprint()
	}
	return bytes
}

func (db *DB) setStamp(v slot, stamp Stamp) slot {
	rec := db.store.record(v.ref())
	kind, size := rec.kind(), 0
	if stamp != (Stamp{}) {
		kind, size = kind|tagStamped, stampSize
	}
	if size != rec.stampLen() {
		v = db.splice(v, rec.stampOffset(), rec.stampLen(), size, 0)
		rec = db.store.record(v.ref())
		rec.setLengths(kind, rec.nameLen(), rec.valueLen())
	}
	if size > 0 {
		le.PutUint64(rec[rec.stampOffset():], uint64(stamp.Born))
		le.PutUint64(rec[rec.stampOffset()+8:], uint64(stamp.Window))
	}
	return v
}
