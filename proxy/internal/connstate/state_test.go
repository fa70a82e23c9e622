package connstate

import (
	"bufio"
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestNoTouchSparesAllButTouch(t *testing.T) {
	get, touch := command.Builtin().Lookup([]byte("GET")), command.Builtin().Lookup([]byte("TOUCH"))
	s := New(0, false)
	if s.Peeks(get) {
		t.Error("a new connection peeks")
	}
	if s.NoTouch = true; !s.Peeks(get) || s.Peeks(touch) {
		t.Errorf("under NO-TOUCH, GET peeks: %v, TOUCH peeks: %v", s.Peeks(get), s.Peeks(touch))
	}
}

// The relay applies a change long after the client's buffer was reused.
func TestChangesOutliveTheirCommands(t *testing.T) {
	words := toBytes(strings.Fields("HELLO 3 SETNAME web lib-name go ON BCAST PREFIX a"))
	hello, _ := ParseHello(words[:4])
	info, _ := ParseInfo(words[4], words[5])
	tracking, _ := ParseTracking(words[6:], nil)
	changes := []Change{hello.Change(), info, tracking.Change()}
	for _, word := range words {
		clear(word)
	}
	s := New(0, false)
	for _, change := range changes {
		s.Apply(change)
	}
	want := State{Protocol: 3, Name: "web", LibName: "go", Tracking: Tracking{On: true, Broadcast: true, Prefixes: []string{"a"}}}
	if !reflect.DeepEqual(s, want) {
		t.Errorf("got %+v, want %+v", s, want)
	}
}

// FuzzSettings runs lines of commands. A refused one must change nothing, and what
// the accepted ones have set must be what their restatement gives a new connection.
func FuzzSettings(f *testing.F) {
	f.Add("CLIENT TRACKING ON BCAST PREFIX b\nCLIENT TRACKING on bcast noloop prefix a prefix b\nCLIENT TRACKING ON")
	f.Add("CLIENT TRACKING ON OPTIN REDIRECT 7\nCLIENT TRACKING ON OPTOUT\nCLIENT TRACKING")
	f.Add("CLIENT TRACKING ON BCAST PREFIX a\nCLIENT TRACKING ON BCAST\nCLIENT TRACKING OFF PREFIX b")
	f.Add("HELLO 3 AUTH a b SETNAME web\nHELLO 2 SETNAME other x\nCLIENT SETINFO lib-ver 1\nCLIENT SETNAME \x7f\nRESET")
	f.Fuzz(func(t *testing.T, script string) {
		m := newModel()
		for line := range strings.Lines(script) {
			words := split(line, modelID)
			if !isSetting(words) {
				continue
			}
			before := m.State
			before.Tracking.Prefixes = slices.Clone(before.Tracking.Prefixes)
			if reply := m.run(words); reply[0] == '-' && !reflect.DeepEqual(m.State, before) {
				t.Fatalf("%q was refused, yet changed %+v to %+v", line, before, m.State)
			}
			checkRestatement(t, m.State)
		}
	})
}

// isSetting makes the checks of arity that are left to a parser's caller.
func isSetting(words []string) bool {
	if len(words) > 1 && words[0] == "CLIENT" {
		return words[1] == "TRACKING" || words[1] == "SETNAME" && len(words) == 3 || words[1] == "SETINFO" && len(words) == 4
	}
	return len(words) > 0 && (words[0] == "HELLO" || words[0] == "RESET")
}

func checkRestatement(t *testing.T, s State) {
	frames := s.Labels()
	if s.Tracking.On {
		frames = append(frames, s.Tracking.Command())
	}
	other := newModel()
	for _, frame := range frames {
		sent, err := harness.ReadReply(bufio.NewReader(bytes.NewReader(frame)))
		harness.Check(t, err)
		if reply := other.run(sent.Strings()); reply != "OK" {
			t.Fatalf("%s: %s", sent, reply)
		}
	}
	if slices.Contains(s.Tracking.Prefixes, "") {
		s.Tracking.Prefixes = []string{""} // which covers the others
	}
	if other.Protocol = s.Protocol; !reflect.DeepEqual(other.State, s) {
		t.Fatalf("%+v was restated as %+v", s, other.State)
	}
}
