package plan

// This file makes plans of other plans, or of their parts.

// TakeWrites makes p answer for the keys that other writes.
func (p *Plan) TakeWrites(other *Plan) {
	for i := range other.Updates {
		if u := &other.Updates[i]; u.Wrote {
			p.noteWrite(other.keyOf(u))
		}
	}
	p.Traits |= other.Traits & (Sweeps | Scripted | Publishes | Listens)
}

// Carry moves the commands of queued into p, which is empty, to be sent inside the
// client's MULTI. queued keeps its steps, for the elements of EXEC's reply.
func (p *Plan) Carry(queued *Plan) {
	p.Wire, queued.Wire, queued.long = queued.Wire, nil, Batch{}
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
		if p.Set(Scripted, next.Updates[i].Wrote); next.Updates[i].Renews {
			next.Updates[i].Stats.Renewals++
		}
		if len(p.Updates) == 0 { // somewhere to count failures
			p.addUpdate(&Key{Stats: next.Updates[i].Stats}, KeyUpdate{})
		}
	}
	if len(p.Updates) > 0 {
		p.Updates[0].ByAnswer = false
	}
	for _, st := range next.Steps {
		st.Update = NoUpdate
		p.Steps = append(p.Steps, st)
	}
	p.Counted, p.Trusted = nil, p.Trusted[:0]
	p.Set(Scripted, next.Is(Scripted))
}

// Abandon leaves p only the client's command, to be sent again elsewhere. rest, which
// is empty, takes p's place on the connection, and cares only for the renewals.
func (p *Plan) Abandon(rest *Plan) {
	rest.Updates, p.Updates = p.Updates, rest.Updates
	rest.keys = append(rest.keys, p.keys...)
	rest.Traits, p.Traits = rest.Traits|p.Traits&Tentative, p.Traits&^Tentative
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

// RepeatRenewals adds the renewals that are these steps of other, in ascending order, and
// in their long form.
func (p *Plan) RepeatRenewals(other *Plan, steps []int) {
	i := -1
	for st, frame := range other.Frames() {
		if i++; len(steps) > 0 && steps[0] == i {
			u := &other.Updates[st.Update]
			again := Step{Role: Renewal, Form: st.Form, Update: p.addUpdate(other.keyOf(u), KeyUpdate{Renews: u.Renews, Sees: u.Sees, Belated: true})}
			p.addLong(frame, again)
			steps = steps[1:]
		}
	}
}
