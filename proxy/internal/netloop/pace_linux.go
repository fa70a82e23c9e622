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

	// A crowd's rate is measured over trialPeriods, and every trialEvery-th time the other way is tried.
	trialPeriods, trialEvery = 5, 16
)

// A pace decides when to let events gather, as a network card coalesces interrupts.
//
// A loop that answers each wake-up at once sends Redis a few commands per write, and
// most of Redis's time and ours then goes to system calls and wake-ups. A brief sleep
// makes the batches larger. A few clients, who would only feel it as latency, never
// make a crowd. Where system calls are cheap the sleep costs more than it saves, so the pace
// keeps trying both ways.
type pace struct {
	period           int64 // the present millisecond, counted from 1
	active, previous int   // connections in this period and in the one before
	batch            int   // events in the last wake-up
	trial            trial
}

// count notes an event on a connection, which keeps seenAt for it.
func (p *pace) count(seenAt *int64, size int) {
	if size >= smallInput {
		return
	}
	if p.trial.events++; *seenAt != p.period {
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
		p.trial.endPeriod(p.previous >= crowd)
	}
	return max(p.active, p.previous) >= crowd && p.batch < largeBatch && p.trial.gathers()
}

// A trial compares how many commands a crowd gets through with and without gathering.
type trial struct {
	periods, events int     // of the present measurement
	before          int     // the events of the last one
	round           int     // counts the measurements
	loss            float64 // the share of the rate that gathering has lately cost
}

func (t *trial) triesOther() bool { return t.round%trialEvery == 1 }

// gathers prefers that if it makes no difference, since it saves CPU.
func (t *trial) gathers() bool { return t.loss < 0.02 != t.triesOther() }

func (t *trial) endPeriod(crowded bool) {
	if !crowded { // it says nothing of either way
		t.periods, t.events = 0, 0
		return
	}
	if t.periods++; t.periods < trialPeriods {
		return
	}
	if t.triesOther() {
		gain := 2 * float64(t.events-t.before) / float64(t.events+t.before)
		if t.gathers() {
			gain = -gain
		}
		t.loss += (gain - t.loss) / 4
	}
	t.round, t.before, t.periods, t.events = t.round+1, t.events, 0, 0
}
