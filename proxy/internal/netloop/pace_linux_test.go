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

func TestTheLoopGathersUnlessThatIsSlower(t *testing.T) {
	p, seenAt, now := pace{}, make([]int64, 50), time.Duration(0)
	for _, machine := range []struct {
		with, without int // commands in a millisecond
		want          bool
	}{{50, 65, false}, {50, 40, true}, {50, 65, false}, {50, 50, true}} {
		gathered := 0
		for period := range 2000 {
			now += time.Millisecond
			commands := machine.without
			if p.shouldGather(now) {
				commands, gathered = machine.with, gathered+period/1000
			}
			for i := range commands {
				p.count(&seenAt[i%len(seenAt)], 40)
			}
		}
		if machine.want && gathered < 900 || !machine.want && gathered > 100 {
			t.Errorf("%+v: gathered in %d of the last 1000 periods", machine, gathered)
		}
	}
}
