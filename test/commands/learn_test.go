package commands

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestKeysThatOnlyASpecificationShowsSlide(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	need(t, direct, "sintercard")
	c := connect(t, harness.ModeProxy, harness.StartStandIn(t, redis.Addr, editingCommand("sintercard", "slatercard")), fixedRule)
	direct.Must("SADD", "s:1", "a")
	c.Do("SLATERCARD", "1", "s:1") // a read's renewal does not depend on its reply
	wantTTL(t, direct, "s:1", 100)
}

func TestTheUpstreamsArityCounts(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	c := connect(t, harness.ModeProxy, harness.StartStandIn(t, redis.Addr, editingCommand("\nstrlen\r\n:2", "\nstrlen\r\n:-2")), fixedRule)
	direct.Must("SET", "s:1", "v")
	c.Do("STRLEN", "s:1", "LATER")
	wantTTL(t, direct, "s:1", 100)
}

func TestCappingNeedsNoEval(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--user", "app", "on", ">p", "~*", "+@all", "-eval")
	direct := harness.Connect(t, redis.Addr)
	need(t, direct, "pexpiretime")
	for _, lines := range []string{"EXPIRE s:1 5000 GT", "SET s:1 v EX 5000 EX 5000", "WATCH s:1;GETSET s:1 w"} {
		c := connect(t, harness.ModeProxy, "redis://app:p@"+redis.Addr, fixedRule)
		direct.Must("SET", "s:1", "v", "EX", "50")
		for line := range strings.SplitSeq(lines, ";") {
			c.Must(strings.Fields(line)...)
		}
		wantTTL(t, direct, "s:1", 100)
	}
}

func TestCommandIsAskedAgainAfterLoading(t *testing.T) {
	t.Parallel()
	var asked atomic.Int64
	c := connect(t, harness.ModeProxy, harness.StartStandIn(t, harness.StartRedis(t).Addr, func(e harness.Exchange) string {
		if e.Is("command") && asked.Add(1) == 1 {
			return "-LOADING Redis is loading the dataset in memory\r\n"
		}
		return e.Reply.Raw
	}), fixedRule)
	c.Must("EXPIREAT", "s:1", "9000000000")
	time.Sleep(1100 * time.Millisecond) // the least gap between two questions is a second
	if c.Must("EXPIREAT", "s:1", "9000000000"); asked.Load() != 2 {
		t.Errorf("COMMAND was asked %d times, want 2", asked.Load())
	}
}

func TestIncrexStatesATTL(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	need(t, direct, "increx")
	c := connect(t, harness.ModeProxy, redis.Addr, fixedRule, "a:* idle=auto slack=0", "m:* idle=100s slack=0 max-life=1h")
	for line, want := range map[string]int64{
		"s:1 EX 50": 50, "s:2 ENX EX 5000 BYINT 2": 100, "s:3 PERSIST": 100, "s:4": 100, "s:5 EXAT 9000000000": 100,
		"m:1 BYINT 2 EX 50": 50, "m:2 EX 5000": 100, "m:3 PERSIST": 100, "a:1 PX 500000 ENX": 500,
	} {
		words := strings.Fields("INCREX " + line)
		c.Must(words...)
		wantTTL(t, direct, words[1], want)
	}
	c.Must("INCREX", "a:1", "EX", "900")
	c.Must("INCREX", "a:1", "EX", "50", "UBOUND", "0") // out of bounds, so only a use
	c.Must("GET", "a:1")
	wantTTL(t, direct, "a:1", 900)
	c.Want("-ERR", "INCREX", "s:1", "PERSIST", "ENX")
}
