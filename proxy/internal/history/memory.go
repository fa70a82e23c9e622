// Package history remembers what this proxy has lately seen of keys: when each was last used,
// and how it ended. Redis keeps neither.
//
// Forgetting is always safe. It costs an explanation, or one sample of an idle time. All times are
// Unix milliseconds by the proxy's clock.
package history

import (
	"hash/maphash"
	"math"
)

// MaxName is the longest key that is remembered, so that a number of keys bounds the memory.
const MaxName = 512

const never = math.MaxInt64

// A Memory holds a bounded number of keys, and makes room by dropping one that has not come up
// lately. Via is what its owner needs in order to ask Redis about a key.
type Memory[Via comparable] struct {
	capacity int
	seed     maphash.Seed
	places   map[uint64]int32 // by the hash of database and name
	entries  []Entry[Via]
	hand     int // the next entry to consider for dropping

	lookAt   []int64 // for each entry; apart from them, since they are scanned
	nextLook int64   // no later than the earliest of those

	doubtedAt int64
	spare     Entry[Via] // stands for a key that cannot be remembered
}

// An Entry is what is remembered of one key. It is valid until the next call of [Memory.Enter].
type Entry[Via comparable] struct {
	// Every use touches these, so they lie together.
	life
	place  int32 // negative for the spare
	recent bool
	Via    Via

	Rehearsal Rehearsal
	hash      uint64
	db        int
	name      []byte
}

// A Rehearsal is what a dry run must know in order to count a key as often as a rule would act on it.
type Rehearsal struct {
	QuietUntil int64 // no renewal would be due before then
	Corrected  bool  // its TTL would already have been shortened or given
	Tombstone  int64 // it would have one until then
}

// New returns a memory for that many keys.
func New[Via comparable](capacity int) *Memory[Via] {
	return &Memory[Via]{capacity: capacity, seed: maphash.MakeSeed(), places: make(map[uint64]int32), nextLook: never}
}

// Key returns the entry's database and name.
func (e *Entry[Via]) Key() (db int, name []byte) { return e.db, e.name }

// hash stands for the key. Its seed is secret, so two keys in memory share one only by a chance that
// is too small to be worth comparing the names at each use.
func (m *Memory[Via]) hash(db int, name []byte) uint64 {
	return maphash.Bytes(m.seed, name) + uint64(db)
}

// Find returns a key's entry, or nil.
func (m *Memory[Via]) Find(db int, name []byte) *Entry[Via] {
	if len(m.entries) == 0 || len(name) > MaxName {
		return nil
	}
	if place, found := m.places[m.hash(db, name)]; found {
		return &m.entries[place]
	}
	return nil
}

// Enter returns a key's entry, which is blank if the key was not remembered.
func (m *Memory[Via]) Enter(db int, name []byte) *Entry[Via] {
	if m.capacity == 0 || len(name) > MaxName {
		m.spare = Entry[Via]{place: -1}
		return &m.spare
	}
	hash := m.hash(db, name)
	if place, found := m.places[hash]; found {
		m.entries[place].recent = true
		return &m.entries[place]
	}
	place := m.makeRoom()
	e := &m.entries[place]
	m.places[hash], m.lookAt[place] = place, never
	*e = Entry[Via]{hash: hash, db: db, name: append(e.name[:0], name...), place: place}
	return e
}

func (m *Memory[Via]) makeRoom() int32 {
	if len(m.entries) < m.capacity {
		m.entries, m.lookAt = append(m.entries, Entry[Via]{}), append(m.lookAt, never)
		return int32(len(m.entries) - 1)
	}
	for {
		e := &m.entries[m.hand]
		if m.hand = (m.hand + 1) % len(m.entries); !e.recent {
			delete(m.places, e.hash)
			return e.place
		}
		e.recent = false
	}
}

func (m *Memory[Via]) schedule(e *Entry[Via], at int64) {
	if e.place >= 0 {
		m.lookAt[e.place], m.nextLook = at, min(m.nextLook, at)
	}
}

// NextLook returns a time before which [Memory.Due] has nothing to give.
func (m *Memory[Via]) NextLook() int64 { return m.nextLook }

// Due gives look at most that many of the keys that Redis should now be asked about. What it says
// goes to [Memory.Saw].
func (m *Memory[Via]) Due(now int64, most int, look func(*Entry[Via])) {
	if now < m.nextLook {
		return
	}
	m.nextLook = never
	for place, at := range m.lookAt {
		if at > now || most == 0 {
			m.nextLook = min(m.nextLook, at)
			continue
		}
		m.lookAt[place] = never
		most--
		look(&m.entries[place])
	}
}
