package lifetime

import (
	"strconv"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

var anyWindow = &ttipolicy.Rule{Mode: ttipolicy.Auto}

func TestHowLongTheBirthThatWasReadIsKept(t *testing.T) {
	const born = 7
	key, brief := []byte("k"), &ttipolicy.Rule{Mode: ttipolicy.Fixed, Idle: time.Second}
	nothing := func(*Sightings) {}
	for _, c := range []struct {
		name        string
		rule        *ttipolicy.Rule
		between     func(*Sightings)
		later, want int64
	}{
		{"at the last moment", anyWindow, nothing, SaveWithin - 1, born},
		{"much later", anyWindow, nothing, SaveWithin, 0},
		{"within the window", brief, nothing, 999, born},
		{"after the window", brief, nothing, 1000, 0},
		{"after a miss", anyWindow, func(s *Sightings) { s.Forget(0, key) }, 0, 0},
		{"after a miss in another database", anyWindow, func(s *Sightings) { s.Forget(1, key) }, 0, born},
		{"after a save", anyWindow, func(s *Sightings) { s.Wrote(0, key, born, 0) }, 0, born},
		{"after a write to a new life", anyWindow, func(s *Sightings) { s.Wrote(0, key, born+1, 0) }, 0, 0},
	} {
		for _, ending := range []bool{false, true} {
			var s Sightings
			if s.Saw(c.rule, 0, key, Birth{At: born, Ending: ending}, 0); ending {
				s.Saw(c.rule, 0, []byte("other"), Birth{At: 9}, 0)
			}
			if c.between(&s); s.Born(0, key, c.later) != c.want {
				t.Errorf("%s, ending %v: got the birth %d, want %d", c.name, ending, s.Born(0, key, c.later), c.want)
			}
		}
	}
}

func TestSightingsAreBoundedAndKeepTheLatest(t *testing.T) {
	var s Sightings
	const reads = 10 * maxNotes
	for i := range int64(reads) {
		s.Saw(anyWindow, 0, strconv.AppendInt(nil, i, 10), Birth{At: 1, Ending: true}, i)
	}
	if len(s.births.kept) > maxNotes {
		t.Errorf("%d sightings are kept", len(s.births.kept))
	}
	if s.Born(0, []byte(strconv.Itoa(reads-maxNotes/4)), reads) == 0 {
		t.Error("a recent sighting was dropped")
	}
}
