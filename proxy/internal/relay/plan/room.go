package plan

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
)

// The plan for a command of very many keys can be several times its size. It is built in one
// piece of memory, without the copies and the garbage of growing step by step:
//
//	lead  gap  before  gap  after
//
// Each part starts at its place. Putting them together moves them only towards the start.

// sampleKeys is how many keys of a command show how much room the others need.
const sampleKeys = 1024

// gap holds MULTI or EXEC, and the calls' texts.
var gap = (maxTexts + 1) * record.TextSize

func (b *Builder) presize() {
	p, whole := b.plan, func(n int) int { return n * len(b.subjects) / sampleKeys * 21 / 20 }
	lead, before, after := whole(len(p.Wire)), whole(len(b.before.Wire)), whole(len(b.after.Wire))
	b.room = make([]byte, lead+gap+before+len(b.cmd.Raw)+gap+after)
	place := func(batch *Batch, at, size int) {
		batch.Wire, batch.Steps = append(b.room[at:at:at+size], batch.Wire...), slices.Grow(batch.Steps, whole(len(batch.Steps)))
	}
	place(&p.Batch, 0, lead)
	place(&b.before, lead+gap, before)
	place(&b.after, len(b.room)-after, after)
	p.Updates, p.keys = slices.Grow(p.Updates, whole(len(p.Updates))), slices.Grow(p.keys, whole(len(p.keys)))
	b.placed = [...]int{lead, before, after}
}

// openRoom lets the plan grow over its parts, unless one has outgrown its place.
func (b *Builder) openRoom(frame int) {
	p := b.plan
	if b.placed == [...]int{cap(p.Wire), cap(b.before.Wire), cap(b.after.Wire)} && frame <= len(b.cmd.Raw) {
		p.Wire = b.room[:len(p.Wire)]
	} else {
		p.Wire = slices.Grow(p.Wire, len(b.before.Wire)+frame+len(b.after.Wire)+2*gap)
	}
}

// closeRoom keeps the next plan from being built in this one's memory.
func (b *Builder) closeRoom() { b.room, b.before.Wire, b.after.Wire = nil, nil, nil }
