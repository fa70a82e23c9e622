package model

import "github.com/ttiproxy/ttiproxy/test/harness"

// held is what is known of a proxy's copy of a key.
type held uint8

const (
	noCopy held = iota
	perhapsCopy
	trackedCopy // only an invalidation, or the key's deadline, removes it
)

// inspect ends a step of by. It looks at the pair in Redis, and so sees a wrong deadline
// without waiting for it to come.
func (m *model) inspect(p *pair, by *client, step string) {
	if p.fault != nil {
		m.blame(p, by, step)
		return
	}
	owner := m.owner(p.tag)
	if !m.standalone() {
		names := owner.Must("KEYS", "*"+p.tag+"?").Strings()
		p.observeRecords(names)
		for _, name := range names {
			if isMarker(name) && m.deadline(owner, name) == never {
				p.violate("leaves a marker without a TTL", name)
			}
		}
	}
	for i := range 2 {
		var deadline span
		e := event{rule: p.rule}
		e.at = timed(func() { deadline = m.deadline(owner, p.name(i)) })
		if m.standalone() {
			e.by = by // the look passes through the rules
		}
		before := p.deadlines[i]
		switch p.deadlines[i] = deadline; deadline {
		case before:
		case span{}:
			p.log(e.at, "    %s is gone", p.name(i))
		default:
			p.log(e.at, "    %s ends at %s", p.name(i), deadline.since(p.start))
		}
		if p.observe(e, i, deadline); m.caches() {
			m.awaitInvalidations(p, i, by, before)
		}
		if p.rule.also {
			m.inspectCompanion(p, i, by, step, before)
		}
	}
	if p.inspected = now(); p.rule.tombstone > 0 {
		p.observeLateWrites(m.newLateWrites(by.proxy))
	}
	seen := p.takeSights()
	for sight, name := range sightNames {
		if seen&sight != 0 && p.fault == nil {
			m.counts[name]++
		}
	}
	m.blame(p, by, step)
}

// awaitInvalidations lets the other proxies hear of a change to key i, whose deadline was
// before. Until then they may serve the old value, and from then on they may not skip a renewal.
func (m *model) awaitInvalidations(p *pair, i int, by *client, before span) {
	content := m.owner(p.tag).Must("DUMP", p.name(i)).Text
	changed := content != p.contents[i] || p.deadlines[i] != before
	p.contents[i] = content

	for proxy, admin := range m.admins {
		cached := func() bool { return admin.Must("TTI.INFO", p.name(i)).Map()["cached"].Int == 1 }
		copied := &p.copies[i][proxy]
		asked := timed(func() {
			switch {
			case proxy == by.proxy:
				if *copied = noCopy; cached() {
					*copied = trackedCopy
				}
			case changed && *copied != noCopy:
				harness.Eventually(m.t, "an invalidation of "+p.name(i), func() bool { return !cached() })
				if *copied == trackedCopy && !before.mayPrecede(instant(now())) {
					p.change(i, func(k key) keys {
						k.proxies[proxy] = trust{}
						return keys{k}
					})
				}
				*copied = noCopy
			}
		})
		p.change(i, event{rule: p.rule, at: asked}.find) // asking may have applied a lowered limit
	}
}
