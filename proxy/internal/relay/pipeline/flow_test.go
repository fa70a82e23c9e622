package pipeline

import (
	"testing"
	"time"
)

const mb = 1 << 20

// Each row is a state, how to reach it, and where each event leads from there. A ! marks
// the events that report a change.
func TestFlowStates(t *testing.T) {
	const start = time.Hour
	tick := func(after time.Duration) func(*Flow) bool {
		return func(f *Flow) bool {
			slowed, undecided := f.Tick(start + after)
			want(t, "undecided", undecided, f.Congested() && !f.Slow())
			return slowed
		}
	}
	const atLimit, overLimit, tick99, tick100, drained, settle, share = 0, 1, 2, 3, 4, 5, 6
	events := [...]func(*Flow) bool{
		atLimit:   func(f *Flow) bool { return f.Wrote(1, mb, false, start) },
		overLimit: func(f *Flow) bool { return f.Wrote(1, mb+1, false, start) },
		tick99:    tick(99 * time.Millisecond),
		tick100:   tick(100 * time.Millisecond),
		drained:   func(f *Flow) bool { f.Drained(); return false },
		settle:    func(f *Flow) bool { f.Settle(); return false },
		share:     func(f *Flow) bool { f.Share(); return false },
	}
	states := map[[2]bool]string{{}: "ok", {true}: "congested", {true, true}: "slow", {false, true}: "catching-up"}
	for _, row := range []struct {
		state string
		path  []int
		next  [len(events)]string
	}{
		{"ok", nil, [...]string{"ok", "congested!", "ok", "ok", "ok", "ok", "ok"}},
		{"congested", []int{overLimit}, [...]string{"congested", "congested", "congested", "slow!", "ok", "congested", "congested"}},
		{"slow", []int{overLimit, tick100}, [...]string{"slow", "slow", "slow", "slow", "catching-up", "slow", "congested"}},
		{"catching-up", []int{overLimit, tick100, drained}, [...]string{"catching-up", "slow!", "catching-up", "catching-up", "catching-up", "ok", "ok"}},
	} {
		from := NewFlow()
		for _, event := range row.path {
			events[event](&from)
		}
		want(t, row.state+" admits", new(Queue[request]).Admits(&from), row.state == "ok")
		var next [len(events)]string
		for i, event := range events {
			f := from
			reported := event(&f)
			if next[i] = states[[2]bool{f.Congested(), f.Slow()}]; reported {
				next[i] += "!"
			}
		}
		want(t, "after "+row.state, next, row.next)
	}
}

func TestFurtherRepliesDoNotRestartTheWait(t *testing.T) {
	f := NewFlow()
	f.Wrote(1, 2*mb, false, 0)
	f.Wrote(1, 2*mb, false, 90*time.Millisecond)
	slowed, _ := f.Tick(100 * time.Millisecond)
	want(t, "slowed", slowed, true)
}

func TestTheWindowFollowsTheSizeOfReplies(t *testing.T) {
	f := NewFlow()
	for _, step := range []struct{ replies, size, window int }{
		{0, 0, 32},
		{8, 100, 40},
		{2000, 100, 1024},
		{1, mb - 1, 4}, // at once, to expect no more than 4 MB
		{1, 100, 5},
		{1, 512 * mb, 1},
	} {
		for range step.replies {
			f.Wrote(step.size, 0, false, 0)
		}
		c, admitted := client{t: t}, 0
		for ; c.Admits(&f) && admitted <= step.window; admitted++ {
			c.send("")
		}
		if admitted != step.window {
			t.Errorf("%+v: admitted %d", step, admitted)
		}
	}
}

func TestRequestsCountByTheirWeight(t *testing.T) {
	c, f := client{t: t}, NewFlow()
	a := c.push("a", 4*mb-1, false)
	want(t, "admits under 4 MB", c.Admits(&f), true)
	c.Burden(1)
	want(t, "admits at 4 MB", c.Admits(&f), false)
	c.push("b", 4*mb-1, false)
	a.answer("")
	c.flushes("(a)")
	want(t, "admits once the first has left with its burden", c.Admits(&f), true)
}

func TestLimitsOfASlowClient(t *testing.T) {
	c := client{t: t}
	want(t, "admits with under 32 MB of our own replies unread", c.AdmitsSlow(32*mb-1), true)
	want(t, "admits with 32 MB", c.AdmitsSlow(32*mb), false)
	c.push("", 32*mb-1, false)
	want(t, "admits whatever is unread, while Redis can hold replies", c.AdmitsSlow(64*mb), true)
	c.Burden(1)
	want(t, "admits with 32 MB in flight", c.AdmitsSlow(0), false)

	c = client{t: t}
	for range 32767 {
		c.send("")
	}
	want(t, "admits the 32,768th request", c.AdmitsSlow(0), true)
	c.send("")
	want(t, "admits another", c.AdmitsSlow(0), false)
}

func TestOnlyLargeRepliesToACongestedClientOverflow(t *testing.T) {
	f := NewFlow()
	want(t, "keeping up", f.Overflows(mb, 8*mb, false), false)
	f.Wrote(1, 2*mb, false, 0)
	want(t, "over both limits", f.Overflows(4097, 4*mb+1, false), true)
	want(t, "a small reply", f.Overflows(4096, 4*mb+1, false), false)
	want(t, "4 MB unread", f.Overflows(4097, 4*mb, false), false)
}
