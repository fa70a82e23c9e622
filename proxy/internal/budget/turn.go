package budget

import "time"

// A long transaction, or a pipeline whose client reads only when it has written all, frees
// nothing until it is whole. If all of them grew at once, none might ever be.
type turns struct {
	holder    *Claim
	askedAt   time.Duration
	overdraws bool // the holder may, as the budget is not strict and waiting has not helped
	waiting   []*Claim
	polledAt  time.Duration
}

// Exceed asks whether the client of c may go on piling bytes up.
func (b *Budget) Exceed(c *Claim) Answer {
	t := &b.turns
	if !b.Tight() {
		return Granted
	}
	if t.holder == nil || t.holder == c || b.now-t.askedAt > turnLapses {
		t.overdraws = t.overdraws && t.holder == c || !b.strict && b.stuckFor() > replyPatience
		if t.holder, t.askedAt = c, b.now; t.overdraws || !b.Full() {
			return Granted
		}
	}
	if !c.polls {
		c.polls, t.waiting = true, append(t.waiting, c)
	}
	if t.holder == c && b.stuckFor() > patience {
		return Refused
	}
	return Waiting
}

// EndTurn says that the client of c has nothing more to pile up.
func (b *Budget) EndTurn(c *Claim) {
	if t := &b.turns; t.holder == c {
		t.holder, t.polledAt = nil, b.now-pollEvery
	}
}

func (b *Budget) pollTurns() {
	t := &b.turns
	if b.now-t.polledAt < pollEvery {
		return
	}
	waiting := t.waiting
	t.waiting, t.polledAt = nil, b.now
	for _, c := range waiting {
		c.polls = false
		c.Wake()
	}
}
