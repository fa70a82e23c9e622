package model

import (
	"fmt"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	// companionTag puts the companions in another slot than their keys.
	companionTag = "{companion}"
	// shortfall is by how much a companion may end before its key.
	shortfall millis = 50

	companionRenewed = "a companion is renewed"
)

func (p *pair) companion(i int) string { return companionTag + p.name(i) }

// storeCompanion gives the key's companion any TTL or none, or deletes it.
func (m *model) storeCompanion(t turn) {
	name := t.companion(t.key)
	args := []string{"SET", name, "v", "PX", pick(m, t.rule.ttls).String()}
	switch m.rng.IntN(8) {
	case 0:
		args = []string{"DEL", name}
	case 1:
		args = args[:3]
	}
	t.log(timed(func() { m.admins[t.by.proxy].Must(args...) }), "%s", args)
	t.companions[t.key] = m.deadline(m.owner(companionTag), name)
}

// inspectCompanion ends a step after which key i no longer has the deadline before, or still
// has. A companion is under no rule, so its deadline is known exactly and needs no worlds.
func (m *model) inspectCompanion(p *pair, i int, by *client, step string, before span) {
	was, key := p.companions[i], p.deadlines[i]
	is := m.deadline(m.owner(companionTag), p.companion(i))
	p.companions[i] = is
	// The TTL that was asked of the key reaches the companion a little later.
	longest := max(was.to, key.to+now()-p.inspected+rounding)
	if by.user.restricted() { // a write that is sent again without our script is passed by that question
		longest = max(longest, before.to+now()-p.inspected+rounding)
	}
	several := step == pipelined || step == transactionRuns // the key may have had more time between them
	able := by.user != noScripts || harness.Has(m.t, harness.ExpireConditions)

	symptom := ""
	switch {
	case was == span{} && is != was:
		symptom = "creates a companion"
	case was == span{} || was.mayPrecede(instant(now())):
	case is.to < was.to:
		symptom = "shortens a companion"
	case is.to > longest && !several:
		symptom = "gives a companion too much life"
	case key != before && key != never && is.to < key.to-shortfall-rounding && able:
		symptom = "leaves a companion behind"
	case is != was:
		m.counts[companionRenewed]++
	}
	if symptom != "" {
		p.violate(symptom, fmt.Sprintf("%s went from %s to %s", p.companion(i), was.since(p.start), is.since(p.start)))
	}
}
