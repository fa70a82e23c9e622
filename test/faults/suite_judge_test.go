package faults

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// rounding covers Redis's whole milliseconds.
const rounding = 2 * time.Millisecond

const (
	writesAcknowledged = "log writes acknowledged"
	readsPromisedAlive = "login reads that had to find the token"
)

type span struct{ from, to time.Time }

func (s span) overlaps(o span) bool { return !s.to.Before(o.from) && !o.to.Before(s.from) }

// episode is one fault, from its start until all had healed.
type episode struct {
	name   string
	effect effect
	span
}

// verdict judges recorded traffic, excusing only what Redis itself does during episodes.
type verdict struct {
	episodes     []episode
	counts       *tally
	violations   []string
	relativeTTLs bool // a replica counts SET's TTL from when it hears of it, as before Redis 7
}

// during returns the total length of the episodes with this effect that overlap s.
func (v *verdict) during(s span, e effect) (length time.Duration) {
	for _, ep := range v.episodes {
		if ep.effect == e && ep.overlaps(s) {
			length += ep.to.Sub(ep.from)
		}
	}
	return length
}

// stretch returns by how much Redis itself may have lengthened a life within s.
func (v *verdict) stretch(s span) time.Duration {
	if v.relativeTTLs {
		return v.during(s, stretchesLives) + v.during(s, losesWrites) + v.during(s, handsOver)
	}
	return v.during(s, stretchesLives)
}

func (v *verdict) mayBeLost(c call) bool { return v.during(c.span, losesWrites) > 0 }

func (v *verdict) disturbed(c call) bool {
	return slices.ContainsFunc(v.episodes, func(ep episode) bool { return ep.overlaps(c.span) })
}

// when places a call by the latest episode before it.
func (v *verdict) when(c call) string {
	for _, ep := range slices.Backward(v.episodes) {
		if ep.from.Before(c.to) {
			return fmt.Sprintf("%d ms into %q of %d ms", c.to.Sub(ep.from).Milliseconds(), ep.name, ep.to.Sub(ep.from).Milliseconds())
		}
	}
	return "before any fault"
}

func (v *verdict) violate(key string, c call, format string, args ...any) {
	v.violations = append(v.violations, fmt.Sprintf("%s %s, %s: %s", c.name, key, v.when(c), fmt.Sprintf(format, args...)))
}

// judgeOutageError rejects an error reply for an outage: libraries retry only after a closed connection.
func (v *verdict) judgeOutageError(key string, c call) {
	if c.reply.HasPrefix("ERR ttiproxy: upstream unavailable") {
		v.violate(key, c, "got %q, want a closed connection", c.reply)
	}
}

func (v *verdict) judgeErrors(tr *traffic) {
	for _, a := range tr.apps {
		for _, c := range a.refused {
			code, _, _ := strings.Cut(c.reply.Text, " ")
			v.counts.add("error replies: "+code, 1)
			v.judgeOutageError("of any key", c)
		}
	}
}

func (v *verdict) judgeLogins(tr *traffic) {
	for _, l := range slices.Concat(tr.crowds[:]...) {
		v.judgeLogin(l)
	}
}

// judgeLogin checks the promise: after a use at t the token lives until t + idle, and
// is gone by t + idle + slack.
func (v *verdict) judgeLogin(l *login) {
	var aliveUntil, goneBy, revokedBy time.Time
	var lastUse call
	lateRenewal := false // one of unknown outcome may land at any time
	for _, c := range l.calls {
		if !c.known {
			v.counts.add("login commands that failed", 1)
			lateRenewal = true
			continue
		}
		v.counts.add("login commands answered", 1)
		found := !c.reply.Null
		switch c.name {
		case "DEL":
			aliveUntil = time.Time{}
			if !v.mayBeLost(c) {
				revokedBy = c.to.Add(maxStale)
			}
			continue
		case "GET":
			stretch := v.stretch(span{l.calls[0].from, c.to})
			switch {
			case found && c.reply.Text != l.key:
				v.violate(l.key, c, "another's reply, %q", c.reply)
			case c.to.Before(aliveUntil):
				v.counts.add(readsPromisedAlive, 1)
				if !found {
					v.violate(l.key, c, "logged out %v early; last used %s%s", aliveUntil.Sub(c.to), v.when(lastUse), l.history(c))
				}
			case !revokedBy.IsZero() && c.from.After(revokedBy):
				v.counts.add("login reads after a logout", 1)
				if found {
					v.violate(l.key, c, "alive after its logout")
				}
			case !lateRenewal && c.from.After(goneBy.Add(stretch)):
				v.counts.add("login reads after the window", 1)
				if found {
					v.violate(l.key, c, "alive %v too long; last used %s", c.from.Sub(goneBy), v.when(lastUse))
				}
			}
		}
		if found {
			lastUse, goneBy = c, c.to.Add(idle+slack+rounding)
			if !v.mayBeLost(c) {
				aliveUntil = c.from.Add(idle - rounding)
			}
		}
	}
}

// history lists a login's last answered commands, by their time before the given one.
func (l *login) history(until call) (text string) {
	answered := slices.DeleteFunc(slices.Clone(l.calls), func(c call) bool { return !c.known || c.from.After(until.from) })
	for _, c := range answered[max(0, len(answered)-6):] {
		text += fmt.Sprintf("\n  %s from %v to %v: %v", c.name, c.from.Sub(until.to), c.to.Sub(until.to), c.reply)
	}
	return text
}

// judgeLog compares what a writer was told with the list that Redis ended up with.
func (v *verdict) judgeLog(log writeLog, stored []string) {
	places := map[string][]int64{}
	for i, entry := range stored {
		places[entry] = append(places[entry], int64(i+1))
	}
	var lastPlace int64
	for n, c := range log.pushes {
		at := places[strconv.Itoa(n)]
		if c.known {
			v.counts.add(writesAcknowledged, 1)
		}
		switch {
		case len(at) > 1:
			v.violate(log.key, c, "write %d was doubled", n)
		case !c.known && len(at) == 1:
			v.counts.add("log writes that failed, yet were applied", 1)
		case !c.known:
			v.counts.add("log writes that failed", 1)
		case len(at) == 0 && v.mayBeLost(c):
			v.counts.add("log writes lost by replication in a failover", 1)
		case len(at) == 0:
			v.violate(log.key, c, "write %d was acknowledged and lost", n)
		case at[0] != c.reply.Int:
			v.violate(log.key, c, "write %d is entry %d, but got the reply %q", n, at[0], c.reply)
		case at[0] < lastPlace:
			v.violate(log.key, c, "write %d overtook an earlier one", n)
		default:
			lastPlace = at[0]
		}
	}
}

// tally holds a run's counts, and how long service took to resume after each kind of outage.
type tally struct {
	merging sync.Mutex
	counts  map[string]int
	resumed map[string][]time.Duration
}

func newTally() *tally {
	return &tally{counts: map[string]int{}, resumed: map[string][]time.Duration{}}
}

func (t *tally) add(name string, n int) { t.counts[name] += n }

func (t *tally) merge(other *tally) {
	t.merging.Lock()
	defer t.merging.Unlock()
	for name, n := range other.counts {
		t.add(name, n)
	}
	for name, times := range other.resumed {
		t.resumed[name] = append(t.resumed[name], times...)
	}
}

func (t *tally) String() string {
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(t.counts)) {
		fmt.Fprintf(&b, "%9d %s\n", t.counts[name], name)
	}
	for _, name := range slices.Sorted(maps.Keys(t.resumed)) {
		times := slices.Sorted(slices.Values(t.resumed[name]))
		fmt.Fprintf(&b, "%9d resumptions after %s: median %v, slowest %v\n",
			len(times), name, times[len(times)/2].Round(time.Millisecond), slices.Max(times).Round(time.Millisecond))
	}
	return b.String()
}

func TestTheJudgeSeesEachViolation(t *testing.T) {
	start := time.Now()
	at := func(ms int) span {
		moment := start.Add(time.Duration(ms) * time.Millisecond)
		return span{moment, moment}
	}
	set, del := call{at(0), "SET", harness.Reply{}, true}, call{at(1), "DEL", harness.Reply{}, true}
	get := func(ms int, value string) call {
		return call{at(ms), "GET", harness.Reply{Text: value, Null: value == ""}, true}
	}
	push := func(length int64) call { return call{at(0), "RPUSH", harness.Reply{Int: length}, length > 0} }
	failover := []episode{{"failover", losesWrites, span{at(-1).from, at(5).to}}}

	for _, tc := range []struct {
		want     string
		episodes []episode
		calls    []call
		stored   []string // makes it a log
	}{
		{"", nil, []call{set, get(1900, "k"), get(3800, "k"), get(6100, "")}, nil},
		{"early", nil, []call{set, get(1900, "k"), get(3800, "")}, nil},
		{"too long", nil, []call{set, get(2300, "k")}, nil},
		{"logout", nil, []call{set, del, get(400, "k")}, nil},
		{"another's", nil, []call{set, get(1, "other")}, nil},
		{"", failover, []call{set, get(10, "")}, nil},
		{"early", failover, []call{set, get(10, "k"), get(20, "")}, nil},
		{"", nil, []call{push(1), push(0), push(0), push(3)}, []string{"0", "2", "3"}},
		{"doubled", failover, []call{push(0)}, []string{"0", "0"}},
		{"lost", nil, []call{push(1), push(1)}, []string{"1"}},
		{"", failover, []call{push(1), push(1)}, []string{"1"}},
		{"the reply", nil, []call{push(7)}, []string{"0"}},
		{"overtook", nil, []call{push(2), push(1)}, []string{"1", "0"}},
	} {
		v := verdict{episodes: tc.episodes, counts: newTally()}
		if tc.stored == nil {
			v.judgeLogin(&login{key: "k", calls: tc.calls})
		} else {
			v.judgeLog(writeLog{"k", tc.calls}, tc.stored)
		}
		if got := strings.Join(v.violations, "; "); (got == "") != (tc.want == "") || !strings.Contains(got, tc.want) {
			t.Errorf("got %q, want %q", got, tc.want)
		}
	}
}

func TestPlainRedisBreaksThePromise(t *testing.T) {
	t.Parallel()
	traffic := startTraffic(t, []string{harness.StartRedis(t).Addr})
	time.Sleep(idle * 3 / 2)
	traffic.stop()
	v := verdict{counts: newTally()}
	v.judgeLogins(traffic)
	v.judgeRaces(traffic)
	for _, want := range []string{"early", "has returned"} {
		if !strings.Contains(strings.Join(v.violations, ""), want) {
			t.Errorf("without a proxy, the judge found no %q among %q", want, v.violations)
		}
	}
}
