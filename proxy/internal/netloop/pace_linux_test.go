package netloop

import (
	"testing"
	"time"
)

func TestOnlyACrowdMakesTheLoopGather(t *testing.T) {
	for _, test := range []struct {
		name               string
		connections, batch int
		later              time.Duration
		want               bool
	}{
		{"a few busy clients", crowd - 1, 1, 0, false},
		{"a crowd", crowd, 1, 0, true},
		{"a crowd a moment ago", crowd, 1, time.Millisecond, true},
		{"a crowd that has left", crowd, 1, 2 * time.Millisecond, false},
		{"a loop that is behind", 2 * largeBatch, largeBatch, 0, false},
	} {
		p, seenAt := pace{batch: test.batch}, make([]int64, test.connections)
		p.shouldGather(time.Second)
		for i := range 100 * test.connections {
			p.count(&seenAt[i%test.connections])
		}
		if got := p.shouldGather(time.Second + test.later); got != test.want {
			t.Errorf("%s: gathers = %v", test.name, got)
		}
	}
}
