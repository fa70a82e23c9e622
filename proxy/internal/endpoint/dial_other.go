//go:build !linux

package endpoint

import "time"

// limitUnacknowledged does nothing: only Linux has TCP_USER_TIMEOUT.
func limitUnacknowledged(uintptr, time.Duration) {}
