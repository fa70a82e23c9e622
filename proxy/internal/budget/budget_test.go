package budget

import (
	"testing"
	"time"
)

const mb = 1 << 20

// A client counts how often it is woken.
type client struct {
	Claim
	woken int
}

func newClient() *client {
	c := new(client)
	c.Wake = func() { c.woken++ }
	return c
}

func want(t *testing.T, what string, got, want Answer) {
	t.Helper()
	if names := []string{"Granted", "Waiting", "Refused"}; got != want {
		t.Fatalf("%s: got %s, want %s", what, names[got], names[want])
	}
}

// pass lets time go by.
func pass(b *Budget, d time.Duration) {
	for end := b.now + d; b.now < end; {
		b.Tick(b.now + pollEvery)
	}
}

func TestLargeClaimsQueueAndSmallOnesPass(t *testing.T) {
	b, first, second, third, small := New(80*mb, true), newClient(), newClient(), newClient(), newClient()
	want(t, "the first", b.Ask(&first.Claim, Need{Size: 70 * mb}), Granted)
	want(t, "the second", b.Ask(&second.Claim, Need{Size: 70 * mb}), Waiting)
	want(t, "one that fits, behind it", b.Ask(&third.Claim, Need{Size: 5 * mb}), Waiting)
	want(t, "a small one", b.Ask(&small.Claim, Need{Size: 10_000}), Granted)
	b.Release(&first.Claim)
	if pass(b, pollEvery); second.woken != 1 || third.woken != 1 {
		t.Fatalf("woken %d and %d times", second.woken, third.woken)
	}
	want(t, "the second again", b.Ask(&second.Claim, Need{Size: 70 * mb}), Granted)
	for _, c := range []*client{second, third, small} {
		b.Release(&c.Claim)
	}
	if b.Used() != 0 || b.Tight() {
		t.Errorf("%d bytes are left", b.Used())
	}
}

func TestMiddlingClaimsDoNotStarveALargeOne(t *testing.T) {
	b, large, first, second := New(80*mb, true), newClient(), newClient(), newClient()
	b.Charge(9 * mb)
	want(t, "the first", b.Ask(&first.Claim, Need{Size: mb}), Granted)
	want(t, "the large one", b.Ask(&large.Claim, Need{Size: 71 * mb}), Waiting)
	want(t, "the second", b.Ask(&second.Claim, Need{Size: mb}), Waiting)
	b.Release(&first.Claim)
	pass(b, pollEvery)
	want(t, "the large one again", b.Ask(&large.Claim, Need{Size: 71 * mb}), Granted)
}

func TestMiddlingClaimsPassALargeOneThatLeavesRoom(t *testing.T) {
	b, large, first, second := New(80*mb, true), newClient(), newClient(), newClient()
	want(t, "the large one", b.Ask(&large.Claim, Need{Size: b.Largest()}), Granted)
	want(t, "the first", b.Ask(&first.Claim, Need{Size: mb}), Waiting)
	want(t, "the second", b.Ask(&second.Claim, Need{Size: mb}), Waiting)
	pass(b, 3*trickleEvery)
	want(t, "the first again", b.Ask(&first.Claim, Need{Size: mb}), Granted)
	want(t, "the second beside it", b.Ask(&second.Claim, Need{Size: mb}), Waiting)
	b.Release(&first.Claim)
	pass(b, pollEvery)
	want(t, "the second after it", b.Ask(&second.Claim, Need{Size: mb}), Granted)
}

func TestOnlyOneLargeClaimGrows(t *testing.T) {
	b, first, second := New(80*mb, true), newClient(), newClient()
	want(t, "the first", b.Ask(&first.Claim, Need{Size: 2 * mb, Growing: true}), Granted)
	want(t, "the second", b.Ask(&second.Claim, Need{Size: 2 * mb, Growing: true}), Waiting)
	want(t, "the first, for more", b.Ask(&first.Claim, Need{Size: 70 * mb, Growing: true}), Granted)
	b.Release(&first.Claim)
	pass(b, pollEvery)
	want(t, "the second again", b.Ask(&second.Claim, Need{Size: 2 * mb, Growing: true}), Granted)
}

func TestAClaimThatIsNotFilledGivesWay(t *testing.T) {
	b, holder, waiter, need := New(80*mb, true), newClient(), newClient(), Need{Size: 70 * mb}
	want(t, "the holder", b.Ask(&holder.Claim, need), Granted)
	pass(b, 2*patience) // nobody minds yet
	b.Received(&holder.Claim, leastProgress)
	want(t, "the waiter", b.Ask(&waiter.Claim, need), Waiting)
	for range 4 * patience / claimLapses {
		pass(b, claimLapses/2)
		b.Received(&holder.Claim, leastProgress)
	}
	want(t, "behind a slow upload", b.Ask(&waiter.Claim, need), Waiting)
	pass(b, claimLapses+3*pollEvery)
	want(t, "the holder at last", b.Ask(&holder.Claim, need), Refused)
	want(t, "the waiter at last", b.Ask(&waiter.Claim, need), Granted)
}

func TestNobodyWaitsForEver(t *testing.T) {
	for _, tc := range []struct {
		name   string
		strict bool
		need   Need
		after  time.Duration
		want   Answer
	}{
		{"a large request", true, Need{Size: 20 * mb}, patience, Refused},
		{"the same without a known limit", false, Need{Size: 20 * mb}, patience, Granted},
		{"a middling request", true, Need{Size: mb}, patience, Refused},
		{"a reply", true, Need{Size: 20 * mb, Reply: true}, replyPatience, Granted},
		{"a small request", true, Need{Size: tiny}, trickleEvery, Granted},
	} {
		b, c := New(80*mb, tc.strict), newClient()
		b.Charge(80 * mb)
		want(t, tc.name, b.Ask(&c.Claim, tc.need), Waiting)
		pass(b, tc.after-pollEvery)
		want(t, tc.name+", just before", b.Ask(&c.Claim, tc.need), Waiting)
		pass(b, 2*pollEvery)
		want(t, tc.name+", at last", b.Ask(&c.Claim, tc.need), tc.want)
	}
}

func TestClientsTakeTurnsToExceed(t *testing.T) {
	b, first, second := New(80*mb, true), newClient(), newClient()
	want(t, "with room", b.Exceed(&second.Claim), Granted)
	b.Charge(41 * mb)
	want(t, "the first", b.Exceed(&first.Claim), Granted)
	want(t, "the second", b.Exceed(&second.Claim), Waiting)
	b.EndTurn(&first.Claim)
	if b.Tick(b.now); second.woken != 1 {
		t.Fatal("the second was not woken")
	}
	want(t, "the second in its turn", b.Exceed(&second.Claim), Granted)
	pass(b, turnLapses+pollEvery)
	want(t, "the first, when that has lapsed", b.Exceed(&first.Claim), Granted)

	b.Charge(40 * mb)
	want(t, "a little beyond the limit", b.Exceed(&first.Claim), Granted)
	b.Charge(10 * mb)
	for start := b.now; b.now-start <= patience; {
		want(t, "without room", b.Exceed(&first.Claim), Waiting)
		b.Tick(b.now + pollEvery/2)
	}
	want(t, "at last", b.Exceed(&first.Claim), Refused)
}
