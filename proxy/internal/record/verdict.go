package record

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// These stand in the place of FreshFor.
const (
	missingKey    = -1
	damagedRecord = -2
)

// A Verdict is what the script says of its key.
type Verdict struct {
	Missing  bool
	Damaged  bool  // its record cannot be read
	Wrote    bool  // its deadline has moved
	FreshFor int64 // the milliseconds for which no renewal is due
	TTL      int64 // the key's now, or 0 if it has none or that was not said
	Unused   int64 // the milliseconds since its previous renewal, or negative if they are not known
	Birth    lifetime.Birth
	Ended    int64 // as its marker says
	Late     bool  // the command came after the key's end, and has not taken effect
}

// ParseVerdict reads a reply that is no error. That is an array of FreshFor, Wrote, TTL, Unused, the
// birth, the milliseconds left of max-life, Ended and Late. It may stop early, or be the first alone.
func ParseVerdict(reply resp.Reply) Verdict {
	numbers := [8]int64{3: -1}
	numbers[0], _ = reply.Int()
	n, run, _ := reply.Elements()
	for i := range min(n, len(numbers)) {
		reply, run = resp.Cut(run)
		numbers[i], _ = reply.Int()
	}
	v := Verdict{
		Missing: numbers[0] == missingKey, Damaged: numbers[0] == damagedRecord, FreshFor: max(numbers[0], 0),
		Wrote: numbers[1] == 1, TTL: max(numbers[2], 0), Unused: numbers[3], Ended: numbers[6], Late: numbers[7] == 1,
	}
	if born, left := numbers[4], numbers[5]; born != 0 {
		v.FreshFor = min(v.FreshFor, left) // a read after the end has to learn of it
		v.Birth = lifetime.Birth{At: born, Ending: left <= v.FreshFor+lifetime.SaveWithin}
	}
	return v
}
