package budget

import "time"

// A long transaction, or a pipeline whose client reads only when it has written all, frees
// nothing until it is whole. If all of them grew at once, none might ever be.
type turns struct {
	holder   *Claim
	askedAt  time.Duration
	stopped  bool          // the holder is waiting for room,
	since    time.Duration // since then
	waiting  []*Claim
	polledAt time.Duration
}

// Exceed asks whether the client of c may go on piling bytes up.
func (b *Budget) Exceed(c *Claim) Answer {
	t := &b.turns
	if !b.Tight() {
		return Granted
	}
	if t.holder != c && (t.holder == nil || b.now-t.askedAt > turnLapses) {
		t.holder, t.stopped = c, false
	}
	if t.holder == c {
		if t.askedAt = b.now; !t.stopped {
			t.since = b.now
		}
		switch t.stopped = b.used > b.overdraft(); {
		case !t.stopped || !b.strict && b.now-t.since > replyPatience:
			return Granted
		case b.now-t.since > patience:
			return Refused
		}
	}
	if !c.polls {
		c.polls, t.waiting = true, append(t.waiting, c)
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
