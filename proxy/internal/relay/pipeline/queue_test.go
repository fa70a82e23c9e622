package pipeline

import (
	"iter"
	"math/rand/v2"
	"strings"
	"testing"
)

type request struct {
	Entry[request]
	name string
}

// A client is a Queue with its Sink, which logs each reply, and each release in brackets.
type client struct {
	Queue[request]
	t   *testing.T
	log string
}

func (c *client) Write(reply []byte) { c.log += string(reply) + " " }

// Release wipes the request, as its reuse would.
func (c *client) Release(r *request) {
	c.log += "(" + r.name + ") "
	*r = request{}
}

func (c *client) push(name string, weight int, holds bool) *request {
	r := &request{name: name}
	r.Request = r
	c.Push(&r.Entry, weight, holds)
	return r
}

func (c *client) send(name string) *request {
	defer c.MarkSent()
	return c.push(name, 0, false)
}

func (r *request) answer(reply string) { r.Out, r.Done = append(r.Out, reply...), true }

func (c *client) flushes(want string) {
	c.t.Helper()
	c.log = ""
	if c.Flush(c); strings.TrimSpace(c.log) != want {
		c.t.Errorf("flushed %q, want %q", c.log, want)
	}
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func names(entries iter.Seq[*Entry[request]]) (all string) {
	for e := range entries {
		all += e.Request.name
	}
	return all
}

func TestRepliesLeaveInTheOrderOfTheirCommands(t *testing.T) {
	c, random := client{t: t}, rand.New(rand.NewPCG(1, 2))
	for range 100 { // on one queue, which runs empty each time
		requests := []*request{c.send("a"), c.send("b"), c.send("c"), c.send("d")}
		c.log = ""
		for _, i := range random.Perm(len(requests)) {
			requests[i].answer(strings.ToUpper(requests[i].name))
			c.Flush(&c)
		}
		want(t, "flushed", c.log, "A (a) B (b) C (c) D (d) ")
		want(t, "empty", c.Empty() && c.First() == nil && c.Last() == nil, true)
	}
}

func TestOnlyTheFirstReplyLeavesInParts(t *testing.T) {
	c := client{t: t}
	a, b := c.send("a"), c.send("b")
	a.Out, b.Out = []byte("A1"), []byte("B1")
	c.flushes("A1")
	c.flushes("")
	a.answer("A2")
	c.flushes("A2 (a) B1")
	b.answer("")
	c.flushes("(b)")
}

func TestALateReplyWaitsForItsMutedParts(t *testing.T) {
	c, merged := client{t: t}, "too early"
	part, whole := c.send("part"), c.send("whole")
	part.Muted, whole.Done = true, true
	whole.Late = func(dst []byte) []byte { return append(dst, merged...) }
	c.flushes("")
	part.answer("PART")
	merged = "WHOLE"
	c.flushes("(part) WHOLE (whole)")
}

func TestWhatHoldsAQueue(t *testing.T) {
	c := client{t: t}
	want(t, "open when new", c.Open(), true)
	a := c.push("a", 0, false)
	want(t, "open with a request unsent", c.Open(), false)
	c.MarkSent()
	want(t, "open with it in flight", c.Open(), true)

	barrier := c.push("barrier", 0, true)
	c.MarkSent()
	barrier.answer("B")
	c.flushes("")
	want(t, "open with a barrier answered, but not yet written", c.Open(), false)
	a.answer("A")
	c.flushes("A (a) B (barrier)")
	want(t, "open after the barrier", c.Open(), true)

	c.Hold()
	c.Hold()
	c.Unhold()
	want(t, "open with one of two holds left", c.Open(), false)
	c.Unhold()
	want(t, "open with none", c.Open(), true)
}

func TestCancelDropsOnlyWhatIsUnsent(t *testing.T) {
	c := client{t: t}
	a := c.send("a")
	c.push("b", 0, true)
	c.push("c", 0, false).answer("C")
	want(t, "sent, waiting, all", names(c.Sent())+" "+names(c.Waiting())+" "+names(c.All()), "a bc abc")
	want(t, "first, unsent, last", c.First().Request.name+c.Unsent().Request.name+c.Last().Request.name, "abc")
	c.Cancel()
	c.flushes("")
	a.answer("A")
	c.flushes("A (a) (b) (c)")
	want(t, "open and empty", c.Open() && c.Empty(), true)
}
