package rules

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// In each burst, # is a number that makes the key a new one.
var burst = []string{
	"SET fixed:{#}a v", "HSET fixed:{#}b f v", "MSET fixed:{#}c v life:{#}d v", "GETSET fixed:{#}a w", "RPUSH life:{#}e v",
	"SETEX auto:{#}f 600 v", "SET auto:{#}f w", "COPY fixed:{#}b fixed:{#}g", "PERSIST fixed:{#}a", "GETEX fixed:{#}a PERSIST",
	"MULTI", "SADD fixed:{#}h v", "SET fixed:{#}i v KEEPTTL", "EXEC", "EVAL return(redis.call('SET',KEYS[1],1)) 1 fixed:{#}j",
}

func TestKilledProxyLeavesNoImmortalKey(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, []harness.Backend{harness.BackendProxy, harness.BackendCache, harness.BackendCluster}, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, commonRules...)
		rng := rand.New(rand.NewPCG(3, 4))
		var serial atomic.Int64
		for range 5 {
			var answered atomic.Int64
			var clients sync.WaitGroup
			for range 4 {
				c := harness.Connect(t, stack.Addr).Client
				clients.Go(func() { writeBursts(c, &serial, &answered) })
			}
			killAt := int64(500 + rng.IntN(1000))
			harness.Eventually(t, "writes are answered", func() bool { return answered.Load() >= killAt })
			harness.Check(t, stack.Restart())
			clients.Wait()
		}
		for _, node := range stack.Nodes {
			c := harness.Connect(t, node.Addr)
			var keys, expiring int
			stats := c.Info("db0")
			_, err := fmt.Sscanf(stats, "keys=%d,expires=%d", &keys, &expiring)
			if err != nil || keys != expiring {
				t.Errorf("Redis holds %s (%v), want a TTL on every key", stats, err)
			}
		}
	})
}

// writeBursts keeps a long pipeline in flight until the connection breaks.
func writeBursts(c *harness.Client, serial, answered *atomic.Int64) {
	const depth = 10
	for {
		var wire strings.Builder
		for range depth {
			number := strconv.FormatInt(serial.Add(1), 10)
			for _, command := range burst {
				wire.WriteString(harness.Encode(strings.Fields(strings.ReplaceAll(command, "#", number))...))
			}
		}
		if c.Write(wire.String()) != nil {
			return
		}
		for range depth * len(burst) {
			reply, err := c.Read()
			if err != nil {
				return
			}
			if !reply.IsError() {
				answered.Add(1)
			}
		}
	}
}
