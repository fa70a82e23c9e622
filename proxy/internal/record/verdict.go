package record

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// The script's replies other than a Verdict's array.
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
	Birth    lifetime.Birth
}

// ParseVerdict reads a reply that is no error. That is a number, or an array of FreshFor and
// Wrote, and under max-life of the birth and the milliseconds that are left of it.
func ParseVerdict(reply resp.Reply) Verdict {
	n, run, ok := reply.Elements()
	if !ok {
		code, _ := reply.Int()
		return Verdict{Missing: code == missingKey, Damaged: code == damagedRecord}
	}
	var numbers [4]int64
	for i := range min(n, len(numbers)) {
		reply, run = resp.Cut(run)
		numbers[i], _ = reply.Int()
	}
	v := Verdict{FreshFor: numbers[0], Wrote: numbers[1] == 1}
	if born, left := numbers[2], numbers[3]; born != 0 {
		v.FreshFor = min(v.FreshFor, left) // a read after the end has to learn of it
		v.Birth = lifetime.Birth{At: born, Ending: left <= v.FreshFor+lifetime.SaveWithin}
	}
	return v
}
