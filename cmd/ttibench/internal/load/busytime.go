package load

import (
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// busyTime returns for how long, while work ran, the Redis at addr was finding keys.
//
// With --cluster, redis-benchmark runs threads and notices that they are done only at
// its next 250 ms tick, which would understate the rate of a short run.
func busyTime(addr string, work func()) (time.Duration, error) {
	const interval = 5 * time.Millisecond
	c, err := harness.Dial(addr)
	if err != nil {
		return 0, err
	}
	defer c.Close()
	hits := func() (string, error) {
		reply, err := c.Do("INFO", "stats")
		count, _ := reply.Field("keyspace_hits")
		return count, err
	}
	previous, err := hits()
	if err != nil {
		return 0, err
	}

	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	defer func() { <-done }()
	var first, last time.Time
	for {
		select {
		case <-done:
			return max(interval, last.Sub(first)), nil
		case <-time.After(interval):
		}
		current, err := hits()
		if err != nil {
			return 0, err
		}
		if current != previous {
			previous, last = current, time.Now()
			if first.IsZero() {
				first = last
			}
		}
	}
}
