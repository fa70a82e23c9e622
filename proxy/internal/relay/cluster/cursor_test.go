package cluster

import (
	"math"
	"testing"
)

func TestANodeGetsItsOwnCursorBack(t *testing.T) {
	var c Cursors
	for _, cursor := range []uint64{1, 1<<53 - 1, 1 << 53, 1 << 54, 9286422431637964944, math.MaxUint64} {
		for _, primaries := range []int{1, 2, 3, 2000} {
			want := Place{primaries - 1, cursor}
			next := c.Next(want.Primary, cursor, primaries)
			if got, known := c.Place(next, primaries); !known || got != want || next == 0 || primaries == 1 && next != cursor {
				t.Errorf("%+v became %d, and then %+v", want, next, got)
			}
		}
	}
}

func TestOnlyTheLatestLargeCursorsAreKnown(t *testing.T) {
	var c, other Cursors
	first := c.Next(1, math.MaxUint64, 2)
	other.Next(1, math.MaxUint64, 2)
	if _, known := other.Place(first, 2); known {
		t.Error("another proxy takes the cursor for its own")
	}
	for round, want := range []bool{true, false} {
		for i := range keptPlaces {
			c.Next(round, 1<<60+uint64(i), 2)
		}
		if _, known := c.Place(first, 2); known != want || len(c.recent)+len(c.older) > 2*keptPlaces {
			t.Errorf("round %d: known is %v, among %d", round, known, len(c.recent)+len(c.older))
		}
	}
}
