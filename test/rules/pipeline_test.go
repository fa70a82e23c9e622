package rules

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// The two states of a key without a TTL, as PTTL gives them.
const (
	immortal  = -1 * time.Millisecond
	missing   = -2 * time.Millisecond
	untouched = -3 * time.Millisecond // of an effect that leaves the deadline
)

// An effect gives the TTL that a command leaves, from the TTL that the key last got.
type effect func(before time.Duration) time.Duration

// An outcome is what a command does under each kind of rule. Under auto, the TTL that a
// key last got is its window.
type outcome struct {
	command     string
	fixed, auto effect // nil if the key's deadline stays
}

var watchOutcome = outcome{"WATCH $k", ifExists(window), sameAgain}

var outcomes = []outcome{
	{"GET $k", ifExists(window), sameAgain},
	{"MGET $j $k", ifExists(window), sameAgain},
	{"STRLEN $k", ifExists(window), sameAgain},
	{"SET $k v XX", ifExists(window), sameAgain},
	{"EXPIRE $k $long", ifExists(window), ifExists(long)},
	{"EXPIRE $k $short", ifExists(short), ifExists(short)},
	{"GETEX $k EX $short", ifExists(short), ifExists(short)},
	{"SET $k v", always(window), sameOrImmortal},
	{"SETNX $k v", ifMissing(window), ifMissing(immortal)},
	{"APPEND $k v", always(window), sameOrImmortal},
	{"SET $plain v; RENAME $plain $k", always(window), sameOrImmortal},
	{"SET $k v EX $short", always(short), always(short)},
	{"DEL $k", always(missing), always(missing)},
	{"PERSIST $k", nil, ifExists(immortal)},
	{"EXISTS $k", nil, nil},
}

func always(ttl time.Duration) effect {
	return func(time.Duration) time.Duration { return ttl }
}

func ifExists(ttl time.Duration) effect {
	return func(before time.Duration) time.Duration {
		if before == missing {
			return missing
		}
		return ttl
	}
}

func ifMissing(ttl time.Duration) effect {
	return func(before time.Duration) time.Duration {
		if before == missing {
			return ttl
		}
		return untouched
	}
}

func sameAgain(before time.Duration) time.Duration { return before }

func sameOrImmortal(before time.Duration) time.Duration { return max(before, immortal) }

// A keyModel predicts the TTL of $k.
type keyModel struct {
	auto  bool
	ttl   time.Duration // that the key last got
	since time.Time     // it got that no earlier
}

// apply is called before the command is sent.
func (m *keyModel) apply(o outcome) {
	change := o.fixed
	if m.auto {
		change = o.auto
	}
	if change != nil && change(m.ttl) != untouched {
		m.ttl, m.since = change(m.ttl), time.Now().Round(0)
	}
}

func (m *keyModel) allows(left time.Duration) bool {
	if m.ttl == missing || m.ttl == immortal {
		return left == m.ttl
	}
	return m.ttl-time.Since(m.since)-rounding <= left && left <= m.ttl+slack
}

// Each takes the commands inside it along another path through the proxy.
var wrappers = []string{
	"?", "?", "?", "MULTI; ?; EXEC", "WATCH $k; ?; UNWATCH", "WATCH $j; ?; MULTI; EXEC", "CLIENT TRACKING ON; ?; CLIENT TRACKING OFF",
}

// testPipelines sends random commands on one key in a single write, so that each is
// planned while the renewals before it are still unanswered.
func testPipelines(t *testing.T, stack *harness.Stack) {
	for i, prefix := range []string{"fixed", "eager", "life", "auto", "autolazy"} {
		play(t, stack, prefix, prefix, func(s *scene) {
			rng := rand.New(rand.NewPCG(5, uint64(i)))
			key := keyModel{auto: strings.HasPrefix(prefix, "auto"), ttl: missing}
			for range 200 {
				if prefix == "auto" {
					time.Sleep(2 * rounding) // only its age tells a renewed window from the one before
				}
				var groups []string
				for range 1 + rng.IntN(3) {
					wrapper := wrappers[rng.IntN(len(wrappers))]
					if strings.HasPrefix(wrapper, watchOutcome.command) {
						key.apply(watchOutcome)
					}
					var commands []string
					for range 1 + rng.IntN(3) {
						o := outcomes[rng.IntN(len(outcomes))]
						commands = append(commands, o.command)
						key.apply(o)
					}
					groups = append(groups, strings.Replace(wrapper, "?", strings.Join(commands, "; "), 1))
				}
				script := strings.Join(groups, "; ")
				if left := time.Duration(s.pipelined(script+"; PTTL $k").Int) * time.Millisecond; !key.allows(left) {
					s.t.Fatalf("%s: %v to live, want %v as of %v ago", script, left, key.ttl, time.Since(key.since))
				}
			}
		})
	}
}

// pipelined is do in one write.
func (s *scene) pipelined(script string) (last harness.Reply) {
	s.t.Helper()
	commands := strings.Split(script, ";")
	var wire strings.Builder
	for _, text := range commands {
		wire.WriteString(harness.Encode(s.command(text)...))
	}
	s.c.Write(wire.String())
	for _, text := range commands {
		if last = s.c.Read(); last.IsError() {
			s.t.Fatalf("%s: %s: %s", script, text, last)
		}
	}
	return last
}
