package model

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	auto         millis = 0  // as a rule's idle
	off          millis = -1 // the same
	defaultSlack millis = -1 // as its slack
)

// A rule governs the keys that begin with its name.
type rule struct {
	name                         string
	idle, slack, jitter, maxLife millis

	tombstone, deadlineBelow, minTTL millis
	refusesLate, reuse, also         bool

	ttls            []millis // what the application states
	idles, maxLives []millis // what a reload chooses from
}

// Under a brief rule keys come and go all the time. Under a lasting one they are there to
// be worked on however slow the machine is, and a wrong deadline is wrong by minutes.
var (
	briefTTLs   = []millis{25, 80, 150, 153, 300}
	lastingTTLs = []millis{5 * minute, 10 * minute, hour, hour + 3, 3 * hour}

	briefIdles, lastingIdles = []millis{150, 250}, []millis{hour, 30 * minute}
	briefLives, lastingLives = []millis{300, 150, 500}, []millis{2 * hour, 3 * hour, longestWait}
)

func newRules() []*rule {
	return []*rule{
		{name: "fixed", idle: 150, slack: 40, ttls: briefTTLs, idles: briefIdles},
		{name: "jitter", idle: 150, slack: 40, jitter: 30, ttls: briefTTLs, idles: briefIdles},
		{name: "auto", slack: 20, ttls: briefTTLs},
		{name: "life", idle: 150, slack: 40, jitter: 30, maxLife: 300, ttls: briefTTLs, idles: briefIdles, maxLives: briefLives},
		{name: "autolife", slack: 20, maxLife: 300, ttls: briefTTLs, maxLives: briefLives},
		{name: "lazy", idle: hour, slack: 10 * second, ttls: lastingTTLs, idles: lastingIdles},
		{name: "eager", idle: hour, slack: 2, ttls: lastingTTLs, idles: lastingIdles},
		{name: "longlife", idle: hour, slack: 2, maxLife: 2 * hour, ttls: lastingTTLs, maxLives: lastingLives},
		{name: "longautolife", slack: 10 * second, maxLife: 2 * hour, ttls: lastingTTLs, maxLives: lastingLives},
		// Here max-life passes during a WATCH, or between a load and its save.
		{name: "shortlife", idle: hour, slack: 2, maxLife: longestWait, ttls: lastingTTLs},
		// Here the slack of one window is far longer than the whole of another.
		{name: "mixed", slack: defaultSlack, ttls: []millis{200, hour}},
	}
}

// newLoginRules returns those with the fields for login stores, which the first release lacks.
func newLoginRules() []*rule {
	return []*rule{
		{name: "tomb", idle: 150, slack: 40, tombstone: 50, ttls: briefTTLs, idles: briefIdles},
		{name: "tomblife", idle: 250, slack: 40, maxLife: 150, tombstone: 2 * second, ttls: briefTTLs},
		{name: "reuselife", slack: 20, maxLife: 150, tombstone: 400, reuse: true, refusesLate: true, ttls: briefTTLs},
		{name: "tombauto", slack: 10 * second, tombstone: hour, refusesLate: true, ttls: lastingTTLs},
		{name: "tomboff", idle: off, tombstone: hour, ttls: lastingTTLs},
		{name: "reuse", idle: hour, slack: 10 * second, tombstone: hour, reuse: true, deadlineBelow: 7 * minute, ttls: lastingTTLs},
		{name: "reuseoff", idle: off, tombstone: hour, reuse: true, minTTL: 8 * minute, ttls: lastingTTLs},
		{name: "lock", idle: 150, slack: 40, deadlineBelow: 100, ttls: briefTTLs, idles: briefIdles},
		{name: "lockauto", slack: 2, deadlineBelow: 7 * minute, ttls: lastingTTLs},
		{name: "index", idle: hour, slack: 2, minTTL: 8 * minute, ttls: lastingTTLs},
		{name: "indexauto", slack: 2, minTTL: 8 * minute, also: true, ttls: lastingTTLs},
		{name: "also", idle: hour, slack: 2, also: true, ttls: lastingTTLs},
	}
}

func (r *rule) fixed() bool { return r.idle > 0 }

// stateful reports whether the rule needs a script, and keys of the proxies' own.
func (r *rule) stateful() bool {
	return r.idle == auto || r.maxLife+r.tombstone+r.deadlineBelow+r.minTTL > 0
}

func (r *rule) lasting() bool { return slices.Min(r.ttls) >= minute }

func (r *rule) slackFor(window millis) millis {
	if r.slack == defaultSlack {
		return min(window/100, 30*second)
	}
	return r.slack
}

// limit returns when max-life ends a life that began at born.
func (r *rule) limit(born span) span {
	if r.maxLife == 0 {
		return never
	}
	return born.plus(r.maxLife)
}

// saveWithin returns for how long a connection remembers the life that it has read.
func (r *rule) saveWithin() millis {
	if r.fixed() {
		return min(r.idle, 5*minute)
	}
	return 5 * minute
}

// A field is one that a rule may give.
type field struct {
	name, value string
	given       bool
}

// meanings returns the fields that change what a command does.
func (r *rule) meanings() []field {
	return []field{
		duration("max-life", r.maxLife), duration("tombstone", r.tombstone),
		{"late-write", "error", r.refusesLate}, {"reuse", "on", r.reuse},
		duration("deadline-below", r.deadlineBelow), duration("min-ttl", r.minTTL),
		{"also", strconv.Quote(companionTag + r.name + ":*"), r.also},
	}
}

func duration(name string, value millis) field { return field{name, value.String() + "ms", value > 0} }

// family names the rule by those fields.
func (r *rule) family() string {
	words := []string{"fixed"}
	if !r.fixed() {
		words[0] = r.idleText()
	}
	for _, f := range r.meanings() {
		if f.given {
			words = append(words, f.name)
		}
	}
	return strings.Join(words, ", ")
}

func (r *rule) idleText() string {
	switch r.idle {
	case auto:
		return "auto"
	case off:
		return "off"
	}
	return r.idle.String() + "ms"
}

// String returns the rule as YAML.
func (r *rule) String() string {
	words := []string{fmt.Sprintf(`match: "%s:*"`, r.name), "idle: " + r.idleText()}
	for _, f := range append([]field{
		{"slack", r.slack.String() + "ms", r.slack > 0}, duration("jitter", r.jitter), {"cache", "on", r.idle == off},
	}, r.meanings()...) {
		if f.given {
			words = append(words, f.name+": "+f.value)
		}
	}
	return "{" + strings.Join(words, ", ") + "}"
}
