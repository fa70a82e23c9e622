package load

import (
	"math"
	"math/bits"
	"time"
)

// precision is how many leading bits of a duration are kept, for an error under 1%.
const precision = 8

// Histogram holds any number of durations in fixed memory. The zero value is empty.
type Histogram struct {
	counts  [64 << (precision - 1)]int64
	total   int64
	longest time.Duration
}

// Add records one duration, which must not be negative.
func (h *Histogram) Add(d time.Duration) {
	shift := max(0, bits.Len64(uint64(d))-precision)
	h.counts[shift<<(precision-1)+int(d>>shift)]++
	h.total++
	h.longest = max(h.longest, d)
}

// Quantile returns the duration that a share q of all do not exceed, rounded up.
func (h *Histogram) Quantile(q float64) time.Duration {
	rank := int64(math.Ceil(q * float64(h.total)))
	for bucket, count := range h.counts[:] {
		if rank -= count; rank <= 0 {
			shift := max(0, bucket>>(precision-1)-1)
			return min(h.longest, time.Duration(bucket-shift<<(precision-1)+1)<<shift-1)
		}
	}
	return h.longest
}
