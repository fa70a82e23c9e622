package commands

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const cachedRule = "s:* idle=1h slack=10m"

func awaitHit(t *testing.T, c *harness.Conn, read ...string) {
	t.Helper()
	before := c.InfoInt("tti_cache_hits")
	harness.Eventually(t, "a local answer", func() bool {
		c.Must(read...)
		return c.InfoInt("tti_cache_hits") > before
	})
}

func TestAnExpiredFieldIsNotServed(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	need(t, direct, "hpttl")
	c := connect(t, harness.ModeCache, harness.StartStandIn(t, redis.Addr, editingCommand()), cachedRule)
	direct.Must("HSET", "s:1", "user", "alice", "code", "42")
	direct.Must("HPEXPIRE", "s:1", "3000", "FIELDS", "1", "code")
	awaitHit(t, c, "HGETALL", "s:1")
	time.Sleep(time.Duration(direct.Must("HPTTL", "s:1", "FIELDS", "1", "code").Elems[0].Int+1) * time.Millisecond)
	c.Want("[user alice]", "HGETALL", "s:1")
}

func TestHashesAreCachedAsHPTTLAllows(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		reply  string
		cached bool
		asked  int64 // at most
	}{
		"lacking": {"-ERR unknown command 'HPTTL'\r\n", true, 1},
		"lasting": {"*1\r\n:-1\r\n", true, 20},
		"ending":  {"*1\r\n:0\r\n", false, 21},
		"denied":  {"-NOPERM no right to run 'hpttl'\r\n", false, 3},
	} {
		var asked atomic.Int64
		c := connect(t, harness.ModeCache, harness.StartStandIn(t, harness.StartRedis(t).Addr, func(e harness.Exchange) string {
			if e.Is("hpttl") {
				asked.Add(1)
				return test.reply
			}
			return e.Reply.Raw
		}), cachedRule)
		c.Must("HSET", "s:1", "f", "v")
		for range 20 {
			c.Want("v", "HGET", "s:1", "f")
		}
		if hits := c.InfoInt("tti_cache_hits"); (hits > 0) != test.cached || asked.Load() > test.asked {
			t.Errorf("%s: %d hits, and %d times HPTTL", name, hits, asked.Load())
		}
	}
}
