package modes

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A rule is named by the prefix of its keys.
type rule string

const (
	fixed        rule = "fixed"
	auto         rule = "auto"
	fixedLimited rule = "fixed+max-life"
	autoLimited  rule = "auto+max-life"
)

var rules = []rule{fixed, auto, fixedLimited, autoLimited}

// All times are whole hours, and TTLs are compared to the nearest one. So the time
// that the test takes can neither make a difference nor hide one.
const windowHours = 100

func (r rule) String() string {
	return string(r) + ":* slack=1h " + map[rule]string{
		fixed:        "idle=100h",
		auto:         "idle=auto",
		fixedLimited: "idle=100h max-life=555h",
		autoLimited:  "idle=auto max-life=555h",
	}[r]
}

// A sequence is commands on keys of its own: k and j are under its rule, x under
// its other rule, and p under none. A time is written as 50h from now or @50h as a
// Unix time, and is sent in the unit that its command takes.
type sequence struct {
	rule, other rule
	steps       []step
}

// A step is the words of one command.
type step []string

var keyLabels = []string{"k", "j", "x", "p"}

// parse reads commands that are separated by semicolons.
func parse(r rule, text string) sequence {
	s := sequence{rule: r, other: fixed}
	for command := range strings.SplitSeq(text, ";") {
		s.steps = append(s.steps, strings.Fields(command))
	}
	return s
}

func (s sequence) String() string {
	var commands []string
	for _, st := range s.steps {
		commands = append(commands, strings.Join(st, " "))
	}
	text := string(s.rule) + ": " + strings.Join(commands, "; ")
	if s.has(func(st step) bool { return st.names("x") }) {
		text += " (x is " + string(s.other) + ")"
	}
	return text
}

func (s sequence) has(test func(step) bool) bool { return slices.ContainsFunc(s.steps, test) }

// ruleOf returns the rule of a key, or "" for p.
func (s sequence) ruleOf(label string) rule {
	return map[string]rule{"k": s.rule, "j": s.rule, "x": s.other}[label]
}

func (st step) is(names ...string) bool { return slices.Contains(names, st[0]) }

func (st step) names(word string) bool { return slices.Contains(st[1:], word) }

func (st step) isConditionalExpire() bool {
	return st.is("EXPIRE", "PEXPIRE", "EXPIREAT", "PEXPIREAT") && len(st) > 3
}

// withProbes returns the steps, and then those that show what became of each key.
func (s sequence) withProbes() []step {
	var probes []step
	for _, label := range keyLabels {
		if s.has(func(st step) bool { return st.names(label) }) {
			probes = append(probes, step{"TTI.INFO", label})
		}
	}
	if s.has(func(st step) bool { return st.is("MOVE", "SELECT") || st.names("DB") }) {
		probes = slices.Concat([]step{{"SELECT", "1"}}, probes, []step{{"SELECT", "0"}}, probes)
	}
	return slices.Concat(s.steps, probes)
}

// words returns a step as it is sent for the sequence with that id.
func (s sequence) words(st step, id int, start time.Time) []string {
	words := slices.Clone(st)
	for i, word := range words {
		if slices.Contains(keyLabels, word) {
			words[i] = fmt.Sprint(string(s.ruleOf(word)), ":", id, word)
		} else if span, err := time.ParseDuration(strings.TrimPrefix(word, "@")); err == nil && span != 0 {
			ms := span.Milliseconds()
			if word[0] == '@' {
				ms += start.UnixMilli()
			}
			if !st.is("PSETEX", "PEXPIRE", "PEXPIREAT") && !st.names("PX") && !st.names("PXAT") {
				ms /= 1000
			}
			words[i] = strconv.FormatInt(ms, 10)
		}
	}
	return words
}
