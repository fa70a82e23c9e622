package plan

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// builtinNames uses reflection because the product has no need to list a Table.
func builtinNames() (names []string) {
	for _, name := range reflect.ValueOf(command.Builtin()).Elem().FieldByName("specs").MapKeys() {
		names = append(names, name.String())
	}
	slices.Sort(names)
	return names
}

// randomCall returns a line for [planner.build]. Redis would refuse many of them, but each
// is planned before Redis has seen it.
func randomCall(random *rand.Rand, spec *command.Spec) string {
	vocabulary := [][]string{
		strings.Fields("s:1 s:2 odd:1 auto:1 auto:2 life:1 off:1 plain"),
		strings.Fields("1 1 2 0 -1 1800 7200000 9223372036854775807"),
		strings.Fields("EX PX EXAT NX GT LT KEEPTTL PERSIST DB STORE STREAMS BLOCK ABSTTL"),
	}
	words := spec.Arity
	if words < 0 {
		words = -words + random.IntN(4)
	}
	line := spec.Name
	for i := 1; i < words; i++ {
		kind := vocabulary[random.IntN(min(i+1, len(vocabulary)))]
		line += " " + kind[random.IntN(len(kind))]
	}
	line += " | "
	for _, word := range strings.Fields("multi tracking noloop watching unvetted cluster redis6 peek fresh watched put-off") {
		line += when(random.IntN(4) == 0, word+" ")
	}
	return line
}

func TestEveryCommandInAnyContext(t *testing.T) {
	pl, random := planner{t: t}, rand.New(rand.NewPCG(1, 2))
	for _, rule := range []string{"s:* idle=30m", "odd:* idle=10s jitter=2s", "auto:* idle=auto", "life:* idle=30m max-life=12h", "off:* idle=off"} {
		pl.addRule(rule)
	}
	for _, name := range builtinNames() {
		spec := command.Builtin().Lookup([]byte(name))
		for range 60 {
			line := randomCall(random, spec)
			p := pl.build(line)
			must := func(holds bool, what string) {
				t.Helper()
				if !holds {
					t.Fatalf("> %s\n%s\nwant: %s", line, strings.Join(show(p), "\n"), what)
				}
			}
			must(inStep(p.Batch), "one step for each command")
			checkShape(p, strings.Contains(line, " multi "), must)
			checkKeys(p, pl.subjects, line, must)
			must(reflect.DeepEqual(show(p), show((&planner{t: t, rules: pl.rules}).build(line))), "the same plan from a new Builder")

			before := p.Batch
			p.SetAsking(true)
			must(inStep(p.Batch), "one step for each command, with ASKING")
			p.SetAsking(false)
			must(bytes.Equal(p.Wire, before.Wire) && slices.Equal(p.Steps, before.Steps), "the same batch once ASKING is taken out")
			if p.Is(Fallible) {
				p.Unwrap()
				must(inStep(p.Batch) && count(p, Answer) == 1, "one step for each command and one answer, unwrapped")
			}
			var carrier Plan
			carrier.Carry(p)
			must(inStep(carrier.Batch) && len(carrier.Steps) == len(p.Steps), "one step for each command, carried")
		}
	}
}

// inStep counts the commands without the help of Frames, which trusts the steps.
func inStep(b Batch) bool {
	commands := 0
	for rest := b.Wire; len(rest) > 0; commands++ {
		var frame resp.Reply
		if frame, rest = resp.Cut(rest); len(frame) == 0 || frame[0] != '*' {
			return false
		}
	}
	return commands == len(b.Steps)
}

func count(p *Plan, role Role) (n int) {
	for _, st := range p.Steps {
		if st.Role == role {
			n++
		}
	}
	return n
}

func checkShape(p *Plan, inTransaction bool, must func(bool, string)) {
	must(count(p, Answer) == 1, "one answer")
	must(count(p, Multi) == 0 || !inTransaction && !p.Is(Blocking), "no transaction inside the client's, or around a command that waits")
	must(!p.Is(Fallible) || p.Is(Barrier) && count(p, Multi) == 1, "a fallible plan to be a barrier, and wrapped")
	open := false
	for st, frame := range p.Frames() {
		open = open && st.Role != Exec
		must(st.Queued == open, "steps to be queued just between MULTI and EXEC")
		open = open || st.Role == Multi
		must((st.Role == Renewal) == (st.Update != NoUpdate), "an update for each renewal, and for no other step")
		if st.Role == Renewal {
			must(slices.Contains(wordsOf(frame), string(p.KeyOf(&p.Updates[st.Update]))), "a renewal to name the key of its update")
		}
	}
	must(!open, "EXEC after MULTI")
}

func checkKeys(p *Plan, subjects []Subject, line string, must func(bool, string)) {
	for _, k := range subjects {
		if k.Intent.Writes() && k.Intent.Op != lifetime.RefusePersist {
			must(!p.Is(Replayable), "a write not to be replayable")
			must(slices.ContainsFunc(p.Updates, func(u KeyUpdate) bool { return u.Wrote && u.DB == k.DB && bytes.Equal(p.KeyOf(&u), k.Name) }),
				"each written key among the updates, or its copies would stay")
		}
	}
	if !slices.ContainsFunc(subjects, func(k Subject) bool { return k.Slides() }) && !p.Is(Freeform) {
		text, _, _ := strings.Cut(line, " | ")
		must(bytes.Equal(p.Wire, frameOf(text)), "the command alone and unchanged, as no key slides")
	}
}

func TestResetLeavesNothing(t *testing.T) {
	pl := planner{t: t}
	pl.addRule("s:* idle=30m")
	p := pl.build("GET s:1")
	size := p.Size()
	if p.Reset(); len(show(p))+len(p.Wire)+len(p.keys) > 0 || p.Size() != size {
		t.Errorf("left %q, and %d of %d bytes for reuse", show(p), p.Size(), size)
	}
	p.Add(make([]byte, maxReused+1), Answer)
	if p.Reset(); p.Size() > size {
		t.Errorf("holds on to %d bytes of a large command", p.Size())
	}
}

func TestFenceHeld(t *testing.T) {
	const (
		published, pong = ":0\r\n", "+PONG\r\n"
		denied          = "-NOPERM no permissions\r\n"
		redis70         = "-ERR unknown command 'WAITAOF'\r\n"
		redis72         = "-ERR wrong number of arguments for 'waitaof' command\r\n"
	)
	for _, test := range []struct {
		name, captured string
		cluster, want  bool
	}{
		{"PUBLISH is replicated", published + redis72 + denied, false, true},
		{"but not in a Cluster", published + redis72 + pong, true, false},
		{"nor if it is refused", denied + redis72 + pong, false, false},
		{"before 7.2 PING will do", denied + redis70 + pong, false, true},
		{"also in a Cluster", published + redis70 + pong, true, true},
		{"unless it is refused too", denied + redis70 + denied, false, false},
		{"the version is unknown", denied + denied + pong, false, false},
	} {
		if got := FenceHeld([]byte(test.captured), test.cluster); got != test.want {
			t.Errorf("%s: got %v", test.name, got)
		}
	}
}

func TestUnfencedKeepsTheShape(t *testing.T) {
	for reply, want := range map[string]string{":2\r\n": ":0\r\n", "*2\r\n:1\r\n:2\r\n": "*2\r\n:0\r\n:0\r\n"} {
		if got := Unfenced(resp.Reply(reply)); string(got) != want {
			t.Errorf("%q: got %q, want %q", reply, got, want)
		}
	}
}
