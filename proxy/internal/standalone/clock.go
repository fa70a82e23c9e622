package standalone

import (
	"math"
	"time"
)

// Deadlines are kept by Env.Now, which never steps, so that setting the system's
// clock changes no TTL. Clients state and read absolute times by the wall clock,
// so those are shifted by however far it has stepped since the start.
type wallClock struct {
	measure func() time.Duration
	shift   int64 // milliseconds
}

// leastStep tells a step from the noise of reading two clocks. Ignoring the noise
// lets PEXPIRETIME return exactly what PEXPIREAT was given.
const leastStep = 100 // milliseconds

func systemClockShift() func() time.Duration {
	start := time.Now()
	return func() time.Duration {
		now := time.Now()
		return now.Round(0).Sub(start.Round(0)) - now.Sub(start)
	}
}

func (w *wallClock) ahead() int64 {
	if shift := w.measure().Milliseconds(); max(shift-w.shift, w.shift-shift) >= leastStep {
		w.shift = shift
	}
	return w.shift
}

// toSteady turns a client's Unix time into a deadline.
func (w *wallClock) toSteady(unix int64) int64 { return shifted(unix, -w.ahead()) }

// toWall turns a deadline into a Unix time for a client.
func (w *wallClock) toWall(deadline int64) int64 { return shifted(deadline, w.ahead()) }

// shifted stays positive, since the store gives zero and less other meanings.
func shifted(t, by int64) int64 {
	sum, ok := add(max(t, 1), by)
	if !ok {
		return math.MaxInt64
	}
	return max(sum, 1)
}
