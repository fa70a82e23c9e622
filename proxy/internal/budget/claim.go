package budget

import (
	"slices"
	"time"
)

// Tiny claims pass all others. Small ones wait behind large ones, but not for each other's turn to grow.
const tiny, small = 64 << 10, 1 << 20

// A Need is the room that the rest of one request or reply takes.
type Need struct {
	Size    int
	Growing bool // it may turn out to need more
	Reply   bool
}

type standing uint8

const (
	unclaimed standing = iota
	waiting
	granted
	refused
)

// A Claim is one connection's place in the budget. The zero value holds nothing.
type Claim struct {
	// Wake is called when it is worth asking again.
	Wake func()

	need     Need
	standing standing
	charged  int
	received int           // since movedAt
	movedAt  time.Duration // when it began to wait, was granted, or last filled
	polls    bool          // it waits for a turn
}

// Held reports whether the claim needs a Release.
func (c *Claim) Held() bool { return c.standing != unclaimed }

// Refused reports whether it will get no room, or has lost what it had.
func (c *Claim) Refused() bool { return c.standing == refused }

type claims struct {
	waiting    []*Claim // the oldest first
	granted    map[*Claim]struct{}
	small      int           // among those
	smallAt    time.Duration // when the last of that kind was granted
	middlingAt time.Duration // and the last of those that was not tiny
	largeAt    time.Duration // when a large one was last granted or filled
	// grower is the only large claim that may have to ask for more. Two could each hold
	// what the other waits for.
	grower *Claim
}

// Ask claims room. Once it is Granted, that much stays charged until Keep or Release.
func (b *Budget) Ask(c *Claim, need Need) Answer {
	switch {
	case c.standing == refused:
		return Refused
	case c.standing == granted && c.charged >= min(need.Size, b.Largest()):
		return Granted
	case c.standing == waiting:
		return Waiting
	}
	b.withdraw(c)
	need.Size = min(need.Size, b.Largest())
	if c.need = need; b.admits(c, slices.ContainsFunc(b.claims.waiting, (*Claim).large)) {
		b.grant(c)
		return Granted
	}
	c.standing, c.movedAt, b.claims.waiting = waiting, b.now, append(b.claims.waiting, c)
	return Waiting
}

// Keep lowers a granted claim to n bytes, when the rest is charged otherwise.
func (b *Budget) Keep(c *Claim, n int) {
	n = min(n, c.charged)
	b.used, c.charged = b.used+n-c.charged, n
}

// Received notes n bytes that have come for a claim.
func (b *Budget) Received(c *Claim, n int) {
	if c.received += n; c.standing != granted || c.received < leastProgress {
		return
	}
	if c.received, c.movedAt = 0, b.now; c.large() {
		b.claims.largeAt = b.now
	}
	if b.turns.holder == c {
		b.turns.askedAt = b.now
	}
}

// Release ends a claim, wherever it stands.
func (b *Budget) Release(c *Claim) {
	if b.withdraw(c); b.claims.grower == c {
		b.claims.grower = nil
	}
}

func (c *Claim) large() bool { return c.need.Size > small }

func (b *Budget) withdraw(c *Claim) {
	switch cs := &b.claims; c.standing {
	case waiting:
		cs.waiting = slices.DeleteFunc(cs.waiting, func(other *Claim) bool { return other == c })
	case granted:
		if delete(cs.granted, c); !c.large() {
			cs.small--
		}
	}
	b.Keep(c, 0)
	c.standing = unclaimed
}

// admits reports whether c can have its room now. behind says that a large claim is waiting ahead of it.
func (b *Budget) admits(c *Claim, behind bool) bool {
	cs, after := &b.claims, b.used+c.need.Size
	switch {
	case c == cs.grower: // what it holds is counted twice for a moment
		return after <= b.limit || len(cs.granted) == cs.small && (!b.strict || after <= b.limit+b.limit/2)
	case c.large() && c.need.Growing && cs.grower != nil:
		return false
	case c.need.Reply || c == b.turns.holder:
		return after <= b.overdraft()
	case c.need.Size <= tiny:
		return after <= b.limit
	case behind:
		return false
	case c.large():
		return after <= b.limit
	}
	// Many of middling size make much garbage, for which the heap needs room too.
	return after <= b.limit/4 || cs.small == 0 && after <= b.limit/2
}

// excepts reports whether c has waited so long that it passes although it is not admitted.
func (b *Budget) excepts(c *Claim) bool {
	switch waited := b.waited(c); {
	case !b.strict && waited > patience:
		return true
	case c.need.Reply:
		return waited > replyPatience && b.used <= b.overdraft()
	case c.large() || b.now-b.claims.smallAt <= trickleEvery:
		return false
	}
	return c.need.Size <= tiny || b.used <= b.limit/4*3 || b.claims.small == 0 && b.used+c.need.Size <= b.limit
}

// waited returns for how long neither c nor any claim of its kind has got anywhere.
func (b *Budget) waited(c *Claim) time.Duration {
	if c.large() {
		return b.now - max(c.movedAt, b.claims.largeAt)
	}
	return b.now - max(c.movedAt, b.claims.middlingAt)
}

func (b *Budget) grant(c *Claim) {
	b.claims.granted[c], c.standing, c.movedAt, c.received = struct{}{}, granted, b.now, 0
	b.used, c.charged = b.used+c.need.Size, c.need.Size
	cs := &b.claims
	if !c.large() {
		if cs.small, cs.smallAt = cs.small+1, b.now; c.need.Size > tiny {
			cs.middlingAt = b.now
		}
	} else if cs.largeAt = b.now; c.need.Growing && cs.grower == nil {
		cs.grower = c
	}
}

func (b *Budget) serveClaims() {
	var refusals []*Claim
	behind := false
	b.claims.waiting = slices.DeleteFunc(b.claims.waiting, func(c *Claim) bool {
		if b.admits(c, behind) || b.excepts(c) {
			b.grant(c)
			c.Wake()
			return true
		}
		if behind = behind || c.large(); b.waited(c) > patience {
			refusals = append(refusals, c)
		}
		return false
	})
	for c := range b.claims.granted {
		if len(b.claims.waiting) > 0 && b.now-c.movedAt > claimLapses {
			refusals = append(refusals, c)
		}
	}
	for _, c := range refusals {
		b.Release(c)
		c.standing = refused
		c.Wake()
	}
}
