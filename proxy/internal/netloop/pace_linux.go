package netloop

import "time"

const (
	// gatherFor is a sleep, to which the kernel adds up to 50 µs of timer slack.
	gatherFor = 30 * time.Microsecond
	// A crowd is this many connections that each send under smallInput bytes within one
	// millisecond. Clients that pipeline make large batches by themselves.
	crowd      = 12
	smallInput = 256
	// A batch of this many events shows that the loop is behind, and must not sleep.
	largeBatch = 32
)

// A pace decides when to let events gather, as a network card coalesces interrupts.
//
// A loop that answers each wake-up at once sends Redis a few commands per write, and
// most of Redis's time and ours then goes to system calls and wake-ups. A brief sleep
// makes the batches larger. A few clients, who would only feel it as latency, never
// make a crowd.
type pace struct {
	period           int64 // the present millisecond, counted from 1
	active, previous int   // connections in this period and in the one before
	batch            int   // events in the last wake-up
}

// count notes an event on a connection, which keeps seenAt for it.
func (p *pace) count(seenAt *int64, size int) {
	if *seenAt != p.period && size < smallInput {
		*seenAt = p.period
		p.active++
	}
}

func (p *pace) shouldGather(now time.Duration) bool {
	if period := now.Milliseconds() + 1; period != p.period {
		if p.previous = p.active; period > p.period+1 {
			p.previous = 0
		}
		p.period, p.active = period, 0
	}
	return max(p.active, p.previous) >= crowd && p.batch < largeBatch
}
