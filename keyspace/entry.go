package keyspace

import (
	"iter"
	"time"
)

// Entry is a view of one key. The zero Entry, which a failed lookup returns,
// reads as an empty value of type [None]; it must not be changed.
//
// The methods for fields serve hashes and sets alike: a set's members are
// fields with empty values. A string has no fields.
type Entry struct {
	db  *DB
	ref ref
}

// noRecord is what the zero Entry reads.
var noRecord = make(record, keyHeader)

func (e Entry) record() record {
	if e.ref == 0 {
		return noRecord
	}
	return e.db.store.record(e.ref)
}

// Key returns the key's name.
func (e Entry) Key() []byte { return e.record().name() }

// Type returns the type of the value.
func (e Entry) Type() Type { return e.record().valueType() }

// Value returns a string's bytes, and nil for other types.
func (e Entry) Value() []byte {
	if rec := e.record(); rec.kind() == tagString {
		return rec.value()
	}
	return nil
}

// Len returns a string's length, or the number of fields or members.
func (e Entry) Len() int {
	switch rec := e.record(); {
	case rec.packed():
		return packed(rec.value()).count()
	case rec.large():
		return e.db.store.tables.of(rec).len
	default:
		return rec.valueLen()
	}
}

// Deadline returns the key's deadline, or [NoDeadline].
func (e Entry) Deadline() int64 { return e.record().deadline() }

// ExpireAt sets the deadline and reports true. As with Redis's PEXPIREAT, a
// time that is not in the future (zero too) deletes the key instead: the
// result is then false, and the key's views end.
func (e Entry) ExpireAt(deadline int64) bool {
	s := e.db.store
	if deadline <= s.now() {
		e.db.remove(s.slotOf(e.ref), Deleted, s.cfg.LazyFreeExpire)
		return false
	}
	e.db.setDeadline(e.ref, deadline)
	return true
}

// Persist removes the deadline and reports whether there was one.
func (e Entry) Persist() bool {
	if e.Deadline() == NoDeadline {
		return false
	}
	e.db.setDeadline(e.ref, NoDeadline)
	return true
}

// Stamp returns the key's stamp, if it has one.
func (e Entry) Stamp() (Stamp, bool) {
	rec := e.record()
	return rec.stamp(), rec.stampLen() > 0
}

// Touch counts as one use of the key.
func (e Entry) Touch() {
	if e.ref != 0 {
		e.db.store.touch(e.record(), e.db.store.now())
	}
}

// Idle returns the time since the key's last use.
func (e Entry) Idle() time.Duration {
	if e.ref == 0 {
		return 0
	}
	s := e.db.store
	return time.Duration(max(s.now()-s.lastUse(e.record().usage()), 0)) * time.Millisecond
}

// Frequency returns the logarithmic counter of use, 0 to 255. It grows only
// under an LFU policy.
func (e Entry) Frequency() int {
	if e.ref == 0 {
		return 0
	}
	return e.db.store.frequency(e.record().usage(), e.db.store.now())
}

// MemoryUsage returns the bytes that the key, its value and its share of the
// indexes take.
func (e Entry) MemoryUsage() int64 {
	if e.ref == 0 {
		return 0
	}
	bytes := e.db.store.footprint(e.ref) + slotCost
	if e.Deadline() != NoDeadline {
		bytes += (chunkSize + chunkCost) / chunkSlots
	}
	return bytes
}

// Compact reports whether a hash or set is still packed in insertion order.
func (e Entry) Compact() bool { return e.record().packed() }

// Field returns the value of a field.
func (e Entry) Field(name []byte) ([]byte, bool) {
	switch rec := e.record(); {
	case rec.packed():
		value, _, size := packed(rec.value()).find(name)
		return value, size > 0
	case rec.large():
		s := e.db.store
		if r := s.locateField(s.tables.of(rec), name).ref(); r != 0 {
			return s.record(r).value(), true
		}
	}
	return nil, false
}

// Has reports whether a field or member exists.
func (e Entry) Has(name []byte) bool {
	_, ok := e.Field(name)
	return ok
}

// Fields yields every field with its value.
func (e Entry) Fields() iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) { e.scanFields(0, e.Len(), yield) }
}

// RandomField returns a random field and its value, or nils if there is none.
func (e Entry) RandomField() (name, value []byte) {
	switch rec := e.record(); {
	case rec.packed():
		p, offset := packed(rec.value()), packedHeader
		for range e.db.store.below(uint64(p.count())) + 1 {
			name, value, offset = p.at(offset)
		}
	case rec.large():
		s := e.db.store
		field := s.record(s.tables.of(rec).random(&s.rng).ref())
		name, value = field.name(), field.value()
	}
	return name, value
}

// ScanFields is [DB.Scan] for fields. A compact value is visited whole.
func (e Entry) ScanFields(cursor uint64, count int, visit func(name, value []byte)) uint64 {
	return e.scanFields(cursor, count, func(name, value []byte) bool {
		visit(name, value)
		return true
	})
}

func (e Entry) scanFields(cursor uint64, count int, yield func(name, value []byte) bool) uint64 {
	switch rec := e.record(); {
	case rec.packed():
		packed(rec.value()).all(yield)
	case rec.large():
		s := e.db.store
		return s.tables.of(rec).scan(cursor, count, func(v slot) bool {
			field := s.record(v.ref())
			return yield(field.name(), field.value())
		})
	}
	return 0
}
