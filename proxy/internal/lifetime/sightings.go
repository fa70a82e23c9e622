package lifetime

import (
	"cmp"
	"hash/maphash"
	"maps"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	// SaveWithin is how many ms after a read its client's write is taken for a save of what
	// it read.
	SaveWithin = 5 * 60_000
	// maxNotes bounds one connection's memory.
	maxNotes = 4096
)

// A Birth is the creation of a key that has a max-life. The zero value is unknown.
type Birth struct {
	At     int64 // in Unix milliseconds, by the clock of whoever stores the key
	Ending bool  // its max-life may pass before a reader saves it
}

// A LatestRead is what a connection's latest read of a key found in its [Marker].
type LatestRead struct {
	Known bool
	Ended int64
}

// Sightings are what one connection has lately read. A store reads a login and saves it when
// the request is done. If the login is ended in between, the save would create it anew.
//
// Of the births, only those near their end are worth keeping, and the latest, since a reload can
// bring any end near. The zero value is empty. Its times are milliseconds that never step.
type Sightings struct{ births, ends notes }

// Saw notes a read that found a key with a max-life. A write that comes more than a fixed
// window later is no save of that: the key could as well have idled out.
func (s *Sightings) Saw(rule *ttipolicy.Rule, db int, key []byte, birth Birth, now int64) {
	within := min(SaveWithin, cmp.Or(rule.Idle.Milliseconds(), SaveWithin))
	s.births.put(note{id: idOf(db, key), value: birth.At, at: now, lapses: now + within, kept: birth.Ending})
}

// Read notes a read under a rule with reuse=on, whatever it found.
func (s *Sightings) Read(rule *ttipolicy.Rule, db int, key []byte, ended, now int64) {
	s.ends.put(note{id: idOf(db, key), value: ended, at: now, lapses: now + max(SaveWithin, rule.Tombstone.Milliseconds()), kept: true})
}

// LatestRead returns what the latest of those found.
func (s *Sightings) LatestRead(db int, key []byte, now int64) (read LatestRead) {
	read.Ended, read.Known = s.ends.get(db, key, now)
	return read
}

// Forget is for a key that the client has deleted, or has found missing.
func (s *Sightings) Forget(db int, key []byte) { s.births.drop(db, key) }

// Wrote notes the birth that a write has left the key with. If it is another, what was read
// no longer matters.
func (s *Sightings) Wrote(db int, key []byte, born, now int64) {
	if s.Born(db, key, now) != born {
		s.Forget(db, key)
	}
}

// Born returns the birth of the key as the client read it, or 0.
func (s *Sightings) Born(db int, key []byte, now int64) int64 {
	born, _ := s.births.get(db, key, now)
	return born
}

// notes hold a number for each of some keys. Most connections need only the latest.
type notes struct {
	latest note
	kept   map[uint64]note
}

type note struct {
	id                uint64
	value, at, lapses int64
	kept              bool // once it is no longer the latest
}

var seed = maphash.MakeSeed()

func idOf(db int, key []byte) uint64 { return maphash.Bytes(seed, key) + uint64(db) }

func (n *notes) put(next note) {
	if delete(n.kept, next.id); n.latest.kept && n.latest.id != next.id {
		if n.kept == nil {
			n.kept = make(map[uint64]note)
		}
		n.kept[n.latest.id] = n.latest
	}
	if n.latest = next; len(n.kept) < maxNotes {
		return
	}
	for age := int64(SaveWithin); len(n.kept) > maxNotes*3/4; age /= 2 { // the oldest go first
		maps.DeleteFunc(n.kept, func(_ uint64, old note) bool { return old.at <= next.at-age })
	}
}

func (n *notes) empty() bool { return n.latest.lapses == 0 && len(n.kept) == 0 }

func (n *notes) get(db int, key []byte, now int64) (value int64, ok bool) {
	if n.empty() {
		return 0, false
	}
	found := n.latest
	if id := idOf(db, key); id != found.id {
		found = n.kept[id]
	}
	if now >= found.lapses {
		return 0, false
	}
	return found.value, true
}

func (n *notes) drop(db int, key []byte) {
	if n.empty() {
		return
	}
	id := idOf(db, key)
	if delete(n.kept, id); n.latest.id == id {
		n.latest = note{}
	}
}
