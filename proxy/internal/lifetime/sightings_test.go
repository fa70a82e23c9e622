package lifetime

import (
	"strconv"
	"testing"
)

func TestWhichWritesCarryTheBirthThatWasRead(t *testing.T) {
	const born = 7
	key := []byte("k")
	for _, c := range []struct {
		name, command string
		between       func(*Sightings)
		later, want   int64
	}{
		{name: "a save", command: "SETEX k 5 v", want: born},
		{name: "a script", command: "EVAL script 1 k", want: born},
		{name: "at the last moment", command: "SET k v", later: SaveWithin - 1, want: born},
		{name: "much later", command: "SET k v", later: SaveWithin},
		{name: "a deliberate creation", command: "SET k v NX"},
		{name: "after a miss", command: "SET k v", between: func(s *Sightings) { s.Forget(0, key) }},
		{name: "after a miss in another database", command: "SET k v", want: born, between: func(s *Sightings) { s.Forget(1, key) }},
		{name: "after a deletion", command: "SET k v", between: func(s *Sightings) { s.Before(Intent{Op: Delete}, 0, key, 0) }},
		{name: "after a save", command: "SET k v", want: born, between: func(s *Sightings) { s.Wrote(0, key, born, 0) }},
		{name: "after a write to a new life", command: "SET k v", between: func(s *Sightings) { s.Wrote(0, key, born+1, 0) }},
	} {
		for _, ending := range []bool{false, true} {
			var s Sightings
			if s.Saw(0, key, Birth{At: born, Ending: ending}, 0); ending {
				s.Saw(0, []byte("other"), Birth{At: 9}, 0)
			}
			if c.between != nil {
				c.between(&s)
			}
			if got := s.Before(classify(t, fixed, c.command, false)[0], 0, key, c.later); got != c.want {
				t.Errorf("%s, ending %v: got the birth %d, want %d", c.name, ending, got, c.want)
			}
		}
	}
}

func TestSightingsAreBoundedAndKeepTheLatest(t *testing.T) {
	var s Sightings
	const reads = 10 * maxNotes
	for i := range int64(reads) {
		s.Saw(0, strconv.AppendInt(nil, i, 10), Birth{At: 1, Ending: true}, i)
	}
	if len(s.births.kept) > maxNotes {
		t.Errorf("%d sightings are kept", len(s.births.kept))
	}
	if s.Born(0, []byte(strconv.Itoa(reads-maxNotes/4)), reads) == 0 {
		t.Error("a recent sighting was dropped")
	}
}
