// Package budget bounds the bytes in flight for all clients together.
//
// Whoever holds bytes charges them. Up to a third of the budget nobody waits. Beyond
// that it is Tight: each client goes on one command at a time, what needs much room at once
// queues for it with a [Claim], and what must pile up to finish takes turns by [Budget.Exceed].
//
// It does no I/O. Its times are those of a monotonic clock, and are given to [Budget.Tick].
package budget

import "time"

const (
	// patience is how long one waits in vain before being refused.
	patience = 30 * time.Second
	// claimLapses is how long a claim may stay unfilled while others wait.
	claimLapses = 5 * time.Second
	// replyPatience is how long a reply waits before it may overdraw the budget. The room
	// may be held by the very requests that are behind it.
	replyPatience = time.Second
	// trickleEvery is how often a small claim passes even without room, so that those who
	// hold the room cannot stop all others.
	trickleEvery = 100 * time.Millisecond
	// turnLapses is how long a client keeps its turn without asking.
	turnLapses = 500 * time.Millisecond
	// pollEvery is how often those who wait for a turn ask again.
	pollEvery = 20 * time.Millisecond
	// leastProgress is how many bytes count as movement.
	leastProgress = 64 << 10
)

// An Answer is what comes of asking for room.
type Answer uint8

const (
	// Granted says to go on.
	Granted Answer = iota
	// Waiting says to ask again when woken.
	Waiting
	// Refused says that there will be no room.
	Refused
)

// A Budget counts bytes against a limit.
type Budget struct {
	limit, used int
	strict      bool
	now         time.Duration

	claims claims
	turns  turns
}

// New returns a budget of limit bytes. Unless it is strict, whatever cannot fit is let
// through alone instead of being refused.
func New(limit int, strict bool) *Budget {
	return &Budget{limit: limit, strict: strict, claims: claims{granted: make(map[*Claim]struct{})}}
}

// Charge counts n more bytes, or fewer if it is negative.
func (b *Budget) Charge(n int) { b.used += n }

// Used returns the bytes that are charged.
func (b *Budget) Used() int { return b.used }

// Limit returns the size of the budget.
func (b *Budget) Limit() int { return b.limit }

// Strict reports whether the limit holds for one request or reply too.
func (b *Budget) Strict() bool { return b.strict }

// Tight reports whether everyone must hold as little as they can.
func (b *Budget) Tight() bool { return b.used > b.limit/3 || len(b.claims.waiting) > 0 }

// Full reports whether there is no room at all.
func (b *Budget) Full() bool { return b.used > b.limit }

// Largest returns the most that one request or reply may take. The rest is for small ones.
func (b *Budget) Largest() int { return b.limit / 10 * 9 }

// Fits reports whether something of that size could ever have room.
func (b *Budget) Fits(size int) bool { return !b.strict || size <= b.Largest() }

// Tick wakes whoever may go on. It returns how soon it must be called again, or 0.
func (b *Budget) Tick(now time.Duration) time.Duration {
	if b.now = now; len(b.claims.waiting)+len(b.turns.waiting) == 0 {
		return 0
	}
	b.serveClaims()
	b.pollTurns()
	return pollEvery
}

// overdraft is how far those may go who free room by finishing: replies, and whoever has the turn.
func (b *Budget) overdraft() int { return b.limit + b.limit/8 }
