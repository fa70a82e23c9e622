package pipeline

import "testing"

func TestGate(t *testing.T) {
	var g Gate[string]
	early := g.Stamp
	g.Enter("narrow", false, 0)
	between := g.Stamp
	g.Enter("broad", true, gateLife)
	for _, test := range []struct {
		name, client     string
		stamp            uint64
		publishes, holds bool
	}{
		{"a message that came first", "other", early, true, false},
		{"a later message", "other", between, true, true},
		{"the listener's own message", "narrow", between, true, false},
		{"a write, after a subscription to a channel", "other", between, false, false},
		{"a write, after one to keyspace events", "other", g.Stamp, false, true},
	} {
		if g.Holds(test.client, test.stamp, test.publishes) != test.holds {
			t.Errorf("%s: want held to be %v", test.name, test.holds)
		}
	}
	if !g.Expire(gateLife+1) || g.Holds("other", between, true) || g.Open() {
		t.Error("only the listener that has taken too long should be gone")
	}
	if !g.Leave("broad") || g.Leave("broad") || !g.Open() {
		t.Error("the gate should open when the last listener leaves")
	}
}
