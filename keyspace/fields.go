package keyspace

// SetField sets a field of a hash, creating the hash if need be, and reports
// whether the field is new.
func (db *DB) SetField(key, field, value []byte) (bool, error) {
	return db.setField(Hash, key, field, value)
}

// DeleteField deletes a field of a hash and reports whether it existed. The
// key goes with its last field.
func (db *DB) DeleteField(key, field []byte) (bool, error) { return db.deleteField(Hash, key, field) }

// AddMember adds to a set, creating the set if need be, and reports whether
// the member is new.
func (db *DB) AddMember(key, member []byte) (bool, error) { return db.setField(Set, key, member, nil) }

// RemoveMember removes from a set and reports whether the member was there.
// The key goes with its last member.
func (db *DB) RemoveMember(key, member []byte) (bool, error) { return db.deleteField(Set, key, member) }

// StoreSet replaces a value of any type with a set that has no deadline, as
// SUNIONSTORE does. With no members it deletes the key.
func (db *DB) StoreSet(key []byte, members [][]byte) error {
	s := db.store
	if len(members) == 0 {
		db.Delete(key)
		return nil
	}
	longest, bytes := len(key), 0
	for _, m := range members {
		longest, bytes = max(longest, len(m)), bytes+len(m)+fieldOverhead
	}
	if longest > MaxLen {
		return ErrTooLong
	}
	now := s.now()
	v := db.locate(key, now)
	if err := db.roomToOverwrite(v, key, packedHeader, int64(bytes), 0); err != nil {
		return err
	}
	v = db.emptyCollection(v, Set, key, now)
	db.setDeadline(v.ref(), NoDeadline)
	for _, m := range members {
		v = db.writeField(v, s.planField(v.ref(), m, nil), m, nil)
	}
	s.settle(v.ref(), bytes)
	return nil
}

var (
	packedKind = [...]tag{Hash: tagPackedHash, Set: tagPackedSet}
	largeKind  = [...]tag{Hash: tagLargeHash, Set: tagLargeSet}
)

func (db *DB) emptyCollection(v slot, typ Type, key []byte, now int64) slot {
	v, rec := db.overwrite(v, key, packedKind[typ], packedHeader, now)
	rec.value()[0] = 0
	return v
}

// fieldPlan says how a field will be written, so that room can be made first.
type fieldPlan struct {
	isNew        bool
	unpack       bool // the value outgrows its packed form
	offset, drop int  // in a packed value: the bytes to replace
	field        slot // in a large one
	growth       int  // bytes, roughly
}

func (s *Store) planField(r ref, name, value []byte) (plan fieldPlan) {
	rec := s.record(r)
	if rec.large() {
		plan.field = s.locateField(s.tables.of(rec), name)
		plan.isNew, plan.growth = plan.field.ref() == 0, fieldSize(name, value)
		if !plan.isNew {
			plan.growth -= s.heap.capacity(plan.field.ref())
		}
		return plan
	}
	p := packed(rec.value())
	_, plan.offset, plan.drop = p.find(name)
	delta := packedSize(name, value) - plan.drop
	plan.isNew = plan.drop == 0
	plan.unpack = len(p)+delta > maxPackedBytes || plan.isNew && p.count() == maxPackedFields
	if plan.unpack {
		plan.growth = unpackedSize(p.count(), name, value)
	} else {
		plan.growth = s.blockFor(r, delta, 0) - s.heap.capacity(r)
	}
	return plan
}

// unpackedSize estimates what a value of count fields gains by becoming a table
// with one more.
func unpackedSize(count int, name, value []byte) int {
	return tableCost + (count+minSlots)*fieldOverhead + fieldSize(name, value)
}

func (db *DB) writeField(v slot, plan fieldPlan, name, value []byte) slot {
	s := db.store
	rec := s.record(v.ref())
	switch {
	case rec.large():
		s.tables.of(rec).putField(plan.field, name, value)
	case plan.unpack:
		t := s.tableOfFields(Entry{db, v.ref()})
		t.putField(s.locateField(t, name), name, value)
		v, rec = db.spliceValue(v, 0, rec.valueLen(), tableIDSize, 0)
		rec.setKind(largeKind[rec.valueType()])
		t.attach(rec)
	default:
		v, rec = db.spliceValue(v, plan.offset, plan.drop, packedSize(name, value), 0)
		packed(rec.value()).put(plan.offset, name, value)
		if plan.isNew {
			rec.value()[0]++
		}
	}
	return v
}

func (db *DB) setField(typ Type, key, name, value []byte) (bool, error) {
	s := db.store
	if max(len(key), len(name), len(value)) > MaxLen {
		return false, ErrTooLong
	}
	now := s.now()
	v, err := db.locateAs(typ, key, now)
	if err != nil {
		return false, err
	}
	var plan fieldPlan
	if v.ref() == 0 {
		size, extra := packedHeader+packedSize(name, value), 0
		if size > maxPackedBytes {
			size, extra = tableIDSize, unpackedSize(0, name, value)
		}
		if err := db.roomToOverwrite(v, key, size, int64(extra), 0); err != nil {
			return false, err
		}
		v = db.emptyCollection(v, typ, key, now)
		plan = s.planField(v.ref(), name, value)
	} else {
		plan = s.planField(v.ref(), name, value)
		if growth := int64(plan.growth); s.limited() {
			if err := s.makeRoom(growth, s.footprint(v.ref())+growth, spared{v.ref()}); err != nil {
				return false, err
			}
		}
		s.touch(s.record(v.ref()), now)
	}
	s.settle(db.writeField(v, plan, name, value).ref(), len(name)+len(value))
	return plan.isNew, nil
}

func (db *DB) deleteField(typ Type, key, name []byte) (bool, error) {
	s := db.store
	now := s.now()
	v, err := db.locateAs(typ, key, now)
	if err != nil || v.ref() == 0 {
		return false, err
	}
	rec := s.record(v.ref())
	s.touch(rec, now)
	if rec.large() {
		t := s.tables.of(rec)
		field := s.locateField(t, name)
		if field.ref() == 0 {
			return false, nil
		}
		t.remove(field)
		t.freeField(field.ref())
	} else {
		_, offset, size := packed(rec.value()).find(name)
		if size == 0 {
			return false, nil
		}
		v, rec = db.spliceValue(v, offset, size, 0, 0)
		rec.value()[0]--
	}
	if (Entry{db, v.ref()}).Len() == 0 {
		db.remove(v, Deleted, false)
	}
	return true, nil
}
