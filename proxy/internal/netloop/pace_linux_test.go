package netloop

import (
	"testing"
	"time"
)

func TestOnlyACrowdMakesTheLoopGather(t *testing.T) {
	for _, test := range []struct {
		name                     string
		connections, size, batch int
		later                    time.Duration
		want                     bool
	}{
		{"a few busy clients", crowd - 1, 40, 1, 0, false},
		{"a crowd", crowd, 40, 1, 0, true},
		{"clients that pipeline", crowd, 640, 1, 0, false},
		{"a crowd a moment ago", crowd, 40, 1, time.Millisecond, true},
		{"a crowd that has left", crowd, 40, 1, 2 * time.Millisecond, false},
		{"a loop that is behind", 2 * largeBatch, 40, largeBatch, 0, false},
	} {
		p, seenAt := pace{batch: test.batch}, make([]int64, test.connections)
		p.shouldGather(time.Second)
		for i := range 100 * test.connections {
			p.count(&seenAt[i%test.connections], test.size)
		}
		if got := p.shouldGather(time.Second + test.later); got != test.want {
			t.Errorf("%s: gathers = %v", test.name, got)
		}
	}
}
