package keyspace

import "iter"

// DB is one database. Every method that takes a key first deletes it if it
// has expired. Writes count as use, and evict other keys to make room.
type DB struct {
	store  *Store
	keys   table
	timers *wheel // nil until the first deadline
	index  int
}

// locate returns the slot of a key. If the key is missing the slot's ref is
// zero, and its hash is ready for create.
func (db *DB) locate(key []byte, now int64) slot {
	hash := db.store.hasher.sum(key)
	r := db.keys.find(hash, key)
	if r != 0 && db.store.record(r).expired(now) {
		db.expire(makeSlot(hash, r))
		r = 0
	}
	return makeSlot(hash, r)
}

// locateAs is locate for a write that needs a value of one type.
func (db *DB) locateAs(want Type, key []byte, now int64) (slot, error) {
	v := db.locate(key, now)
	if v.ref() != 0 && db.store.record(v.ref()).valueType() != want {
		return 0, ErrWrongType
	}
	return v, nil
}

// remove deletes a key. If lazy, a large value is left for Maintain to free.
func (db *DB) remove(v slot, cause Cause, lazy bool) {
	s := db.store
	switch cause {
	case Deleted:
		s.stats.DeletedKeys++
	case Expired:
		s.stats.ExpiredKeys++
	case Evicted:
		s.stats.EvictedKeys++
	}
	if cause != Deleted && s.onRemove != nil {
		s.onRemove(db.index, s.record(v.ref()).name(), cause)
	}
	db.discard(v, lazy)
}

// discard is remove for a key that is being replaced, which nobody is told of.
func (db *DB) discard(v slot, lazy bool) {
	db.setDeadline(v.ref(), NoDeadline)
	db.keys.remove(v)
	db.store.freeKey(v.ref(), lazy)
}

func (db *DB) expire(v slot) { db.remove(v, Expired, db.store.cfg.LazyFreeExpire) }

// forget empties the database without freeing anything.
func (db *DB) forget() { db.keys, db.timers = table{heap: &db.store.heap}, nil }

// Lookup finds a key as a read does: it is Find with Touch and Count.
func (db *DB) Lookup(key []byte) (Entry, bool) { return db.Find(key, Touch|Count) }

// Peek finds a key and leaves no trace.
func (db *DB) Peek(key []byte) (Entry, bool) { return db.Find(key, 0) }

// Find finds a key, leaving the traces asked for.
func (db *DB) Find(key []byte, access Access) (Entry, bool) {
	s := db.store
	now := s.now()
	r := db.locate(key, now).ref()
	if r == 0 {
		if access&Count != 0 {
			s.stats.Misses++
		}
		return Entry{}, false
	}
	if access&Count != 0 {
		s.stats.Hits++
	}
	if access&Touch != 0 {
		s.touch(s.record(r), now)
	}
	return Entry{db, r}, true
}

// Len returns the number of keys, with those expired but not yet deleted.
func (db *DB) Len() int { return db.keys.len }

// Delete deletes a key and reports whether it existed.
func (db *DB) Delete(key []byte) bool { return db.delete(key, false) }

// Unlink is Delete, but leaves a large value for Maintain to free.
func (db *DB) Unlink(key []byte) bool { return db.delete(key, true) }

func (db *DB) delete(key []byte, lazy bool) bool {
	v := db.locate(key, db.store.now())
	if v.ref() != 0 {
		db.remove(v, Deleted, lazy)
	}
	return v.ref() != 0
}

// Flush empties the database at once; Maintain frees the memory.
func (db *DB) Flush() {
	s := db.store
	switch db.keys.len {
	case 0:
	case s.keyCount():
		s.Flush() // dropping the whole heap beats freeing key by key
	default:
		s.stats.DeletedKeys += int64(db.keys.len)
		keys := db.keys
		s.garbage = append(s.garbage, garbage{&keys, db.timers})
		db.forget()
	}
}

// Random returns a random key, or false if there is none.
func (db *DB) Random() (Entry, bool) {
	s := db.store
	for now := s.now(); db.keys.len > 0; {
		v := db.keys.random(&s.rng)
		if !s.record(v.ref()).expired(now) {
			return Entry{db, v.ref()}, true
		}
		db.expire(v)
	}
	return Entry{}, false
}

// All yields every key that has not expired. The loop must not call the store,
// except to read the Entry.
func (db *DB) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		now := db.store.now()
		for v := range db.keys.all {
			if !db.store.record(v.ref()).expired(now) && !yield(Entry{db, v.ref()}) {
				return
			}
		}
	}
}

// Scan visits about count keys and returns the cursor to go on from. A scan
// starts and ends at cursor 0, and visits exactly once each key that exists
// throughout. visit must not call the store, except to read the Entry.
func (db *DB) Scan(cursor uint64, count int, visit func(Entry)) uint64 {
	now := db.store.now()
	var expired []slot
	cursor = db.keys.scan(cursor, count, func(v slot) bool {
		if db.store.record(v.ref()).expired(now) {
			expired = append(expired, v)
		} else {
			visit(Entry{db, v.ref()})
		}
		return true
	})
	for _, v := range expired {
		db.expire(v)
	}
	return cursor
}
