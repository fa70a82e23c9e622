package rules

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// What a command leaves of a key's TTL under a fixed rule; 0 means no key.
var outcomes = []struct {
	command string
	ttl     func(before time.Duration) time.Duration
}{
	{"GET $k", ifExists(window)},
	{"MGET $j $k", ifExists(window)},
	{"STRLEN $k", ifExists(window)},
	{"SET $k v XX", ifExists(window)},
	{"EXPIRE $k $long", ifExists(window)},
	{"EXPIRE $k $short", ifExists(short)},
	{"GETEX $k EX $short", ifExists(short)},
	{"SET $k v", always(window)},
	{"SETNX $k v", always(window)},
	{"APPEND $k v", always(window)},
	{"SET $plain v; RENAME $plain $k", always(window)},
	{"SET $k v EX $short", always(short)},
	{"DEL $k", always(0)},
	{"EXISTS $k", func(before time.Duration) time.Duration { return before }},
}

func always(ttl time.Duration) func(time.Duration) time.Duration {
	return func(time.Duration) time.Duration { return ttl }
}

func ifExists(ttl time.Duration) func(time.Duration) time.Duration {
	return func(before time.Duration) time.Duration {
		if before == 0 {
			return 0
		}
		return ttl
	}
}

// Each takes the commands inside it along another path through the proxy.
var wrappers = []string{
	"?", "?", "?", "MULTI; ?; EXEC", "WATCH $k; ?; UNWATCH", "WATCH $j; ?; MULTI; EXEC", "CLIENT TRACKING ON; ?; CLIENT TRACKING OFF",
}

// testPipelines sends random commands on one key in a single write, so that each is
// planned while the renewals before it are still unanswered.
func testPipelines(t *testing.T, stack *harness.Stack) {
	for i, prefix := range []string{"fixed", "eager", "life"} {
		play(t, stack, prefix, prefix, func(s *scene) {
			rng := rand.New(rand.NewPCG(5, uint64(i)))
			var ttl time.Duration
			began := time.Now()
			for range 200 {
				var groups []string
				for range 1 + rng.IntN(3) {
					wrapper := wrappers[rng.IntN(len(wrappers))]
					if strings.HasPrefix(wrapper, "WATCH $k") {
						ttl = ifExists(window)(ttl)
					}
					var commands []string
					for range 1 + rng.IntN(3) {
						o := outcomes[rng.IntN(len(outcomes))]
						commands, ttl = append(commands, o.command), o.ttl(ttl)
					}
					groups = append(groups, strings.Replace(wrapper, "?", strings.Join(commands, "; "), 1))
				}
				script := strings.Join(groups, "; ")
				left := time.Duration(s.pipelined(script+"; PTTL $k").Int) * time.Millisecond
				if (ttl == 0) != (left == -2*time.Millisecond) || left < ttl-time.Since(began)-rounding || left > ttl+slack {
					s.t.Fatalf("%s: %v to live, want %v", script, left, ttl)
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
