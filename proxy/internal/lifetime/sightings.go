package lifetime

import (
	"hash/maphash"
	"maps"
)

const (
	// SaveWithin is how many ms after a read its client's write is taken for a save of what
	// it read.
	SaveWithin = 5 * 60_000
	// maxSightings bounds one connection's memory.
	maxSightings = 4096
)

// A Birth is the creation of a key that has a max-life. The zero value is unknown.
type Birth struct {
	At     int64 // in Unix milliseconds, by the clock of whoever stores the key
	Ending bool  // its max-life may pass before a reader saves it
}

// Sightings are the births of the keys that one connection has lately read. A store reads a
// login and saves it when the request is done. If max-life passes in between, the save would
// create the key anew, so it carries the birth that was read, and ends at once.
//
// Only keys near their end are worth keeping, and the latest, since a reload can bring any
// end near. The zero value is empty. Its times are milliseconds that never step.
type Sightings struct {
	latest sighting
	ending map[uint64]sighting
}

type sighting struct {
	id           uint64
	born, lapses int64
}

var seed = maphash.MakeSeed()

func idOf(db int, key []byte) uint64 { return maphash.Bytes(seed, key) + uint64(db) }

// Saw notes a read that found the key.
func (s *Sightings) Saw(db int, key []byte, birth Birth, now int64) {
	s.latest = sighting{idOf(db, key), birth.At, now + SaveWithin}
	if !birth.Ending {
		delete(s.ending, s.latest.id)
		return
	}
	if s.ending == nil {
		s.ending = make(map[uint64]sighting)
	}
	if len(s.ending) >= maxSightings {
		s.thin(now)
	}
	s.ending[s.latest.id] = s.latest
}

// thin drops those that have lapsed, and then the oldest until a quarter of the room is free.
func (s *Sightings) thin(now int64) {
	for age := int64(SaveWithin); len(s.ending) > maxSightings*3/4; age /= 2 {
		maps.DeleteFunc(s.ending, func(_ uint64, seen sighting) bool { return seen.lapses-SaveWithin <= now-age })
	}
}

// Forget is for a key that the client has deleted, or has found missing.
func (s *Sightings) Forget(db int, key []byte) {
	if s.latest.born == 0 && len(s.ending) == 0 {
		return
	}
	id := idOf(db, key)
	if delete(s.ending, id); s.latest.id == id {
		s.latest = sighting{}
	}
}

// Wrote notes the birth that a write has left the key with. If it is another, what was read
// no longer matters.
func (s *Sightings) Wrote(db int, key []byte, born, now int64) {
	if s.Born(db, key, now) != born {
		s.Forget(db, key)
	}
}

// Born returns the birth of the key as the client read it, or 0.
func (s *Sightings) Born(db int, key []byte, now int64) int64 {
	if s.latest.born == 0 && len(s.ending) == 0 {
		return 0
	}
	seen := s.latest
	if id := idOf(db, key); id != seen.id {
		seen = s.ending[id]
	}
	if now >= seen.lapses {
		return 0
	}
	return seen.born
}

// Before returns the birth that a call must hand on if it creates the key after its max-life,
// or 0. A client that ends the key, or creates it only if absent, means to begin anew.
func (s *Sightings) Before(i Intent, db int, key []byte, now int64) int64 {
	switch {
	case i.Ends():
		s.Forget(db, key)
	case i.Writes() && !i.Condition.Creates():
		return s.Born(db, key, now)
	}
	return 0
}
