package keyspace

import "cmp"

// SetStamp sets a key's stamp and reports whether the key exists. The zero
// Stamp removes it. It does not count as use and never fails for memory, but
// it is a write: views end.
func (db *DB) SetStamp(key []byte, stamp Stamp) bool {
	v := db.locate(key, db.store.now())
	if v.ref() == 0 {
		return false
	}
	db.store.settle(db.setStamp(v, stamp).ref(), stampSize)
	return true
}

// Rename gives src's value, deadline and stamp to dst, and deletes src. If dst
// exists it is replaced, keeping its stamp only if src has none; without
// replace the result is false instead. A missing src is [ErrNoKey].
func (db *DB) Rename(src, dst []byte, replace bool) (bool, error) {
	s := db.store
	if len(dst) > MaxLen {
		return false, ErrTooLong
	}
	now := s.now()
	from := db.locate(src, now)
	if from.ref() == 0 {
		return false, ErrNoKey
	}
	to, rec := db.locate(dst, now), s.record(from.ref())
	if to == from || to.ref() != 0 && !replace {
		return replace, nil
	}
	stamp := rec.stamp()
	if to.ref() != 0 {
		stamp = cmp.Or(stamp, s.record(to.ref()).stamp())
		db.discard(to, false)
	}
	from = db.splice(from, keyHeader+rec.valueLen(), len(src), len(dst), 0)
	rec = s.record(from.ref())
	rec.setLengths(tagOf(rec), len(dst), rec.valueLen())
	copy(rec.name(), dst)
	s.touch(rec, now)
	to = makeSlot(to.hash(), from.ref())
	db.keys.remove(from)
	db.keys.insert(to)
	s.settle(db.setStamp(to, stamp).ref(), len(dst))
	return true, nil
}

// Move moves a key, with its deadline and stamp, to another database of the
// same store. It reports false if the key is missing here or exists there.
func (db *DB) Move(key []byte, to *DB) bool {
	s := db.store
	now := s.now()
	v := db.locate(key, now)
	if v.ref() == 0 || to.locate(key, now).ref() != 0 {
		return false
	}
	rec := s.record(v.ref())
	deadline := rec.deadline()
	db.setDeadline(v.ref(), NoDeadline)
	db.keys.remove(v)
	to.keys.insert(v)
	to.setDeadline(v.ref(), deadline)
	s.touch(rec, now)
	s.settle(v.ref(), 0)
	return true
}

// Copy copies src's value and deadline to dst in a database of the same store.
// It reports false if src is missing, is dst itself, or dst exists and
// replace is false. A replaced dst keeps its own stamp.
func (db *DB) Copy(src []byte, to *DB, dst []byte, replace bool) (bool, error) {
	s := db.store
	if len(dst) > MaxLen {
		return false, ErrTooLong
	}
	now := s.now()
	from := db.locate(src, now).ref()
	if from == 0 {
		return false, nil
	}
	v := to.locate(dst, now)
	if v.ref() == from || v.ref() != 0 && !replace {
		return false, nil
	}
	source, size := s.record(from), s.footprint(from)
	if s.tooLarge(2 * size) { // both must fit at once
		return false, ErrOOM
	}
	extra := size - int64(s.heap.capacity(from))
	if err := to.roomToOverwrite(v, dst, source.valueLen(), extra, from); err != nil {
		return false, err
	}
	s.touch(source, now)
	v, rec := to.overwrite(v, dst, source.kind(), source.valueLen(), now)
	if source.large() {
		s.tableOfFields(Entry{db, from}).attach(rec)
	} else {
		copy(rec.value(), source.value())
	}
	to.setDeadline(v.ref(), source.deadline())
	s.settle(v.ref(), int(size))
	return true, nil
}
