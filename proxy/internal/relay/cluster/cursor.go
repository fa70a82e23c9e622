package cluster

import "hash/maphash"

// ErrUnknownCursor is the error for a cursor that Cursors does not know.
const ErrUnknownCursor = "ERR ttiproxy: this SCAN cursor is no longer known; start again from 0"

const (
	// Where it fits, a client's cursor has the index of a primary in its low bits and that
	// node's own cursor above them, so that any proxy can go on with it.
	cursorNodeBits = 10
	// Otherwise it has this bit, and stands for a remembered Place.
	remembered = 1 << 63
	// At least this many of the latest places are remembered, and at most twice as many.
	keptPlaces = 1 << 14
)

// A Place is how far a SCAN has got.
type Place struct {
	Primary int
	Cursor  uint64 // that node's own
}

// Cursors turns places into clients' cursors and back. The zero value is ready.
type Cursors struct {
	seed          maphash.Seed // so that another process's cursor is unknown, not mistaken
	recent, older map[uint64]Place
}

// Place returns where a client's cursor is among that many primaries.
func (c *Cursors) Place(cursor uint64, primaries int) (place Place, known bool) {
	switch {
	case primaries == 1:
		return Place{0, cursor}, true
	case cursor&remembered == 0:
		place, known = Place{int(cursor & (1<<cursorNodeBits - 1)), cursor >> cursorNodeBits}, true
	default:
		if place, known = c.recent[cursor]; !known {
			place, known = c.older[cursor]
		}
	}
	place.Primary = min(place.Primary, primaries-1)
	return place, known
}

// Next returns the client's cursor for the one that a primary has given.
func (c *Cursors) Next(primary int, own uint64, primaries int) uint64 {
	given := Place{primary, own}
	if given.Cursor == 0 {
		given.Primary = (given.Primary + 1) % primaries
	}
	switch {
	case primaries == 1:
		return given.Cursor
	case given.Cursor < remembered>>cursorNodeBits && given.Primary < 1<<cursorNodeBits:
		return given.Cursor<<cursorNodeBits | uint64(given.Primary)
	case c.recent == nil:
		c.seed, c.recent = maphash.MakeSeed(), make(map[uint64]Place)
	case len(c.recent) == keptPlaces:
		c.older, c.recent = c.recent, make(map[uint64]Place)
	}
	cursor := maphash.Comparable(c.seed, given) | remembered
	c.recent[cursor] = given
	return cursor
}
