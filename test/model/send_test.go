package model

import (
	"slices"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A turn is where a move takes place: one key of a pair, and the client that is at work on it.
type turn struct {
	*pair
	key int
	by  *client
}

func pick[T any](m *model, from []T) T { return from[m.rng.IntN(len(from))] }

func (m *model) oneIn(n int) bool { return m.rng.IntN(n) == 0 }

// weighted picks from the choices by their weights.
func weighted[T any](m *model, from []T, weight func(T) int) T {
	total := 0
	for _, choice := range from {
		total += weight(choice)
	}
	n := m.rng.IntN(total)
	return from[slices.IndexFunc(from, func(choice T) bool {
		n -= weight(choice)
		return n < 0
	})]
}

// rival returns the turn of another client, who has all rights.
func (m *model) rival(t turn) turn {
	rival := t
	for rival.by == t.by || rival.by.user.restricted() {
		rival.by = pick(m, m.clients)
	}
	return rival
}

// serves reports whether the backend has a form.
func (m *model) serves(f *form) bool {
	if m.standalone() && f.script != "" || !m.logins && (f.on == setShape || f.script == stateScript) {
		return false
	}
	return harness.Missing(m.t, strings.Fields(f.text)) == ""
}

// fits reports whether the rules say what f does in this turn.
func (m *model) fits(t turn, f *form) bool {
	switch {
	case f.on != anyShape && f.on != t.shape:
		return false
	case f.script == stateScript && (!t.rule.lasting() || t.rule.deadlineBelow+t.rule.minTTL == 0):
		return false
	case !t.by.user.restricted() || f.class != writes || t.rule.maxLife > 0:
		return true
	case t.rule.stateful():
		return f.revives && t.rule.tombstone > 0
	case t.by.user == noScripts && (f.script != "" || m.needsScripts(f)):
		return false
	}
	return true
}

// needsScripts reports whether f may need them even under a fixed rule, as docs/security.md lists.
func (m *model) needsScripts(f *form) bool {
	return f.has("LT") || (f.has("$at") || f.has("KEEPTTL")) && !harness.Has(m.t, harness.ExpireConditions)
}

// draw returns a random command.
func (m *model) draw(t turn) command { return m.drawSuch(t, func(*form) bool { return true }) }

func (m *model) drawSuch(t turn, wanted func(*form) bool) command {
	return m.fill(t, weighted(m, m.forms, func(f *form) int {
		if !m.fits(t, f) || !wanted(f) {
			return 0
		}
		return f.weight
	}), pick(m, t.rule.ttls))
}

// drawSome returns a few commands, mostly on the turn's key.
func (m *model) drawSome(t turn) []command {
	commands := make([]command, 1+m.rng.IntN(3))
	for i := range commands {
		if commands[i] = m.draw(t); m.oneIn(4) {
			t.key = 1 - t.key
		}
	}
	return commands
}

func (m *model) fill(t turn, f *form, ttl millis) command {
	m.serial++
	// Values lie far enough apart to stay unique under INCR.
	c := command{form: f, args: strings.Fields(f.text), key: t.key, value: strconv.Itoa(m.serial * 1000), stated: statement{time: ttl}}
	if f.on == setShape {
		c.value = "m"
	}
	if f.has("$at") {
		c.stated = statement{time: now() + ttl, absolute: true}
	}
	blanks := map[string]string{
		"$k": t.name(t.key), "$j": t.name(1 - t.key), "$v": c.value,
		"$ttl": c.stated.time.String(), "$at": (c.stated.time + m.skew).String(), "$script": f.script,
	}
	for i, word := range c.args {
		if filled, ok := blanks[word]; ok {
			c.args[i] = filled
		}
	}
	if f.has("$ttl") && ttl < t.rule.minTTL {
		c.stated = statement{time: t.rule.minTTL, raised: true}
	}
	return c
}

func wires(commands []command) (all [][]string) {
	for _, c := range commands {
		all = append(all, c.args)
	}
	return all
}

// settle judges the replies to commands.
func (m *model) settle(t turn, e event, commands []command, replies []harness.Reply) {
	for i, c := range commands {
		t.log(e.at, "%s  %s -> %.60s", t.by, c.describe(t.start), replies[i])
		if t.fault != nil {
			return
		}
		if slices.ContainsFunc(t.worlds, func(w world) bool { return w[c.key].exists() }) {
			m.counts[c.text]++
			m.counts[commandBy(t.by.user)]++
		}
		t.judge(e, c, replies[i])
	}
}

func commandBy(u user) string { return "a command by " + string(u) }

func (c command) describe(start millis) string {
	words := slices.Clone(c.args)
	if c.script != "" {
		words[1] = strconv.Quote(strings.TrimSuffix(strings.TrimPrefix(c.script, begin), " "+finish))
	}
	if c.stated.absolute {
		words[len(words)-1] = "@" + (c.stated.time - start).String()
	}
	return strings.Join(words, " ")
}

// send is a step of one command, or of a pipeline.
func (m *model) send(t turn, commands ...command) {
	var replies []harness.Reply
	e := event{rule: t.rule, by: t.by, batched: len(commands) > 1}
	e.at = timed(func() { replies = t.by.exchange(wires(commands)...) })
	step := commands[0].text
	if e.batched {
		step = pipelined
		t.log(e.at, "%s  in one write:", t.by)
	}
	m.settle(t, e, commands, replies)
	m.inspect(t.pair, t.by, step)
}

// transact is a step of MULTI, commands and ending, which is EXEC or DISCARD.
func (m *model) transact(t turn, watching bool, commands []command, ending string) {
	var result harness.Reply
	e := event{rule: t.rule, by: t.by, batched: true, queued: true}
	e.at = timed(func() {
		replies := t.by.exchange(slices.Concat([][]string{{"MULTI"}}, wires(commands), [][]string{{ending}})...)
		result = replies[len(replies)-1]
		t.by.drain()
	})
	if watching {
		m.endWatch(t, e)
	}
	step := transactionRuns
	switch {
	case ending == "DISCARD":
		step = transactionDiscarded
	case result.Null && watching:
		step = transactionAborted
	}
	m.counts[step]++
	t.log(e.at, "%s  %s:", t.by, step)
	if step == transactionRuns && len(result.Elems) == len(commands) {
		m.settle(t, e, commands, result.Elems)
	} else {
		for _, c := range commands {
			t.log(e.at, "%s  (%s)", t.by, c.describe(t.start))
			t.change(c.key, e.queue)
			if c.has("$j") {
				t.change(1-c.key, e.queue)
			}
		}
		if step == transactionRuns {
			t.violate("gets a wrong reply", "EXEC: "+result.String())
		}
	}
	m.inspect(t.pair, t.by, step)
}

const (
	pipelined            = "a pipeline"
	transactionRuns      = "a transaction that runs"
	transactionDiscarded = "a discarded transaction"
	transactionAborted   = "an aborted transaction"
)

func (m *model) endWatch(t turn, e event) {
	found := event{rule: t.rule, at: e.at}.find
	t.change(t.key, func(k key) keys { return found(k).then(e.unwatch) })
}
