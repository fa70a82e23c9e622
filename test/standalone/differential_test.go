package standalone

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

var (
	seed  = flag.Uint64("seed", 1, "seed of the differential test")
	steps = flag.Int("steps", 8000, "commands that the differential test sends in each protocol")
)

// A player is one client of both servers.
type player struct {
	pair
	queued [][]string // what its open transaction holds
	multi  bool
}

// A match is a run of random commands from two clients.
type match struct {
	*dialect
	players  [2]*player
	listener pair // hears every keyspace event
	auditor  pair
	history  []string
}

// TestRandomCommands compares each reply, the events that each command causes, and
// now and then all data.
func TestRandomCommands(t *testing.T) {
	t.Parallel()
	for _, protocol := range []uint64{2, 3} {
		t.Run(fmt.Sprint("RESP", protocol), func(t *testing.T) {
			t.Parallel()
			d := newDialect(t)
			defer d.leftOut.Report(t)
			events := "KAnm"
			if !harness.Has(t, harness.NewKeyEvents) {
				d.leftOut.Add(string(harness.NewKeyEvents))
				events = "KAm"
			}
			both := start(t, "--notify-keyspace-events", events)
			m := &match{dialect: d, listener: both.connect(t), auditor: both.connect(t)}
			m.listener.must("PSUBSCRIBE", "*")
			for i := range m.players {
				m.players[i] = &player{pair: both.connect(t)}
				m.players[i].must("HELLO", fmt.Sprint(protocol))
			}
			g := generator{rand.New(rand.NewPCG(*seed, protocol))}
			for step := range *steps {
				m.play(g.IntN(len(m.players)), g.command())
				if step%100 == 99 {
					m.audit()
				}
			}
		})
	}
}

func (m *match) fail(what string, want, got string) {
	m.t.Helper()
	m.t.Fatalf("seed %d, step %d: %s\nRedis:    %q\nttiproxy: %q\nafter:\n%s",
		*seed, len(m.history), what, want, got, strings.Join(m.history[max(len(m.history)-8, 0):], "\n"))
}

func (m *match) play(who int, args []string) {
	p, name := m.players[who], strings.ToUpper(args[0])
	if p.multi && name == "SPOP" { // the sets would differ until the transaction ends
		return
	}
	if m.leavesOut(args, p.multi) {
		return
	}
	m.history = append(m.history, fmt.Sprintf("%d: %.200q", who, args))
	want, got := p.do(args...)
	switch {
	case name == "EXEC" && len(want.Elems) > 0 && len(got.Elems) == len(want.Elems):
		for i, command := range p.queued {
			if !m.agree(command, want.Elems[i], got.Elems[i]) {
				m.fail(fmt.Sprintf("%q in EXEC", command), want.Elems[i].Raw, got.Elems[i].Raw)
			}
		}
	case !m.agree(args, want, got):
		m.fail("the reply", want.Raw, got.Raw)
	case name == "SPOP":
		putBack(p.redis, args[1:], want)
		putBack(p.ours, args[1:], got)
	}
	ran := [][]string{args}
	if name == "EXEC" {
		ran = p.queued
	}
	switch {
	case want.Raw == "+QUEUED\r\n":
		p.queued = append(p.queued, args)
	case name == "EXEC" || name == "DISCARD" && !want.IsError():
		p.multi, p.queued = false, nil
	case name == "MULTI" && !want.IsError():
		p.multi = true
	}
	if want, got := m.events(ran); want != got {
		m.fail("the events", want, got)
	}
}

// putBack undoes an SPOP, in which each server made its own choice.
func putBack(c *harness.Conn, words []string, popped harness.Reply) {
	members := popped.Strings()
	if popped.Kind == '$' && !popped.Null {
		members = []string{popped.Text}
	}
	if len(members) > 0 {
		c.Must(append([]string{"SADD", words[0]}, members...)...)
	}
}

func (m *match) events(commands [][]string) (want, got string) {
	heard := func(c *harness.Conn) string { return fmt.Sprint(m.comparable(untilMark(c), commands)) }
	return heard(m.listener.redis), heard(m.listener.ours)
}

func (m *match) audit() {
	check := func(args ...string) harness.Reply {
		want, got := m.auditor.do(args...)
		if !m.agree(args, want, got) {
			m.fail(fmt.Sprintf("the audit's %q", args), want.Raw, got.Raw)
		}
		return want
	}
	for _, db := range []string{"0", "1"} {
		check("SELECT", db)
		for _, key := range check("KEYS", "*").Strings() {
			check(map[string]string{"string": "GET", "hash": "HGETALL", "set": "SMEMBERS"}[check("TYPE", key).Text], key)
			if harness.Has(m.t, "PEXPIRETIME") {
				check("PEXPIRETIME", key)
			} else {
				check("PTTL", key)
			}
		}
	}
}

// TestEveryCommandIsCompared keeps a new command from going without a comparison.
func TestEveryCommandIsCompared(t *testing.T) {
	t.Parallel()
	var compared []string
	for _, template := range slices.Concat(templates, rareTemplates) {
		compared = append(compared, strings.Split(strings.Fields(template)[0], "|")...)
	}
	for _, scene := range readScenes(t) {
		for _, step := range scene.steps {
			for _, args := range step.commands {
				compared = append(compared, strings.ToUpper(args[0]))
			}
		}
	}
	compared = append(compared, "INFO", "TIME", "QUIT") // by tests of their own
	for _, name := range servedCommands(t) {
		if !slices.Contains(compared, name) && !strings.HasPrefix(name, "TTI.") {
			t.Errorf("no template or scene has %s", name)
		}
	}
}

func servedCommands(t *testing.T) []string {
	t.Helper()
	names := harness.Connect(t, harness.StartProxy(t).Addr).Must("COMMAND", "LIST").Strings()
	if len(names) < 100 {
		t.Fatalf("COMMAND LIST has only %q", names)
	}
	return strings.Fields(strings.ToUpper(strings.Join(names, " ")))
}
