package differential

import (
	"bufio"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// comparer follows one connection's replies. It demands equal bytes, except where
// two Redis servers would not agree with each other either.
type comparer struct {
	t       *testing.T
	backend harness.Backend
	queued  []command
}

func (p pair) comparer(t *testing.T) *comparer {
	return &comparer{t: t, backend: p.Backend}
}

// reworded reports whether the replies differ only in the words of the proxy's own errors.
func (c *comparer) reworded(got, want harness.Reply) bool {
	switch {
	case len(want.Elems) > 0 && sameHeader(got, want):
		return slices.EqualFunc(got.Elems, want.Elems, c.sameBytes)
	case c.backend == harness.BackendStandalone:
		return got.IsError() && got.Code() == want.Code()
	}
	return harness.Reworded(c.t, got, want)
}

// sameBytes demands equal bytes of Redis 7.0, and allows other versions their wording.
func (c *comparer) sameBytes(got, want harness.Reply) bool {
	return got.Raw == want.Raw || !harness.Has(c.t, harness.Redis70) && c.reworded(got, want)
}

func (c *comparer) same(cmd command, got, want harness.Reply) bool {
	switch {
	case want.Raw == "+QUEUED\r\n":
		c.queued = append(c.queued, cmd)
	case cmd.name() == "EXEC" || cmd.name() == "DISCARD":
		queued := c.queued
		c.queued = nil
		if len(want.Elems) > 0 && sameHeader(got, want) {
			for i, inner := range queued {
				if !c.sameResult(inner, got.Elems[i], want.Elems[i]) {
					return false
				}
			}
			return true
		}
	}
	return c.sameResult(cmd, got, want)
}

func (c *comparer) sameResult(cmd command, got, want harness.Reply) bool {
	if c.sameBytes(got, want) {
		return true
	}
	ownOrder := c.backend == harness.BackendStandalone
	switch cmd.name() {
	case "TTL", "EXPIRETIME":
		return sameTime(got, want, int64(harness.Patience.Seconds()))
	case "PTTL", "PEXPIRETIME":
		return sameTime(got, want, harness.Patience.Milliseconds())
	case "KEYS":
		return sameInAnyOrder(got, want, 1)
	case "HGETALL":
		return ownOrder && sameInAnyOrder(got, want, 2)
	case "HKEYS", "HVALS", "HRANDFIELD", "SMEMBERS", "SINTER", "SUNION", "SDIFF", "SPOP", "SRANDMEMBER":
		return ownOrder && sameInAnyOrder(got, want, 1)
	}
	return false
}

// sameTime allows for the two servers having run the commands at different moments.
func sameTime(got, want harness.Reply, tolerance int64) bool {
	return got.Kind == ':' && got.Int > 0 && want.Int > 0 && max(got.Int-want.Int, want.Int-got.Int) <= tolerance
}

func sameHeader(got, want harness.Reply) bool {
	return got.Kind == want.Kind && got.Elems != nil && len(got.Elems) == len(want.Elems)
}

func sameInAnyOrder(got, want harness.Reply, width int) bool {
	sorted := func(r harness.Reply) []string {
		var groups []string
		for group := range slices.Chunk(r.Elems, width) {
			var raw strings.Builder
			for _, e := range group {
				raw.WriteString(e.Raw)
			}
			groups = append(groups, raw.String())
		}
		slices.Sort(groups)
		return groups
	}
	return sameHeader(got, want) && slices.Equal(sorted(got), sorted(want))
}

// sameSession compares all that two connections received, reply by reply.
func (c *comparer) sameSession(got, want string) bool {
	gotReplies, gotWhole := splitReplies(got)
	wantReplies, wantWhole := splitReplies(want)
	return gotWhole && wantWhole && slices.EqualFunc(gotReplies, wantReplies, c.sameBytes)
}

func splitReplies(output string) (replies []harness.Reply, whole bool) {
	for in := bufio.NewReader(strings.NewReader(output)); output != ""; {
		reply, err := harness.ReadReply(in)
		if err != nil {
			return nil, false
		}
		replies, output = append(replies, reply), output[len(reply.Raw):]
	}
	return replies, true
}
