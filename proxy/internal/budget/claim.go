package budget

import (
	"slices"
	"time"
)

// Small is the most that a claim can be for and still pass larger ones that are waiting.
const Small = 1 << 20

const tiny = 64 << 10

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
	received int // since movedAt
	movedAt  time.Duration
	polls    bool // it waits for a turn
}

// Held reports whether the claim needs a Release.
func (c *Claim) Held() bool { return c.standing != unclaimed }

// Refused reports whether it will get no room, or has lost what it had.
func (c *Claim) Refused() bool { return c.standing == refused }

type claims struct {
	waiting []*Claim // the oldest first
	granted map[*Claim]struct{}
	small   int           // among those
	smallAt time.Duration // when the last of that kind was granted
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
	behind := need.Size > Small && c != b.claims.grower && slices.ContainsFunc(b.claims.waiting, (*Claim).large)
	if c.need = need; !behind && b.admits(c) {
		b.grant(c)
		return Granted
	}
	c.standing, b.claims.waiting = waiting, append(b.claims.waiting, c)
	return Waiting
}

// Keep lowers a granted claim to n bytes, when the rest is charged otherwise.
func (b *Budget) Keep(c *Claim, n int) {
	n = min(n, c.charged)
	b.used, c.charged = b.used+n-c.charged, n
}

// Received notes n bytes that have come for a claim.
func (b *Budget) Received(c *Claim, n int) {
	if c.received += n; c.standing == granted && c.received >= leastProgress {
		c.received, c.movedAt, b.movedAt = 0, b.now, b.now
	}
}

// Release ends a claim, wherever it stands.
func (b *Budget) Release(c *Claim) {
	if b.withdraw(c); b.claims.grower == c {
		b.claims.grower = nil
	}
}

func (c *Claim) large() bool { return c.need.Size > Small }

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

func (b *Budget) admits(c *Claim) bool {
	fits := b.used+c.need.Size <= b.limit
	if !c.large() { // many of middling size make much garbage, for which the heap needs room too
		return fits && (c.need.Size <= tiny || b.used+c.need.Size <= b.limit/4)
	}
	if grower := b.claims.grower; grower == c { // what it holds is counted twice for a moment
		return fits || len(b.claims.granted) == b.claims.small && (!b.strict || b.used+c.need.Size <= b.limit+b.limit/2)
	} else if grower != nil && c.need.Growing {
		return false
	}
	return fits
}

func (b *Budget) grant(c *Claim) {
	b.claims.granted[c], c.standing, c.movedAt, c.received = struct{}{}, granted, b.now, 0
	b.used, c.charged = b.used+c.need.Size, c.need.Size
	if !c.large() {
		b.claims.small, b.claims.smallAt = b.claims.small+1, b.now
	} else if c.need.Growing {
		b.claims.grower = c
	}
}

func (b *Budget) serveClaims() {
	var first *Claim // the first large one that must wait on
	b.claims.waiting = slices.DeleteFunc(b.claims.waiting, func(c *Claim) bool {
		overdraws := c.need.Reply && !b.Full() && b.stuckFor() > replyPatience
		trickles := !c.large() && b.now-b.claims.smallAt > trickleEvery
		if (first == nil || !c.large() || c == b.claims.grower) && b.admits(c) || overdraws || trickles {
			if overdraws {
				b.movedAt = b.now
			}
			b.grant(c)
			c.Wake()
			return true
		}
		if first == nil && c.large() {
			first = c
		}
		return false
	})
	if len(b.claims.waiting) == 0 {
		return
	}
	for c := range b.claims.granted {
		if b.now-c.movedAt > claimLapses {
			b.refuse(c)
		}
	}
	switch {
	case first == nil || b.stuckFor() <= patience:
	case b.strict:
		b.refuse(first)
	default:
		b.withdraw(first)
		b.grant(first)
		b.movedAt = b.now
		first.Wake()
	}
}

func (b *Budget) refuse(c *Claim) {
	if c.standing == granted { // its room comes free, so the others start to wait anew
		b.movedAt = b.now
	}
	b.Release(c)
	c.standing = refused
	c.Wake()
}
