package model

// logout is the race that a tombstone is for: a request loads a login, another ends it, and the
// first saves it.
func (m *model) logout(t turn) {
	load, save := t.forms()
	request := func(t turn) {
		m.send(t, m.fill(t, load, 0))
		m.send(t, m.fill(t, save, pick(m, t.rule.ttls[2:])))
	}
	if t.deadlines[t.key] == (span{}) {
		request(t)
	}
	m.send(t, m.fill(t, load, 0))

	rival := m.rival(t)
	m.sendAnyhow(rival, m.drawSuch(rival, func(f *form) bool { return f.class == deletes || f.script == deleteScript }))
	switch until := now() + t.rule.tombstone; m.rng.IntN(5) {
	case 0, 1: // the user logs in again, and keeps the id
		request(m.rival(t))
	case 2:
		if until <= now()+longestWait {
			sleepUntil(until + 2*rounding)
		}
	}
	if !m.oneIn(3) {
		m.sendAnyhow(t, m.drawSuch(t, func(f *form) bool { return f.revives }))
		return
	}
	// Or it brings the data from another key, which may be the only copy.
	source := t
	source.key = 1 - t.key
	request(source)
	m.sendAnyhow(t, m.drawSuch(t, func(f *form) bool { return f.has("$j") && f.class == writes }))
}

// sendAnyhow sends c alone, in a pipeline or in a transaction.
func (m *model) sendAnyhow(t turn, c command) {
	switch m.rng.IntN(4) {
	case 0:
		m.send(t, c, m.draw(t))
	case 1:
		m.transact(t, false, []command{c, m.draw(t)}, "EXEC")
	default:
		m.send(t, c)
	}
}

// spent reports whether both keys are gone, and may be ended for the rest of the run.
func (p *pair) spent() bool { return p.rule.tombstone > minute && p.deadlines == [2]span{} }
