package events

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

var ourNames = strings.NewReplacer(
	"RECORD", string(record.AppendName(nil, []byte("k"))),
	"MARKER", string(record.AppendMarkerName(nil, []byte("k"))))

// frames encodes words. One that starts with a type byte of RESP stands as it is.
func frames(words string) (run []byte) {
	for word := range strings.FieldsSeq(ourNames.Replace(words)) {
		if len(word) == 2 && strings.Contains("*>:", word[:1]) || word == "_" || word[0] == '+' || word[0] == '-' {
			run = fmt.Appendf(run, "%s\r\n", word)
		} else {
			run = fmt.Appendf(run, "$%d\r\n%s\r\n", len(word), word)
		}
	}
	return run
}

const same = "the same"

var hideCases = map[string]string{
	"*3 message __keyevent@0__:del RECORD":                     "",
	">3 message __keyspace@15__:MARKER set":                    "",
	"*4 pmessage * __keyspace@0__:RECORD del":                  "",
	">4 pmessage __key* __keyevent@0__:expired MARKER":         "",
	">2 invalidate *2 RECORD MARKER":                           "",
	">2 invalidate *4 a RECORD b MARKER":                       ">2 invalidate *2 a b",
	"*3 message __redis__:invalidate *1 RECORD":                "",
	"*3 message __redis__:invalidate *2 RECORD a":              "*3 message __redis__:invalidate *1 a",
	">2 invalidate _ >2 invalidate *1 RECORD >2 invalidate *0": ">2 invalidate _ >2 invalidate *0",

	"*3 message __keyevent@0__:del tti:{1}k":     same,
	"*3 message __keyevent@0__:RECORD k":         same,
	"*3 message __keyspace@0__:k RECORD":         same,
	"*3 message __keyevent@__:del RECORD":        same,
	"*3 message __keyevent@0_:del RECORD":        same,
	"*3 message news RECORD":                     same,
	"*3 message __redis__:invalidate RECORD":     same,
	"*3 smessage __keyevent@0__:del RECORD":      same,
	"*4 pmessage __keyevent@0__:del news RECORD": same,
	">3 subscribe __keyspace@0__:RECORD :1":      same,
	"+1.5RECORD":                                 same,
}

func TestHide(t *testing.T) {
	for given, want := range hideCases {
		if want == same {
			want = given
		}
		if got := Hide(frames(given)); !bytes.Equal(got, frames(want)) {
			t.Errorf("%s: got %q, want %s", given, got, want)
		}
	}
}

func TestSource(t *testing.T) {
	for given, want := range map[string]Topic{
		"*3 message __keyevent@0__:del k":    {"__keyevent@0__:del", false},
		">4 pmessage * __keyspace@0__:k del": {"*", true},
		">4 pmessage * news k":               {},
		"*3 smessage __keyevent@0__:del k":   {},
		"*3 subscribe __keyevent@0__:del :1": {},
	} {
		if got, isEvent := Source(frames(given)); got != want || isEvent != (want != Topic{}) {
			t.Errorf("%s: got %v, %v", given, got, isEvent)
		}
	}
}

func TestTopics(t *testing.T) {
	for command, want := range map[string]string{
		"SUBSCRIBE news __keyevent@0__:del * __keyspace@12__:k __keyspace@ __keyevent@*__:del": "[{__keyevent@0__:del false} {__keyspace@12__:k false}]",

		`psubscribe * *:x __key*__:* ?\_keyevent@0__:del [_]*`: `[{* true} {*:x true} {__key*__:* true} {?\_keyevent@0__:del true} {[_]* true}]`,
		`PSUBSCRIBE news:* __key __keys@* \* __redis__:* ?? \`: "[]",
		"SSUBSCRIBE __keyevent@0__:del":                        "[]",
		"UNSUBSCRIBE __keyevent@0__:del":                       "[]",
	} {
		if got := fmt.Sprint(Topics(bytes.Fields([]byte(command)))); got != want {
			t.Errorf("%s: got %s, want %s", command, got, want)
		}
	}
}

func TestLedger(t *testing.T) {
	var l Ledger
	channel, pattern := Topic{"a", false}, Topic{"a", true}
	confirm := func(replies, want string) {
		t.Helper()
		begun, ended := l.Confirm(frames(replies))
		got := fmt.Sprintf("%d begun, %d ended, hears %v, needs %v", len(begun), len(ended), l.Hears(channel), l.Needs(channel))
		if got != want {
			t.Errorf("after %s: got %q, want %q", replies, got, want)
		}
	}
	confirm("*3 subscribe a :1 *3 unsubscribe _ :0", "0 begun, 0 ended, hears false, needs false")
	l.Expect([]Topic{channel, channel, pattern})
	confirm("-NOPERM *3 ssubscribe a :1", "0 begun, 0 ended, hears false, needs true")
	confirm("*3 subscribe news :1 *3 subscribe a :2", "1 begun, 0 ended, hears true, needs true")
	confirm("*3 punsubscribe a :2 *3 sunsubscribe a :0", "0 begun, 0 ended, hears true, needs true")
	confirm("*3 unsubscribe a :1", "0 begun, 1 ended, hears false, needs true")
	confirm(">3 subscribe a :2", "1 begun, 0 ended, hears true, needs true")
	if !l.Expecting() || l.Hears(pattern) {
		t.Error("the pattern is not awaited")
	}
	if l.Abandon(); l.Expecting() || l.Needs(pattern) || l.Empty() {
		t.Error("Abandon must end the pattern, and only that")
	}
	if confirm(">3 unsubscribe a :1", "0 begun, 1 ended, hears false, needs false"); !l.Empty() {
		t.Error("a topic is left")
	}
}

func isWhole(run []byte) bool {
	for frame, rest := resp.Cut(run); len(frame) > 0; frame, rest = resp.Cut(rest) {
		run = rest
	}
	return len(run) == 0
}

func FuzzFrames(f *testing.F) {
	for given := range hideCases {
		f.Add(frames(given))
	}
	f.Fuzz(func(t *testing.T, run []byte) {
		if !isWhole(run) {
			return
		}
		first, _ := resp.Cut(run)
		Source(first)
		new(Ledger).Confirm(run)
		before := slices.Clone(run)
		shown := Hide(run)
		if !isWhole(shown) || !bytes.Equal(Hide(shown), shown) || !bytes.Equal(run, before) {
			t.Errorf("%q became %q", before, shown)
		}
	})
}

func FuzzPatterns(f *testing.F) {
	for _, pattern := range []string{"*", `\_?[j-l]ey*`, "__keyevent@?__:del", `[^a]_keyspace\@*`} {
		f.Add([]byte(pattern), "del")
	}
	f.Fuzz(func(t *testing.T, pattern []byte, rest string) {
		for _, prefix := range []string{keyspacePrefix, keyeventPrefix} {
			if channel := prefix + "0__:" + rest; ttipolicy.Match(pattern, []byte(channel)) && !hearsEvents(pattern, true) {
				t.Errorf("%q matches %q, but is taken to hear no events", pattern, channel)
			}
		}
	})
}
