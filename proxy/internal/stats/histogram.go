package stats

import "time"

const day = 24 * time.Hour

// The upper bounds of the buckets.
var (
	LatencyBounds = [...]time.Duration{
		100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
		time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond,
		25 * time.Millisecond, 100 * time.Millisecond, 500 * time.Millisecond, 2500 * time.Millisecond,
	}
	IdleBounds = [...]time.Duration{
		time.Second, 5 * time.Second, 15 * time.Second, time.Minute, 2 * time.Minute, 5 * time.Minute,
		10 * time.Minute, 15 * time.Minute, 20 * time.Minute, 30 * time.Minute,
		time.Hour, 2 * time.Hour, 4 * time.Hour, 8 * time.Hour, day, 3 * day, 7 * day, 14 * day,
	}
)

// A Histogram counts lengths of time.
type Histogram struct {
	Buckets [max(len(LatencyBounds), len(IdleBounds))]uint64 // not cumulative
	Count   uint64
	Seconds float64 // their sum, which a Duration could not hold
}

func (h *Histogram) observe(bounds []time.Duration, d time.Duration) {
	h.Count++
	h.Seconds += float64(d) / float64(time.Second)
	for i, bound := range bounds {
		if d <= bound {
			h.Buckets[i]++
			return
		}
	}
}

// Latencies is a Histogram with LatencyBounds.
type Latencies struct{ Histogram }

// Observe counts one latency.
func (h *Latencies) Observe(d time.Duration) { h.observe(LatencyBounds[:], d) }

// IdleTimes is a Histogram with IdleBounds.
type IdleTimes struct{ Histogram }

// Observe counts a key that was used after being idle for d.
func (h *IdleTimes) Observe(d time.Duration) { h.observe(IdleBounds[:], d) }
