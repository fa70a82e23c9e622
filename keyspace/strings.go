package keyspace

// Set stores a string, replacing a value of any type. deadline is a time,
// [NoDeadline] or [KeepDeadline].
func (db *DB) Set(key, value []byte, deadline int64) error {
	if len(key) > MaxLen || len(value) > MaxLen {
		return ErrTooLong
	}
	now := db.store.now()
	v := db.locate(key, now)
	if err := db.roomToOverwrite(v, key, len(value), 0, 0); err != nil {
		return err
	}
	v, rec := db.overwrite(v, key, tagString, len(value), now)
	copy(rec.value(), value)
	if deadline != KeepDeadline {
		db.setDeadline(v.ref(), deadline)
	}
	db.store.settle(v.ref(), len(key)+len(value))
	return nil
}

// Append adds to the end of a string, creating it if need be, and returns the
// new length.
func (db *DB) Append(key, tail []byte) (int, error) {
	now := db.store.now()
	v, err := db.locateAs(String, key, now)
	if err != nil {
		return 0, err
	}
	return db.writeAt(v, key, Entry{db, v.ref()}.Len(), tail, now)
}

// SetRange overwrites a string from offset (not negative), creating it and
// padding it with zeros if need be, and returns the new length. Empty data
// changes nothing.
func (db *DB) SetRange(key []byte, offset int, data []byte) (int, error) {
	now := db.store.now()
	v, err := db.locateAs(String, key, now)
	if err != nil {
		return 0, err
	}
	if len(data) == 0 {
		return Entry{db, v.ref()}.Len(), nil
	}
	return db.writeAt(v, key, offset, data, now)
}

func (db *DB) writeAt(v slot, key []byte, offset int, data []byte, now int64) (int, error) {
	s := db.store
	if len(key) > MaxLen || offset < 0 || offset > MaxLen-len(data) {
		return 0, ErrTooLong
	}
	old := Entry{db, v.ref()}.Len()
	size := max(old, offset+len(data))
	var rec record
	if v.ref() == 0 {
		if err := db.roomToOverwrite(v, key, size, 0, 0); err != nil {
			return 0, err
		}
		v, rec = db.overwrite(v, key, tagString, size, now)
	} else {
		// Growing geometrically keeps appends linear, but is not worth an eviction.
		spare := size / 4
		if s.cfg.MaxMemory > 0 {
			spare = int(min(int64(spare), max(s.cfg.MaxMemory-s.heap.used-int64(size-old), 0)/2))
		}
		if err := db.roomToGrow(v, size-old, spare); err != nil {
			return 0, err
		}
		v, rec = db.spliceValue(v, old, 0, size-old, spare)
		s.touch(rec, now)
	}
	clear(rec.value()[old:max(old, offset)])
	copy(rec.value()[offset:], data)
	s.settle(v.ref(), size-old)
	return size, nil
}
