package conformance

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// hour is the table's unit, in milliseconds. Times are rounded to it, so the time
// that a case takes can neither fail it nor hide a fault.
const hour = int64(time.Hour / time.Millisecond)

const ruledPrefix = "ruled:"

// A section is the cases of one rule.
type section struct {
	rule  *ttipolicy.Rule
	cases []testCase
}

// A mark names who cannot run a case.
type mark string

const (
	needsUpstream mark = "upstream"
	needsRedis7   mark = "redis7"
)

type testCase struct {
	line          int
	before, after []keyState
	command       string
	reply         string
	mark          mark
}

// A key is one of the table's keys.
type key struct {
	label string
	db    int
}

var keys = []key{{"k", 0}, {"j", 0}, {"h", 0}, {"p", 0}, {"k", 1}}

func (k key) String() string {
	if k.db == 0 {
		return k.label
	}
	return fmt.Sprint(k.label, "@", k.db)
}

// none stands for no TTL, window or age.
const none = -1

// A keyState is a key that exists. Its times are milliseconds, or none.
type keyState struct {
	key
	ttl, window, age int64
}

func (s keyState) String() string {
	hours := func(ms int64) string { return fmt.Sprint((ms+hour/2)/hour, "h") }
	text := s.key.String() + " forever"
	if s.ttl != none {
		text = s.key.String() + " " + hours(s.ttl)
	}
	if s.window != none {
		text += " window=" + hours(s.window)
	}
	if s.age != none {
		text += " age=" + hours(s.age)
	}
	return text
}

// name returns what a key is called in this case, which shares none with another.
func (c *testCase) name(k key) string {
	if k.label == "p" {
		return fmt.Sprint("plain:", c.line)
	}
	return fmt.Sprint(ruledPrefix, c.line, k.label)
}

// create returns the command that gives a key its value.
func (c *testCase) create(k key) []string {
	if k.label == "h" {
		return []string{"HSET", c.name(k), "f", "v", "g", "v"}
	}
	return []string{"SET", c.name(k), "v"}
}

// words returns the case's command, as sent at now.
func (c *testCase) words(now int64) []string {
	words := strings.Fields(c.command)
	for i, word := range words {
		span, absolute := strings.CutPrefix(word, "@")
		switch ms, isSpan := parseHours(span); {
		case isSpan && absolute:
			words[i] = decimal((now + ms) / 1000)
		case isSpan:
			words[i] = decimal(ms / 1000)
		case slices.Contains(keys, key{label: word}):
			words[i] = c.name(key{label: word})
		default:
			words[i] = strings.ReplaceAll(word, "_", " ")
		}
	}
	return words
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

func parseHours(word string) (ms int64, ok bool) {
	digits, ok := strings.CutSuffix(word, "h")
	n, err := strconv.ParseInt(digits, 10, 64)
	return n * hour, ok && err == nil
}

func mustRule(t *testing.T, text string) *ttipolicy.Rule {
	rule, err := ttipolicy.ParseRule(text)
	harness.Check(t, err)
	return &rule
}

func readTable(t *testing.T) (sections []section) {
	text, err := os.ReadFile("testdata/cases.txt")
	harness.Check(t, err)
	for i, line := range strings.Split(string(text), "\n") {
		if fields, ok := strings.CutPrefix(line, "rule "); ok {
			sections = append(sections, section{rule: mustRule(t, ruledPrefix+"* "+fields)})
		} else if line != "" && line[0] != '#' {
			last := &sections[len(sections)-1]
			last.cases = append(last.cases, parseCase(t, i+1, line))
		}
	}
	return sections
}

func parseCase(t *testing.T, number int, line string) testCase {
	columns := strings.Split(line, "|")
	if len(columns) == 4 {
		columns = append(columns, "")
	}
	for i := range columns {
		columns[i] = strings.TrimSpace(columns[i])
	}
	if len(columns) != 5 || !slices.Contains([]mark{"", needsUpstream, needsRedis7}, mark(columns[4])) {
		t.Fatalf("line %d is no case: %s", number, line)
	}
	if columns[3] == "same" {
		columns[3] = columns[0]
	}
	return testCase{
		line: number, before: parseStates(t, columns[0]), after: parseStates(t, columns[3]),
		command: columns[1], reply: columns[2], mark: mark(columns[4]),
	}
}

func parseStates(t *testing.T, column string) (states []keyState) {
	if column == "-" {
		return nil
	}
	for text := range strings.SplitSeq(column, ", ") {
		state := keyState{ttl: none, window: none, age: none}
		words := strings.Fields(text)
		if i := slices.IndexFunc(keys, func(k key) bool { return k.String() == words[0] }); i >= 0 {
			state.key = keys[i]
		}
		for _, word := range words[1:] {
			for prefix, field := range map[string]*int64{"": &state.ttl, "window=": &state.window, "age=": &state.age} {
				if ms, ok := parseHours(strings.TrimPrefix(word, prefix)); ok && strings.HasPrefix(word, prefix) {
					*field = ms
				}
			}
		}
		if state.String() != text {
			t.Fatalf("%q is no key's state", text)
		}
		states = append(states, state)
	}
	return states
}
