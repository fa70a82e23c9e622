package ttipolicy

import (
	"testing"
	"time"
)

func TestDecide(t *testing.T) {
	const (
		now         = 1_000_000
		fixed       = "* idle=10s" // with a slack of 100 ms
		fixedCapped = "* idle=10s max-life=60s"
		auto        = "* idle=auto"
		autoCapped  = "* idle=auto max-life=60s"
		century     = 100 * 365 * 24 * 3600_000
	)
	for _, c := range []struct {
		name, rule string
		event      Event
		key, want  State
	}{
		{"off leaves all alone", "* idle=off", Used, State{now + 5, 1, 2}, State{Deadline: now + 5}},

		{"a key without TTL gets the window", fixed, Used, State{}, State{Deadline: now + 10_100}},
		{"use ends a shorter TTL", fixed, Used, State{Deadline: now + 5}, State{Deadline: now + 10_100}},
		{"use cuts a longer TTL", fixed, Used, State{Deadline: now + 99_000}, State{Deadline: now + 10_100}},
		{"a shorter stated TTL holds", fixed, StatedTTL, State{Deadline: now + 9999}, State{Deadline: now + 9999}},
		{"the window itself gets its slack", fixed, StatedTTL, State{Deadline: now + 10_000}, State{Deadline: now + 10_100}},
		{"a later time is capped", fixed, StatedTime, State{Deadline: now + 99_000}, State{Deadline: now + 10_100}},
		{"a past time stands", fixed, StatedTime, State{Deadline: now - 1}, State{Deadline: now - 1}},
		{"PERSIST leaves a TTL", fixed, Persisted, State{}, State{Deadline: now + 10_100}},
		{"an earlier rule's facts are dropped", fixed, Used, State{now + 5, 1, 2}, State{Deadline: now + 10_100}},
		{"default slack is at most 30s", "* idle=1d", Used, State{}, State{Deadline: now + 86_430_000}},
		{"jitter adds to slack", "* idle=10s slack=1s jitter=1s", Used, State{}, State{Deadline: now + 11_007}},

		{"the first use is the birth", fixedCapped, Used, State{}, State{now + 10_100, now, 0}},
		{"max-life caps a renewal", fixedCapped, Used, State{now + 5, now - 55_000, 0}, State{now + 5000, now - 55_000, 0}},
		{"max-life caps a stated TTL", fixedCapped, StatedTTL, State{now + 9000, now - 55_000, 0}, State{now + 5000, now - 55_000, 0}},
		{"a key past max-life must go", fixedCapped, Used, State{0, now - 61_000, 0}, State{now - 1000, now - 61_000, 0}},

		{"no window, no expiry", auto, Used, State{}, State{}},
		{"a foreign TTL does not slide", auto, Used, State{Deadline: now + 5}, State{Deadline: now + 5}},
		{"a stated TTL is the window", auto, StatedTTL, State{now + 2000, 1, 7000}, State{now + 2020, 1, 2000}},
		{"use slides by the window", auto, Used, State{0, 1, 2000}, State{now + 2020, 1, 2000}},
		{"a stated time is fixed", auto, StatedTime, State{now + 5000, 1, 2000}, State{Deadline: now + 5000}},
		{"so is a century", auto, StatedTTL, State{Deadline: now + century}, State{Deadline: now + century}},
		{"a TTL below zero deletes", auto, StatedTTL, State{now - 1000, 1, 2000}, State{Deadline: now - 1000}},
		{"PERSIST ends the window", auto, Persisted, State{0, 1, 2000}, State{}},

		{"max-life outlasts PERSIST", autoCapped, Persisted, State{0, now - 1000, 2000}, State{now + 59_000, now - 1000, 0}},
		{"max-life needs no window", autoCapped, Used, State{}, State{now + 60_000, now, 0}},
		{"max-life caps the slack", autoCapped, StatedTTL, State{Deadline: now + 60_000}, State{now + 60_000, now, 60_000}},
	} {
		rule := mustParse(t, c.rule)
		if got := rule.Decide(now, c.key, c.event, 7); got != c.want {
			t.Errorf("%s: got %+v, want %+v", c.name, got, c.want)
		}
	}
}

func TestJitterReachesItsLimitAndNoFurther(t *testing.T) {
	rule := Rule{Jitter: 3 * time.Millisecond}
	for random, want := range []int64{0, 1, 2, 3, 0} {
		if got := rule.JitterFor(uint64(random)); got != want {
			t.Errorf("%d: got %d, want %d", random, got, want)
		}
	}
}

func TestLongestTTL(t *testing.T) {
	for text, want := range map[string]int64{
		"k idle=off":                        0,
		"k idle=auto":                       0,
		"k idle=auto max-life=1m":           60_000,
		"k idle=10s slack=1s jitter=2s":     13_000,
		"k idle=10s slack=1s max-life=1m":   11_000,
		"k idle=10s jitter=2s max-life=11s": 11_000,
	} {
		rule, err := ParseRule(text)
		if got := rule.LongestTTL(); err != nil || got != want {
			t.Errorf("%s: got %d and %v, want %d", text, got, err, want)
		}
	}
}

func TestInherit(t *testing.T) {
	for _, c := range []struct{ moved, replaced, want State }{
		{State{9, 2, 5}, State{}, State{9, 2, 5}},
		{State{9, 2, 5}, State{8, 1, 6}, State{9, 1, 5}},
		{State{9, 1, 0}, State{8, 2, 6}, State{9, 1, 6}},
		{State{}, State{8, 2, 0}, State{0, 2, 0}},
	} {
		if got := c.moved.Inherit(c.replaced); got != c.want {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestCounts(t *testing.T) {
	rule := mustParse(t, "* idle=1m renew-on=EXISTS ignore=MGET")
	got := [...]bool{rule.Counts("get", true), rule.Counts("mget", true), rule.Counts("exists", false), rule.Counts("ttl", false)}
	if want := [...]bool{true, false, true, false}; got != want {
		t.Errorf("GET, MGET, EXISTS and TTL count as %v, want %v", got, want)
	}
}
