package cluster

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

func parse(line string) (*command.Spec, [][]byte) {
	args := bytes.Fields([]byte(line))
	return command.Builtin().Lookup(args[0]), args
}

// merged takes replies whose lines are separated by commas.
func merged(merge Merger, parts ...string) string {
	replies := make([]resp.Reply, len(parts))
	for i, part := range parts {
		replies[i] = resp.Reply(strings.ReplaceAll(part+",", ",", "\r\n"))
	}
	return strings.TrimSuffix(strings.ReplaceAll(string(merge(nil, replies)), "\r\n", ","), ",")
}

func TestSplit(t *testing.T) {
	for _, test := range []struct {
		line, parts string
		replies     []string
		want        string
	}{
		{"MGET {a}1 b {a}2", "[[MGET {a}1 {a}2] [MGET b]]", []string{"*2,+x,+z", "*1,+y"}, "*3,+x,+y,+z"},
		{"MSET a 1 b 2", "[[MSET a 1] [MSET b 2]]", []string{"+OK", "+OK"}, "+OK"},
		{"MSET a 1 b 2", "[[MSET a 1] [MSET b 2]]", []string{"+OK", "-OOM"}, "-OOM"},
		{"DEL a b a", "[[DEL a a] [DEL b]]", []string{":1", ":1"}, ":2"},
	} {
		parts, merge := Split(parse(test.line))
		if got, reply := fmt.Sprintf("%s", parts), merged(merge, test.replies...); got != test.parts || reply != test.want {
			t.Errorf("%s: got %s and %s, want %s and %s", test.line, got, reply, test.parts, test.want)
		}
	}
	if parts, _ := Split(parse("MSET a 1 b")); parts != nil {
		t.Errorf("an odd MSET was split into %s", parts)
	}
}

func TestFanOut(t *testing.T) {
	for _, test := range [][]string{ // the command, the merged reply, and the nodes' replies
		{"DBSIZE", ":5", ":2", ":3"},
		{"KEYS *", "*2,+a,+b", "*1,+a", "*0", "*1,+b"},
		{"RANDOMKEY", "+a", "$-1", "+a", "$-1"},
		{"FLUSHALL", "-READONLY x", "+OK", "-READONLY x"},
		{"CONFIG SET hz 10 Notify-Keyspace-Events Ex", "-ERR x", "+OK", "-ERR x"},
		{"SCRIPT EXISTS a b", "*2,:1,:0", "*2,:1,:1", "*2,:1,:0"},
		{"SCRIPT KILL", "+OK", "-NOTBUSY x", "+OK"},
		{"SCRIPT KILL", "-UNKILLABLE x", "+OK", "-NOTBUSY x", "-UNKILLABLE x"},
		{"FUNCTION KILL", "-NOTBUSY x", "-NOTBUSY x", "-NOTBUSY x"},
	} {
		if got := merged(FanOut(parse(test[0])), test[2:]...); got != test[1] {
			t.Errorf("%s: got %s, want %s", test[0], got, test[1])
		}
	}
	for _, line := range []string{"GET k", "FUNCTION LIST", "PING", "CONFIG GET notify-keyspace-events x", "CONFIG SET dir notify-keyspace-events"} {
		if FanOut(parse(line)) != nil {
			t.Errorf("%s goes to every node", line)
		}
	}
}

func TestParseRedirect(t *testing.T) {
	for text, want := range map[string]string{
		"MOVED 7 10.0.0.2:7000": "1 7 10.0.0.2:7000",
		"ASK 7 :7000":           "2 7 speaker:7000",
		"MOVED 7 ?:7000":        "1 7 speaker:7000",
		"MOVED 7 ::1:7000":      "1 7 [::1]:7000",
		"MOVED 16384 host:1":    "1 -1 host:1",
		"TRYAGAIN later":        "3 0 speaker:",
		"MOVED somewhere":       "0 0 speaker:",
		"ASKED 7 host:1":        "0 0 speaker:",
	} {
		d := ParseRedirect(resp.AppendError(nil, text))
		if got := fmt.Sprint(d.Kind, " ", d.Slot, " ", d.Addr("speaker:1")); got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func FuzzParseRedirect(f *testing.F) {
	f.Add("MOVED 7 [::1]:7000")
	f.Add("ASK -1 :")
	f.Fuzz(func(t *testing.T, text string) {
		d := ParseRedirect(resp.AppendError(nil, text))
		if d.Slot < NoSlot || d.Slot >= slot.Count || !strings.Contains(d.Addr("speaker:1"), ":") {
			t.Fatalf("%q gave %+v", text, d)
		}
	})
}

func TestAScanVisitsEachPrimaryInTurn(t *testing.T) {
	var visited []string
	var cursors Cursors
	for cursor := uint64(0); ; {
		place, _ := cursors.Place(cursor, 3)
		visited = append(visited, fmt.Sprint(place.Primary, ":", place.Cursor))
		if cursor = cursors.Next(place.Primary, 9-place.Cursor, 3); cursor == 0 {
			break
		}
	}
	if got := strings.Join(visited, " "); got != "0:0 0:9 1:0 1:9 2:0 2:9" {
		t.Error(got)
	}
}

func TestMap(t *testing.T) {
	var m Map[string]
	if m.Owner(5) != "" || !m.Assign(0, 9, "a") || m.Assign(5, 5, "a") || !m.Assign(5, 5, "b") {
		t.Error("Assign misreports what is news")
	}
	if got := m.Owner(4) + m.Owner(5) + m.Owner(10) + m.Owner(NoSlot); got != "ab" {
		t.Errorf("the owners are %q", got)
	}
}
