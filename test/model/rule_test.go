package model

import (
	"fmt"
	"slices"
	"strings"
)

const (
	auto         millis = 0  // as a rule's idle
	defaultSlack millis = -1 // as its slack
)

// A rule governs the keys that begin with its name.
type rule struct {
	name                         string
	idle, slack, jitter, maxLife millis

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
		// Here the slack of one window is far longer than the whole of another.
		{name: "mixed", slack: defaultSlack, ttls: []millis{200, hour}},
	}
}

func (r *rule) fixed() bool { return r.idle != auto }

func (r *rule) keepsRecords() bool { return !r.fixed() || r.maxLife > 0 }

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

// family names the rule by the fields that change its meaning.
func (r *rule) family() string {
	family := "auto"
	if r.fixed() {
		family = "fixed"
	}
	if r.maxLife > 0 {
		family += " with max-life"
	}
	return family
}

// String returns the rule as YAML.
func (r *rule) String() string {
	fields := []string{fmt.Sprintf(`match: "%s:*"`, r.name)}
	add := func(given bool, name string, value millis) {
		if given {
			fields = append(fields, fmt.Sprintf("%s: %dms", name, value))
		}
	}
	if !r.fixed() {
		fields = append(fields, "idle: auto")
	}
	add(r.fixed(), "idle", r.idle)
	add(r.slack != defaultSlack, "slack", r.slack)
	add(r.jitter > 0, "jitter", r.jitter)
	add(r.maxLife > 0, "max-life", r.maxLife)
	return "{" + strings.Join(fields, ", ") + "}"
}
