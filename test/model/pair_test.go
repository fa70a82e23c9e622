package model

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const historyLength = 60

// A pair is two keys of one rule and slot, so that a command can name both.
type pair struct {
	rule   *rule
	shape  shape
	tag    string
	worlds []world

	deadlines [2]span          // as last seen; zero if there was no key
	contents  [2]string        // the same of the value, in cache mode
	copies    [2][proxies]held // what the proxies have cached
	littered  [2]bool          // a user who cannot reach the record has deleted the key

	companions [2]span // their deadlines, as last seen
	inspected  millis  // no later than the start of the current step

	start   millis // from which the history counts
	history []string
	fault   *violation
}

// A world is one state that a pair could be in.
type world [2]key

func (p *pair) name(i int) string { return p.rule.name + ":" + p.tag + "ab"[i:i+1] }

func (p *pair) log(at span, format string, args ...any) {
	if p.fault == nil {
		line := fmt.Sprintf("%12s  ", at.since(p.start)) + fmt.Sprintf(format, args...)
		p.history = append(p.history[max(0, len(p.history)-historyLength):], line)
	}
}

// violate notes the pair's first violation, after which nothing is known of it.
func (p *pair) violate(symptom, detail string) {
	if p.fault == nil {
		p.fault = &violation{symptom: symptom, detail: detail}
	}
}

func (p *pair) setWorlds(worlds []world) {
	seen := make(map[world]bool, len(worlds))
	p.worlds = slices.DeleteFunc(worlds, func(w world) bool {
		known := seen[w]
		seen[w] = true
		return known
	})
}

// change replaces key i, in every world, by what f makes of it.
func (p *pair) change(i int, f func(key) keys) {
	var next []world
	for _, w := range p.worlds {
		for _, w[i] = range f(w[i]) {
			next = append(next, w)
		}
	}
	p.setWorlds(next)
}

func (p *pair) changeBoth(f func(key) key) {
	for i := range 2 {
		p.change(i, func(k key) keys { return keys{f(k)} })
	}
}

// judge keeps the worlds in which c gets this reply.
func (p *pair) judge(e event, c command, reply harness.Reply) {
	got := reply.String()
	if reply.IsError() {
		got = "-" + reply.Code()
	}
	if e.powerless() && c.class == deletes {
		p.littered[c.key] = true
	}
	if e.powerless() && c.class == writes {
		// A reply which says that nothing was done is as good as a refusal.
		if !reply.IsError() && got != "0" && got != "nil" {
			p.violate("is not refused", "this user cannot keep max-life")
		}
		return
	}
	var next []world
	var allowed []string
	for _, w := range p.worlds {
		for _, o := range c.outcomes(e, w[c.key], w[1-c.key]) {
			if allowed = append(allowed, o.reply); o.reply != got {
				continue
			}
			for _, w[c.key] = range o.k {
				for _, w[1-c.key] = range o.j {
					next = append(next, w)
				}
			}
		}
	}
	if len(next) == 0 {
		slices.Sort(allowed)
		p.violate("gets a wrong reply", fmt.Sprintf("%s: got %s, want one of %q, for\n%s",
			c.text, reply, slices.Compact(allowed), p.describe(c.key)))
		return
	}
	p.setWorlds(next)
}

// observe keeps the worlds in which key i has the deadline that e has found, if any.
func (p *pair) observe(e event, i int, deadline span) {
	found := deadline != span{}
	before := p.worlds
	p.change(i, func(k key) (next keys) {
		for _, k := range e.find(k) {
			if k.exists() == found && k.deadline.overlaps(deadline) {
				k.deadline = deadline
				next = append(next, k)
			}
		}
		return next
	})
	if len(p.worlds) > 0 {
		return
	}
	p.worlds = before
	symptom := "leaves too little life"
	switch k := before[0][i]; {
	case !found:
		symptom = "leaves no key"
	case !k.exists():
		symptom = "leaves a key"
	case deadline == never:
		symptom = "leaves no TTL"
	case deadline.from > k.deadline.to:
		symptom = "leaves too much life"
	}
	p.violate(symptom, fmt.Sprintf("%s should be one of\n%s", p.name(i), p.describe(i)))
}

// observeRecords checks the names that Redis listed for the pair at one instant.
func (p *pair) observeRecords(names []string) {
	for i := range 2 {
		recorded := slices.ContainsFunc(names, func(name string) bool {
			return strings.HasPrefix(name, "tti:") && !isMarker(name) && strings.HasSuffix(name, p.name(i))
		})
		needed := p.rule.maxLife > 0 || slices.ContainsFunc(p.worlds, func(w world) bool { return w[i].window > 0 })
		switch {
		case !recorded:
			p.littered[i] = false
		case p.littered[i]:
		case !slices.Contains(names, p.name(i)):
			p.violate("leaves a record without a key", p.name(i))
		case !needed:
			p.violate("leaves a needless record", p.name(i))
		}
	}
}

func isMarker(name string) bool { return strings.HasPrefix(name, "tti:{e") }

// observeLateWrites keeps the worlds in which the step had that many.
func (p *pair) observeLateWrites(n int) {
	next := slices.DeleteFunc(slices.Clone(p.worlds), func(w world) bool { return w[0].late+w[1].late != n })
	if len(next) == 0 {
		p.violate("miscounts late writes", fmt.Sprintf("counted %d, for\n%s\nand\n%s", n, p.describe(0), p.describe(1)))
		return
	}
	p.worlds = next
}

// takeSights returns what has happened in every world since the last call.
func (p *pair) takeSights() sights {
	sure := ^sights(0)
	for _, w := range p.worlds {
		sure &= w[0].saw | w[1].saw
	}
	// What no longer matters would only keep worlds apart.
	past := now() - 2*rounding
	p.changeBoth(func(k key) key {
		for i, t := range k.proxies {
			if t.until < past {
				k.proxies[i] = trust{}
			}
		}
		for i := range k.latest {
			k.latest[i].queued = false
		}
		k.saw, k.late = 0, 0
		return k
	})
	return sure
}

func (p *pair) describe(i int) string {
	var lines []string
	for _, w := range p.worlds {
		lines = append(lines, "    "+w[i].describe(p.start))
	}
	slices.Sort(lines)
	return strings.Join(slices.Compact(lines), "\n")
}
