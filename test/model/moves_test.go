package model

import (
	"slices"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A move is something that the application or its operator does.
type move struct {
	name     string
	weight   int
	upstream bool            // standalone cannot do it
	logins   bool            // it needs the rules for login stores
	suits    func(turn) bool // nil for every turn
	play     func(*model, turn)
}

var moves = []move{
	{name: "a lone command", weight: 700, play: func(m *model, t turn) { m.send(t, m.draw(t)) }},
	{name: "a pipeline", weight: 60, play: func(m *model, t turn) { m.send(t, append(m.drawSome(t), m.draw(t))...) }},
	{name: "a transaction", weight: 60, suits: mayWrite, play: (*model).transaction},
	{name: "a WATCH", weight: 100, suits: mayWatch, play: (*model).watch},
	{name: "a request", weight: 60, suits: mayWrite, play: (*model).request},
	{name: "a logout", weight: 120, logins: true, suits: mayLogOut, play: (*model).logout},
	{name: "a new companion", weight: 200, logins: true, suits: func(t turn) bool { return t.rule.also }, play: (*model).storeCompanion},
	{name: "a slow script", weight: 20, upstream: true, suits: mayCross, play: (*model).slowScript},
	{name: "a pause", weight: 30, play: (*model).pause},
	{name: "SCRIPT FLUSH", weight: 10, upstream: true, play: (*model).flushScripts},
	{name: "a reload of idle", weight: 5, suits: func(t turn) bool { return t.rule.idles != nil }, play: (*model).reloadIdle},
	{name: "a reload of max-life", weight: 45, suits: func(t turn) bool { return t.rule.maxLives != nil }, play: (*model).reloadMaxLife},
	{name: "a reload to auto", weight: 3, suits: func(t turn) bool { return t.rule.fixed() }, play: (*model).reloadToAuto},
	{name: "a restart", weight: 1, play: (*model).restart},
}

// longestWait bounds a move's wait for a deadline.
const longestWait millis = 60

func mayWrite(t turn) bool { return !event{rule: t.rule, by: t.by}.powerless() }

// A key that is about to expire is renewed in spite of its WATCH, at a time of the proxy's choosing.
func mayWatch(t turn) bool { return t.rule.lasting() && !t.by.user.restricted() }

func mayLogOut(t turn) bool { return t.rule.tombstone > 0 && mayWrite(t) }

func mayCross(t turn) bool {
	return !t.rule.lasting() && t.shape == stringShape && !t.by.user.restricted()
}

func (t turn) forms() (load, save *form) {
	switch t.shape {
	case hashShape:
		return getHash, setHash
	case setShape:
		return getSet, addMember
	}
	return get, setStated
}

func (m *model) pause(turn) { time.Sleep(time.Duration(1+m.rng.IntN(5)) * time.Millisecond) }

func (m *model) transaction(t turn) {
	if !m.oneIn(3) {
		m.transact(t, false, m.drawSome(t), "EXEC")
		return
	}
	renewals := func() string {
		count, _ := m.admins[t.by.proxy].Must("INFO", "tti").Field("tti_renewals")
		return count
	}
	before := renewals()
	m.transact(t, false, m.drawSome(t), "DISCARD")
	if after := renewals(); after != before {
		t.violate("counts a renewal", "tti_renewals went from "+before+" to "+after)
		m.blame(t.pair, t.by, transactionDiscarded)
	}
}

// request loads a key and saves it, as a login store does.
func (m *model) request(t turn) {
	load, save := t.forms()
	m.send(t, m.fill(t, load, 0))
	t.outlastLimit()
	m.send(t, m.fill(t, save, pick(m, t.rule.ttls)))
}

// outlastLimit waits until the key's max-life has passed, if that is soon, and reports whether it is.
func (t turn) outlastLimit() bool {
	k := t.worlds[0][t.key]
	limit := t.rule.limit(k.born).to
	if !k.exists() || limit >= now()+longestWait {
		return false
	}
	sleepUntil(limit + 2*rounding)
	return true
}

// slowScript begins just before the key's deadline, and ends just after it.
func (m *model) slowScript(t turn) {
	near := func() bool { return t.deadlines[t.key].to > now() && t.deadlines[t.key].to < now()+longestWait }
	if !near() {
		m.send(t, m.fill(t, setStated, briefTTLs[0]))
	}
	if near() {
		deadline := t.deadlines[t.key].to
		sleepUntil(deadline - 2*rounding)
		m.send(t, m.fill(t, slowSet, deadline+rounding-now()))
	}
}

// watch reads a key under WATCH, while another client may be changing it.
func (m *model) watch(t turn) {
	load, save := t.forms()
	rival := m.rival(t)
	interfere := func() {
		switch m.rng.IntN(6) {
		case 0, 1:
			m.send(rival, m.fill(rival, expireStated, pick(m, t.rule.ttls[:2])))
		case 2:
			m.send(rival, m.fill(rival, save, pick(m, t.rule.ttls)))
		}
	}

	if t.deadlines[t.key] == (span{}) && m.oneIn(2) {
		m.send(rival, m.fill(rival, save, pick(m, t.rule.ttls)))
	}
	m.send(t, m.fill(t, watchKey, 0))
	interfere()
	if !m.oneIn(3) {
		m.pause(t) // past the slack of some rules, within which a read needs no renewal
		var replies []harness.Reply
		c, e := m.fill(t, load, 0), event{rule: t.rule, by: t.by, watched: true}
		e.at = timed(func() {
			replies = t.by.exchange(c.args)
			t.by.drain()
		})
		m.settle(t, e, []command{c}, replies)
		m.inspect(t.pair, t.by, "a read under WATCH")
		interfere()
	}
	if t.outlastLimit() { // the renewal that was put off finds no key
		defer m.send(t, m.fill(t, save, pick(m, t.rule.ttls)))
	}
	if ending := pick(m, []string{"EXEC", "EXEC", "DISCARD", "UNWATCH"}); ending != "UNWATCH" {
		m.transact(t, true, m.drawSome(t), ending)
		return
	}
	at := timed(func() {
		t.by.Must("UNWATCH")
		t.by.drain()
	})
	t.log(at, "%s  UNWATCH", t.by)
	m.endWatch(t, event{rule: t.rule, by: t.by, at: at})
	m.inspect(t.pair, t.by, "UNWATCH")
}

// flushScripts goes to Redis directly, so that no proxy is warned.
func (m *model) flushScripts(t turn) {
	t.log(timed(func() { m.owner(t.tag).Must("SCRIPT", "FLUSH") }), "SCRIPT FLUSH")
}

func (m *model) another(current millis, choices []millis) millis {
	return pick(m, slices.DeleteFunc(slices.Clone(choices), func(choice millis) bool { return choice == current }))
}

func (m *model) reloadIdle(t turn) {
	t.rule.idle = m.another(t.rule.idle, t.rule.idles)
	m.reloaded(t.rule, func(k key) key { return k })
}

func (m *model) reloadMaxLife(t turn) {
	old := t.rule.maxLife
	if t.rule.maxLife = m.another(old, t.rule.maxLives); t.rule.maxLife < old {
		m.counts[lowered]++
		m.reloaded(t.rule, key.doubted) // of a life that had long to go, only a connection's latest read is kept
		t.outlastLimit()
		return
	}
	m.counts[raised]++
	m.reloaded(t.rule, func(k key) key {
		if k.giver == byLimit { // the deadline no longer shows where it came from
			k.giver = byEither
		}
		return k.doubted() // a life that was read may have ended by either limit
	})
}

const (
	lowered = "a lower max-life"
	raised  = "a higher max-life"
)

// reloaded puts a change to r in force, and makes f of each of its keys.
func (m *model) reloaded(r *rule, f func(key) key) {
	at := m.mustReload()
	for _, p := range m.pairs {
		if p.rule == r {
			p.log(at, "reload to %s", r)
			p.changeBoth(func(k key) key {
				k.proxies = [proxies]trust{} // the change applies at the next use
				return f(k)
			})
		}
	}
}

func (m *model) mustReload() span {
	at := timed(func() {
		if m.reload() != len(m.proxies) {
			m.t.Fatal("a reload was refused")
		}
	})
	for _, p := range m.pairs {
		for i := range p.copies {
			for proxy, copied := range p.copies[i] {
				p.copies[i][proxy] = min(copied, perhapsCopy)
			}
		}
	}
	return at
}

// reloadToAuto would leave the rule's keys without a window.
func (m *model) reloadToAuto(t turn) {
	idle := t.rule.idle
	t.rule.idle = auto
	var taken int
	t.log(timed(func() { taken = m.reload() }), "reload to %s, and back", t.rule)
	if t.rule.idle = idle; taken > 0 {
		t.violate("is not refused", "the rule's keys would stop sliding")
		m.blame(t.pair, m.clients[0], "a reload to auto")
		m.mustReload()
	}
	// Only the file is put right, so the steps to come show which rules are in force.
	m.writeRules()
}

func (m *model) restart(t turn) {
	proxy := t.by.proxy
	at := timed(func() { harness.Check(m.t, m.proxies[proxy].Restart()) })
	m.connect(proxy)
	m.lateWrites[proxy] = 0
	for _, p := range m.pairs {
		p.log(at, "restart of %c", 'A'+proxy)
		p.copies[0][proxy], p.copies[1][proxy] = noCopy, noCopy
		if m.standalone() {
			p.companions = [2]span{}
		}
		p.changeBoth(func(k key) key {
			if m.standalone() {
				return key{}
			}
			k.proxies[proxy] = trust{}
			clear(k.readers[proxy*len(users):][:len(users)])
			clear(k.latest[proxy*len(users):][:len(users)])
			return k
		})
	}
}
