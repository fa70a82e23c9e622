package history

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

func TestMemoryIsBoundedAndKeepsWhatIsInUse(t *testing.T) {
	m, busy := New[struct{}](10), []byte("busy")
	m.Ended(m.Enter(0, busy), Fate{Deleted, 1})
	for i := range 1000 {
		m.Enter(0, busy)
		if e := m.Enter(0, fmt.Append(nil, i)); e.ended {
			t.Fatalf("key %d has another's fate", i)
		}
	}
	if len(m.entries) != 10 || len(m.places) != 10 {
		t.Errorf("%d entries in %d places", len(m.entries), len(m.places))
	}
	if e := m.Find(0, busy); e == nil || !e.ended || m.Find(1, busy) != nil || m.Find(0, []byte("0")) != nil {
		t.Error("the wrong keys are remembered")
	}
	for _, m := range []*Memory[struct{}]{m, New[struct{}](0)} {
		long := []byte(strings.Repeat("k", MaxName+1))
		if m.Ended(m.Enter(0, long), Fate{Deleted, 1}); m.Find(0, long) != nil || m.Enter(0, long).ended {
			t.Error("a key that is too long is remembered")
		}
	}
}

// A key is used at time 1000, and Redis then has it until gone, with that deadline.
func TestAnExpiryMustHaveBeenSeenComing(t *testing.T) {
	for _, tc := range []struct {
		deadline, gone int64
		want           Fate
		looks          int
	}{
		{61_000, 61_000, Fate{Idle, 61_000}, 2},
		{61_600, 61_600, Fate{Idle, 61_600}, 3},
		{90_000, 90_000, Fate{Idle, 90_000}, 3}, // renewed by another proxy
		{90_000, 70_000, Fate{}, 2},             // and then deleted
		{61_000, 5000, Fate{}, 1},
		{60_500, 60_500, Fate{}, 2}, // shortened
	} {
		rule, err := ttipolicy.ParseRule("* idle=1m")
		if err != nil {
			t.Fatal(err)
		}
		m, looks := New[struct{}](1), 0
		e := m.Enter(0, []byte("k"))
		e.Used(Use{At: 1000, Unused: NotKnown, Until: 61_000}, new(stats.IdleTimes))
		m.Follow(e)
		for now := int64(1000); now < 200_000; now += 50 {
			m.Due(now, 1, func(e *Entry[struct{}]) {
				sight := Sight{At: now, TTL: tc.deadline - now}
				if looks++; now >= tc.gone {
					sight.TTL = resp.NoKey
				}
				m.Saw(e, &rule, sight)
			})
		}
		if got := Explain(e, Sight{At: 200_000, TTL: resp.NoKey}); got != tc.want || looks != tc.looks {
			t.Errorf("%+v: got %+v after %d looks", tc, got, looks)
		}
	}
}

func TestMarkersAreReadByTheStoresClock(t *testing.T) {
	for _, tc := range []struct {
		marker lifetime.Marker
		seenAt int64
		want   Fate
	}{
		{lifetime.Marker{Ended: 5000}, 0, Fate{Deleted, 5000}},
		{lifetime.Marker{Ended: 5000}, 500, Fate{Deleted, 5000}},
		{lifetime.Marker{Ended: 5000}, 1500, Fate{}}, // it has lived again since
		{lifetime.Marker{Ends: 5500}, 0, Fate{MaxLife, 5500}},
		{lifetime.Marker{Ended: 5000, Ends: 9000}, 0, Fate{}},
		{lifetime.Marker{Ended: 6001, Ends: 6001}, 0, Fate{MaxLife, 6001}},
	} {
		e := &Entry[struct{}]{life: life{seenAt: tc.seenAt}}
		if got := Explain(e, Sight{At: 2000, Skew: 4000, TTL: resp.NoKey, Marker: tc.marker}); got != tc.want {
			t.Errorf("%+v: got %+v", tc, got)
		}
	}
}
