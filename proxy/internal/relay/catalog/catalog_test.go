package catalog

import (
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
)

func TestWhenToAskAgain(t *testing.T) {
	type catalog = *Catalog[string]
	const never = 24 * time.Hour
	for name, test := range map[string]struct {
		outcome              func(catalog)
		same, other, unknown time.Duration // from when it is due
	}{
		"answered":                      {func(c catalog) { c.Learn(nil, 0) }, never, never, askGap},
		"failed":                        {func(c catalog) { c.Failed(0) }, askGap, askGap, askGap},
		"refused":                       {func(c catalog) { c.Refused("a", 0) }, refusalLife, 0, askGap},
		"stale":                         {func(c catalog) { c.Learn(nil, 0); c.MarkStale() }, 0, 0, 0},
		"answered by the server before": {func(c catalog) { c.MarkStale(); c.Learn(nil, 0) }, askGap, askGap, askGap},
	} {
		c, resumed := New[string](), 0
		if !c.Due("a", 0) || !c.Await(func() { resumed++ }) || c.Await(func() { resumed++ }) {
			t.Errorf("%s: two calls must ask once", name)
		}
		if test.outcome(c); resumed != 2 {
			t.Errorf("%s: %d calls were resumed", name, resumed)
		}
		for _, now := range []time.Duration{0, askGap - 1, askGap, refusalLife - 1, refusalLife, time.Hour} {
			got := [...]bool{c.Due("a", now), c.Due("b", now), c.DueForUnknown("a", now)}
			if want := [...]bool{now >= test.same, now >= test.other, now >= test.unknown}; got != want {
				t.Errorf("%s, at %v: got %v, want %v", name, now, got, want)
			}
		}
	}
}

func TestAnAnswerReplacesTheRememberedCommand(t *testing.T) {
	c, call := New[string](), [][]byte{[]byte("MULTI")}
	before := c.Find(call)
	c.Learn([]command.Description{{Name: "multi", Arity: 1, Flags: []string{"no_multi"}}}, 0)
	if before.Is(command.NoMulti) || !c.Find(call).Is(command.NoMulti) || c.Find([][]byte{nil}) != nil {
		t.Error("Find does not follow the table")
	}
}
