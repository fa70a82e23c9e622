package endpoint

import (
	"math"
	"time"

	"golang.org/x/sys/unix"
)

// limitUnacknowledged makes the kernel give up on a peer that has acknowledged
// nothing for that long. Keep-alive alone is silent while data is in flight.
func limitUnacknowledged(fd uintptr, limit time.Duration) {
	// Some sandboxed kernels lack the option; replies have their own timeout.
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(min(limit.Milliseconds(), math.MaxInt32)))
}
