package rules

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	window = time.Hour
	slack  = 10 * time.Second
	short  = 10 * time.Minute // a stated TTL below the window
	long   = 5 * time.Hour    // and one above

	// rounding covers Redis's whole milliseconds, on both ends of an interval.
	rounding = 3 * time.Millisecond
	// tick is long enough to tell a renewed TTL from the one before.
	tick = 15 * time.Millisecond
)

// A key's prefix chooses its rule.
var commonRules = harness.Rules(
	"*_LOCK idle=off",
	"fixed:* idle=1h slack=10s",
	"eager:* idle=1h slack=0",
	"auto:* idle=auto slack=0",
	"autolazy:* idle=auto slack=10s",
	"life:* idle=1h slack=10s max-life=1d",
	"capped:* idle=1h slack=10s jitter=1h max-life=30m",
	"autocapped:* idle=auto slack=0 max-life=30m",
)

// A scene is one client and a few fresh keys, which share a rule and a slot.
//
// Its scripts are commands separated by ";", in which $k, $j and $plain are keys (the
// last one unruled), $dump is a payload for RESTORE, and $short, $long, $short-ms,
// $short-at, $short-msat and so on are times.
type scene struct {
	t      *testing.T
	stack  *harness.Stack
	c      *harness.Conn
	prefix string
	slot   string
	multi  bool // act wraps its script in MULTI and EXEC
}

var scenes atomic.Int64

func newScene(t *testing.T, stack *harness.Stack, prefix string) *scene {
	t.Helper()
	slot := fmt.Sprintf("{%d}", scenes.Add(1))
	return &scene{t: t, stack: stack, c: harness.Connect(t, stack.Addr), prefix: prefix, slot: slot}
}

// play runs test as a subtest with a scene of its own.
func play(t *testing.T, stack *harness.Stack, name, prefix string, test func(*scene)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { test(newScene(t, stack, prefix)) })
}

// at returns the same scene on a new connection to addr.
func (s *scene) at(addr string) *scene {
	other := *s
	other.c = harness.Connect(s.t, addr)
	return &other
}

// direct returns the same scene behind the proxy's back.
func (s *scene) direct() *scene {
	other := *s
	other.c = s.stack.Direct(s.t, s.slot)
	return &other
}

func (s *scene) expand(word string) string {
	name, ok := strings.CutPrefix(word, "$")
	if !ok {
		return word
	}
	name, unit, _ := strings.Cut(name, "-")
	ttl, ok := map[string]time.Duration{"short": short, "long": long}[name]
	switch {
	case name == "plain":
		return "plain:" + s.slot
	case name == "dump":
		return s.direct().do("SET $plain v; DUMP $plain").Text
	case !ok:
		return s.prefix + ":" + s.slot + name
	}
	// Rounded up, so that the key lives at least as long as stated.
	deadline := time.Now().Add(ttl).UnixMilli() + 1
	times := map[string]int64{"": int64(ttl.Seconds()), "ms": ttl.Milliseconds(), "at": (deadline + 999) / 1000, "msat": deadline}
	return strconv.FormatInt(times[unit], 10)
}

func (s *scene) command(text string) []string {
	args := strings.Fields(text)
	for i, word := range args {
		args[i] = s.expand(word)
	}
	return args
}

// try runs a script and returns the last reply, which may be an error.
func (s *scene) try(script string) (last harness.Reply) {
	s.t.Helper()
	for text := range strings.SplitSeq(script, ";") {
		if last.IsError() {
			s.t.Fatalf("%s: %s", script, last)
		}
		last = s.c.Do(s.command(text)...)
	}
	return last
}

// do is try for a script that must succeed.
func (s *scene) do(script string) harness.Reply {
	s.t.Helper()
	last := s.try(script)
	if last.IsError() {
		s.t.Fatalf("%s: %s", script, last)
	}
	return last
}

// act is try for the script under test.
func (s *scene) act(script string) harness.Reply {
	s.t.Helper()
	if !s.multi {
		return s.try(script)
	}
	results := s.do("MULTI;" + script + ";EXEC").Elems
	if want := strings.Count(script, ";") + 1; len(results) != want {
		s.t.Fatalf("%s: EXEC returned %v, want %d replies", script, results, want)
	}
	return results[len(results)-1]
}

// want acts and checks the last reply. An error need only begin as wanted.
func (s *scene) want(script, want string) {
	s.t.Helper()
	if got := s.act(script); got.String() != want && (!got.IsError() || !strings.HasPrefix(got.String(), want)) {
		s.t.Fatalf("%s: got %q, want %q", script, got, want)
	}
}

// A span is a stretch of time in which something is known to have happened.
type span struct{ from, to time.Time }

func (a span) shift(lo, hi time.Duration) span { return span{a.from.Add(lo), a.to.Add(hi)} }

func (a span) overlaps(b span) bool {
	return !a.from.After(b.to.Add(rounding)) && !b.from.After(a.to.Add(rounding))
}

// timed runs f and returns when it ran, by the wall clock as Redis's deadlines are.
func timed(f func()) span {
	from := time.Now().Round(0)
	f()
	return span{from, time.Now().Round(0)}
}

// deadline returns when the key will expire. It must have a TTL.
func (s *scene) deadline(key string) span {
	s.t.Helper()
	var ms int64
	asked := timed(func() { ms = s.do("PTTL " + key).Int })
	if ms < 0 {
		s.t.Fatalf("PTTL %s is %d, want a TTL", key, ms)
	}
	ttl := time.Duration(ms) * time.Millisecond
	return asked.shift(ttl, ttl)
}

func (s *scene) wantDeadline(key string, want span, why string) {
	s.t.Helper()
	if got := s.deadline(key); !got.overlaps(want) {
		s.t.Fatalf("after %s, %s has %v to live, want %v to %v",
			why, key, time.Until(got.to), time.Until(want.from), time.Until(want.to))
	}
}

// gives checks that script leaves each of keys with lo to hi to live.
func (s *scene) gives(script string, lo, hi time.Duration, keys ...string) {
	s.t.Helper()
	when := timed(func() {
		s.act(script)
		s.try("EXISTS $k") // a renewal may follow the reply to EXEC
	})
	for _, key := range keys {
		s.wantDeadline(key, when.shift(lo, hi), script)
	}
}

// slides checks that script renews $k, which has a TTL already, to exactly ttl.
func (s *scene) slides(script string, ttl time.Duration) {
	s.t.Helper()
	time.Sleep(tick)
	s.gives(script, ttl, ttl, "$k")
}

// leaves checks that script succeeds and does not move the deadline of $k.
func (s *scene) leaves(script string) {
	s.t.Helper()
	before := s.deadline("$k")
	time.Sleep(tick)
	if reply := s.act(script); reply.IsError() {
		s.t.Fatalf("%s: %s", script, reply)
	}
	s.wantDeadline("$k", before, script)
}

func (s *scene) wantImmortal() {
	s.t.Helper()
	if ms := s.do("PTTL $k").Int; ms != -1 {
		s.t.Fatalf("PTTL is %d, want -1", ms)
	}
}

// needsUpstream lists the commands in these tests that standalone does not serve.
var needsUpstream = []string{
	"RPUSH", "LRANGE", "LPOP", "BLPOP", "LMOVE", "SORT", "ZADD", "ZSCORE", "ZINCRBY", "ZUNION",
	"XADD", "XLEN", "XREAD", "EVAL", "DUMP", "RESTORE",
}

// playOrRefuse calls playCase, which plays script, unless the backend is standalone and
// script needs an upstream. Then it checks that each command that does is refused.
func playOrRefuse(t *testing.T, stack *harness.Stack, script string, playCase func()) {
	t.Helper()
	unserved := slices.DeleteFunc(strings.Split(script, ";"), func(command string) bool {
		return !slices.Contains(needsUpstream, strings.Fields(command)[0])
	})
	if stack.Backend != harness.BackendStandalone || len(unserved) == 0 {
		playCase()
		return
	}
	play(t, stack, "refuses "+script, "fixed", func(s *scene) {
		for _, command := range unserved {
			name := strings.ToLower(strings.Fields(command)[0])
			// Only a Redis can make a real payload.
			s.want(strings.ReplaceAll(command, "$dump", "payload"), "-ERR ttiproxy: '"+name+"' needs an upstream")
		}
	})
}
