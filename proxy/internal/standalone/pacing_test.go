package standalone

import (
	"testing"
	"time"
)

// behindFixture returns a fixture whose client has so many unread replies that its commands wait.
func behindFixture(t *testing.T) *fixture {
	t.Helper()
	f := newFixture(t)
	f.play("SETRANGE k 999999 x")
	f.fallBehind()
	return f
}

func (f *fixture) fallBehind() {
	for f.session.Ready() && !f.closed {
		f.send("GET", "k")
	}
}

// idleFor lets time pass as an idle loop does, which maintains as seldom as it may.
func (f *fixture) idleFor(d time.Duration) {
	for wait := f.srv.Maintain(); d > 0; wait = f.srv.Maintain() {
		wait = min(wait, d)
		f.now, d = f.now+wait.Milliseconds(), d-wait
	}
}

func (f *fixture) wantReady(after string, ready bool, resumed int) {
	f.t.Helper()
	if f.srv.Maintain(); f.session.Ready() != ready || f.resumed != resumed || f.closed {
		f.t.Fatalf("after %s: ready is %t, resumed %d times, closed is %t", after, f.session.Ready(), f.resumed, f.closed)
	}
}

func TestCommandsWaitForAClientThatReads(t *testing.T) {
	f := behindFixture(t)
	for range 5 {
		f.idleFor(1999 * time.Millisecond)
		f.unread.Next(1)
		f.wantReady("reading slowly", false, 0)
	}
	f.unread.Reset()
	f.session.Drained()
	f.wantReady("reading all", true, 1)

	f.fallBehind()
	f.idleFor(1999 * time.Millisecond)
	f.wantReady("falling behind again", false, 1)
	f.play("+1ms")
	f.wantReady("then reading nothing", true, 2)
}

func TestCommandsGoOnForAClientThatReadsNothing(t *testing.T) {
	for _, hz := range []string{"1", "10", "500"} {
		f := newFixture(t)
		f.play("CONFIG SET hz " + hz + "; SETRANGE k 999999 x")
		f.fallBehind()
		f.idleFor(1999 * time.Millisecond)
		f.wantReady("a pause", false, 0)
		f.play("+1ms")
		f.wantReady("reading nothing", true, 1)
		f.srv.limits[normalClient].hard = 2 * paceBytes
		if f.fallBehind(); !f.closed {
			t.Errorf("with hz %s, a client that reads nothing was not cut off", hz)
		}
	}
}

// While the proxy stands still, in a long command or on a paused machine, it sends nothing.
func TestOwnStallIsNotHeldAgainstAClient(t *testing.T) {
	f := behindFixture(t)
	f.play("+1m")
	f.wantReady("the proxy's stall", false, 0)
	f.idleFor(time.Second)
	f.wantReady("a second more", false, 0)
}
