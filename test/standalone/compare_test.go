package standalone

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// servers is a Redis and a standalone ttiproxy with the same settings.
type servers struct{ redis, ours string }

func start(t *testing.T, settings ...string) servers {
	t.Helper()
	return servers{harness.StartRedis(t, settings...).Addr, harness.StartProxy(t, settings...).Addr}
}

// A pair is one connection to each server.
type pair struct{ redis, ours *harness.Conn }

func (s servers) connect(t *testing.T) pair {
	t.Helper()
	return pair{harness.Connect(t, s.redis), harness.Connect(t, s.ours)}
}

func (p pair) do(args ...string) (want, got harness.Reply) {
	p.redis.Send(args...)
	p.ours.Send(args...)
	return p.redis.Read(), p.ours.Read()
}

func (p pair) must(args ...string) {
	p.redis.Must(args...)
	p.ours.Must(args...)
}

// agree reports whether two replies to a command are the same bytes, but for what
// Redis leaves open: order, chance, the passing of time and the size of a key.
func agree(args []string, want, got harness.Reply) bool {
	if want.Raw == got.Raw {
		return true
	}
	if want.Kind != got.Kind || want.IsError() || want.Null || got.Null {
		return false
	}
	patience := harness.Patience.Milliseconds()
	switch strings.ToUpper(args[0]) {
	case "KEYS", "HKEYS", "HVALS", "SMEMBERS", "SINTER", "SUNION", "SDIFF", "PUBSUB":
		return sameItems(want, got, 1)
	case "HGETALL", "CONFIG":
		return sameItems(want, got, 2)
	case "SCAN", "SSCAN", "HSCAN":
		width := map[bool]int{false: 1, true: 2}[strings.EqualFold(args[0], "HSCAN")]
		return want.Elems[0].Raw == got.Elems[0].Raw && sameItems(want.Elems[1], got.Elems[1], width)
	case "RANDOMKEY", "SPOP", "SRANDMEMBER", "HRANDFIELD": // TestRandomElements checks what they pick
		return slices.EqualFunc(want.Elems, got.Elems, func(a, b harness.Reply) bool { return a.Kind == b.Kind })
	case "TTL", "EXPIRETIME":
		return near(want.Int, got.Int, patience/1000)
	case "PTTL", "PEXPIRETIME":
		return near(want.Int, got.Int, patience)
	case "OBJECT": // in Redis, keys that hold the same small integer share one idle time
		return near(0, got.Int, patience/1000)
	case "MEMORY":
		return got.Int > 0
	case "HELLO":
		const id = 7
		return len(got.Elems) == len(want.Elems) && slices.Equal(
			slices.Delete(got.Strings(), id, id+1)[4:], slices.Delete(want.Strings(), id, id+1)[4:])
	}
	return false
}

func near(a, b, tolerance int64) bool { return a >= 0 && b >= 0 && max(a-b, b-a) <= tolerance }

// sameItems compares aggregates whose items, of width elements each, come in any order.
func sameItems(a, b harness.Reply, width int) bool {
	items := func(r harness.Reply) (all []string) {
		for item := range slices.Chunk(r.Strings(), width) {
			all = append(all, fmt.Sprintf("%q", item))
		}
		slices.Sort(all)
		return all
	}
	return a.Kind == b.Kind && slices.Equal(items(a), items(b))
}

// untilMark returns all that comes before the reply to a PING. It works while a
// client is subscribed, and tells that nothing more is on its way.
func untilMark(c *harness.Conn) (replies []harness.Reply) {
	const mark = "end-of-step"
	c.Send("PING", mark)
	for {
		r := c.Read()
		if strings.Contains(r.Raw, mark) {
			return replies
		}
		replies = append(replies, r)
	}
}
