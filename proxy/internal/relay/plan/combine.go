package plan

import "github.com/ttiproxy/ttiproxy/proxy/internal/record"

// This file makes plans of other plans, or of their parts.

// TakeWrites makes p answer for the keys that other writes.
func (p *Plan) TakeWrites(other *Plan) {
	for i := range other.Updates {
		if u := &other.Updates[i]; u.Wrote {
			p.addUpdate(other.KeyOf(u), KeyUpdate{DB: u.DB, Stats: u.Stats, Wrote: true})
		}
	}
	p.Traits |= other.Traits & (Sweeps | Scripted | Publishes | Listens)
}

// Carry moves the commands of queued into p, which is empty, to be sent inside the
// client's MULTI. queued keeps its steps, for the elements of EXEC's reply.
func (p *Plan) Carry(queued *Plan) {
	p.Wire, queued.Wire = queued.Wire, p.Wire
	for _, st := range queued.Steps {
		if st.Role == Answer {
			p.expect(Answer)
		} else {
			p.expect(Injected)
		}
	}
	p.TakeWrites(queued)
}

// AddQueued adds the commands of a transaction that was kept back until its EXEC.
func (p *Plan) AddQueued(queued *Plan) {
	p.Wire = append(p.Wire, queued.Wire...)
	for range queued.Steps {
		p.Steps = append(p.Steps, Step{Role: Ignored, Queued: true, Update: NoUpdate})
	}
}

// Absorb adds the steps of a plan whose commands are being sent straight after p's.
// Its renewals will not be remembered.
func (p *Plan) Absorb(next *Plan) {
	for i := range next.Updates {
		p.Set(Scripted, next.Updates[i].Wrote)
		if len(p.Updates) == 0 { // somewhere to count failures
			p.addUpdate(nil, KeyUpdate{Stats: next.Updates[i].Stats})
		}
	}
	if len(p.Updates) > 0 {
		p.Updates[0].ByAnswer = false
	}
	for _, st := range next.Steps {
		st.Update = NoUpdate
		p.Steps = append(p.Steps, st)
	}
	p.Counted = nil
	p.Set(Scripted, next.Is(Scripted))
}

// Abandon leaves p only the client's command, to be sent again elsewhere. rest, which
// is empty, takes p's place on the connection, and cares only for the renewals.
func (p *Plan) Abandon(rest *Plan) {
	rest.Updates, p.Updates = p.Updates, rest.Updates
	rest.keys, p.keys = p.keys, rest.keys
	var command Batch
	for st, frame := range p.Frames() {
		if st.Role == Answer {
			command.Add(frame, Answer)
		}
		if st.Role != Renewal {
			st.Role = Ignored
		}
		rest.addStep(frame, st)
	}
	p.Batch = command
}

// RepeatRenewals adds the renewals that are these steps of other, in ascending order. Each
// carries the text of its script, if it has one.
func (p *Plan) RepeatRenewals(other *Plan, steps []int) {
	i := -1
	for st, frame := range other.Frames() {
		if i++; len(steps) > 0 && steps[0] == i {
			u := &other.Updates[st.Update]
			p.Wire, steps = record.AppendWhole(p.Wire, frame), steps[1:]
			p.expectRenewal(&p.Batch, &Key{DB: u.DB, Name: other.KeyOf(u), Stats: u.Stats}, 0, false)
		}
	}
}

// RenewFirst puts a renewal of k in the place of a cache fill's Look.
func (p *Plan) RenewFirst(k *Key) {
	looked := p.Batch
	p.Batch = Batch{}
	p.Renew(k)
	for st, frame := range looked.Frames() {
		if st.Role == Answer || st.Role == CopyTTL {
			p.Add(frame, st.Role)
		}
	}
}
