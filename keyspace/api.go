package keyspace

import (
	"iter"
	"time"
)

const unbuilt = "keyspace: the engine is not built yet"

// Store is a set of [Databases] databases under one memory limit.
type Store struct{}

// New returns an empty store, which holds no memory until the first write.
// Numbers in cfg that are out of range become the nearest valid ones.
func New(cfg Config, opts Options) *Store { panic(unbuilt) }

// Close deletes every key and gives all memory back to the system.
func (s *Store) Close() { panic(unbuilt) }

// Config returns the settings in force.
func (s *Store) Config() Config { panic(unbuilt) }

// Configure changes the settings. If MaxMemory is now exceeded, Maintain
// evicts the excess.
func (s *Store) Configure(cfg Config) { panic(unbuilt) }

// DB returns database i, for 0 <= i < [Databases]. The pointer may be kept.
func (s *Store) DB(i int) *DB { panic(unbuilt) }

// SwapDB exchanges the contents of two databases.
func (s *Store) SwapDB(i, j int) { panic(unbuilt) }

// Flush empties every database at once; Maintain returns the memory.
func (s *Store) Flush() { panic(unbuilt) }

// Stats returns the gauges and counters.
func (s *Store) Stats() Stats { panic(unbuilt) }

// ResetStats zeroes the counters and restarts the peak.
func (s *Store) ResetStats() { panic(unbuilt) }

// Maintain does at most about a millisecond of background work, and returns
// how long the caller may wait before the next call: at most 1/Hz, and zero
// for as soon as waiting clients were served. An early call costs little.
func (s *Store) Maintain() time.Duration { panic(unbuilt) }

// Begin makes several writes all-or-nothing with respect to memory, as MSET
// or a long HSET needs. It makes room for that many items (keys, fields or
// members) of that many bytes in all, or returns [ErrOOM]. After a nil
// result, and until [Store.End], no write evicts or returns ErrOOM. A single
// write needs no Begin.
func (s *Store) Begin(items, bytes int) error { panic(unbuilt) }

// End closes a successful [Store.Begin].
func (s *Store) End() { panic(unbuilt) }

// DB is one database. Every method that takes a key first deletes it if it
// has expired. Writes count as use, and evict other keys to make room.
type DB struct{}

// Lookup finds a key as a read does: it is Find with Touch and Count.
func (db *DB) Lookup(key []byte) (Entry, bool) { panic(unbuilt) }

// Peek finds a key and leaves no trace.
func (db *DB) Peek(key []byte) (Entry, bool) { panic(unbuilt) }

// Find finds a key, leaving the traces asked for.
func (db *DB) Find(key []byte, access Access) (Entry, bool) { panic(unbuilt) }

// Len returns the number of keys, with those expired but not yet deleted.
func (db *DB) Len() int { panic(unbuilt) }

// Deadlines returns how many keys have a deadline, and an estimate of their
// mean time left in milliseconds.
func (db *DB) Deadlines() (keys int, meanTTL int64) { panic(unbuilt) }

// Delete deletes a key and reports whether it existed.
func (db *DB) Delete(key []byte) bool { panic(unbuilt) }

// Unlink is Delete, but leaves a large value for Maintain to free.
func (db *DB) Unlink(key []byte) bool { panic(unbuilt) }

// Flush empties the database at once; Maintain frees the memory.
func (db *DB) Flush() { panic(unbuilt) }

// SetStamp sets a key's stamp and reports whether the key exists. The zero
// Stamp removes it. It does not count as use and never fails for memory, but
// it is a write: views end.
func (db *DB) SetStamp(key []byte, stamp Stamp) bool { panic(unbuilt) }

// Rename gives src's value, deadline and stamp to dst, and deletes src. If dst
// exists it is replaced, keeping its stamp only if src has none; without
// replace the result is false instead. A missing src is [ErrNoKey].
func (db *DB) Rename(src, dst []byte, replace bool) (bool, error) { panic(unbuilt) }

// Move moves a key, with its deadline and stamp, to another database of the
// same store. It reports false if the key is missing here or exists there.
func (db *DB) Move(key []byte, to *DB) bool { panic(unbuilt) }

// Copy copies src's value and deadline to dst in a database of the same store.
// It reports false if src is missing, is dst itself, or dst exists and
// replace is false. A replaced dst keeps its own stamp.
func (db *DB) Copy(src []byte, to *DB, dst []byte, replace bool) (bool, error) { panic(unbuilt) }

// Random returns a random key, or false if there is none.
func (db *DB) Random() (Entry, bool) { panic(unbuilt) }

// All yields every key that has not expired. The loop must not call the store,
// except to read the Entry.
func (db *DB) All() iter.Seq[Entry] { panic(unbuilt) }

// Scan visits about count keys and returns the cursor to go on from. A scan
// starts and ends at cursor 0, and visits exactly once each key that exists
// throughout. visit must not call the store, except to read the Entry.
func (db *DB) Scan(cursor uint64, count int, visit func(Entry)) uint64 { panic(unbuilt) }

// Set stores a string, replacing a value of any type. deadline is a time,
// [NoDeadline] or [KeepDeadline].
func (db *DB) Set(key, value []byte, deadline int64) error { panic(unbuilt) }

// Append adds to the end of a string, creating it if need be, and returns the
// new length.
func (db *DB) Append(key, tail []byte) (int, error) { panic(unbuilt) }

// SetRange overwrites a string from offset (not negative), creating it and
// padding it with zeros if need be, and returns the new length. Empty data
// changes nothing.
func (db *DB) SetRange(key []byte, offset int, data []byte) (int, error) { panic(unbuilt) }

// SetField sets a field of a hash, creating the hash if need be, and reports
// whether the field is new.
func (db *DB) SetField(key, field, value []byte) (bool, error) { panic(unbuilt) }

// DeleteField deletes a field of a hash and reports whether it existed. The
// key goes with its last field.
func (db *DB) DeleteField(key, field []byte) (bool, error) { panic(unbuilt) }

// AddMember adds to a set, creating the set if need be, and reports whether
// the member is new.
func (db *DB) AddMember(key, member []byte) (bool, error) { panic(unbuilt) }

// RemoveMember removes from a set and reports whether the member was there.
// The key goes with its last member.
func (db *DB) RemoveMember(key, member []byte) (bool, error) { panic(unbuilt) }

// StoreSet replaces a value of any type with a set that has no deadline, as
// SUNIONSTORE does. With no members it deletes the key.
func (db *DB) StoreSet(key []byte, members [][]byte) error { panic(unbuilt) }

// Entry is a view of one key. The zero Entry, which a failed lookup returns,
// reads as an empty value of type [None]; it must not be changed.
//
// The methods for fields serve hashes and sets alike: a set's members are
// fields with empty values. A string has no fields.
type Entry struct{}

// Key returns the key's name.
func (e Entry) Key() []byte { panic(unbuilt) }

// Type returns the type of the value.
func (e Entry) Type() Type { panic(unbuilt) }

// Value returns a string's bytes, and nil for other types.
func (e Entry) Value() []byte { panic(unbuilt) }

// Len returns a string's length, or the number of fields or members.
func (e Entry) Len() int { panic(unbuilt) }

// Deadline returns the key's deadline, or [NoDeadline].
func (e Entry) Deadline() int64 { panic(unbuilt) }

// ExpireAt sets the deadline and reports true. As with Redis's PEXPIREAT, a
// time that is not in the future (zero too) deletes the key instead: the
// result is then false, and the key's views end.
func (e Entry) ExpireAt(deadline int64) bool { panic(unbuilt) }

// Persist removes the deadline and reports whether there was one.
func (e Entry) Persist() bool { panic(unbuilt) }

// Stamp returns the key's stamp, if it has one.
func (e Entry) Stamp() (Stamp, bool) { panic(unbuilt) }

// Touch counts as one use of the key.
func (e Entry) Touch() { panic(unbuilt) }

// Idle returns the time since the key's last use.
func (e Entry) Idle() time.Duration { panic(unbuilt) }

// Frequency returns the logarithmic counter of use, 0 to 255. It grows only
// under an LFU policy.
func (e Entry) Frequency() int { panic(unbuilt) }

// MemoryUsage returns the bytes that the key, its value and its share of the
// indexes take.
func (e Entry) MemoryUsage() int64 { panic(unbuilt) }

// Compact reports whether a hash or set is still packed in insertion order.
func (e Entry) Compact() bool { panic(unbuilt) }

// Field returns the value of a field.
func (e Entry) Field(name []byte) ([]byte, bool) { panic(unbuilt) }

// Has reports whether a field or member exists.
func (e Entry) Has(name []byte) bool { panic(unbuilt) }

// Fields yields every field with its value.
func (e Entry) Fields() iter.Seq2[[]byte, []byte] { panic(unbuilt) }

// RandomField returns a random field and its value, or nils if there is none.
func (e Entry) RandomField() (name, value []byte) { panic(unbuilt) }

// ScanFields is [DB.Scan] for fields. A compact value is visited whole.
func (e Entry) ScanFields(cursor uint64, count int, visit func(name, value []byte)) uint64 {
	panic(unbuilt)
}
