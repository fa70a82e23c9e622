package renewal

import "github.com/ttiproxy/ttiproxy/ttipolicy"

// In cache mode each renewal invalidates every other proxy's copy, so n proxies that
// each renewed a key once per slack would cause up to n times n refills. Instead they
// share one: a key's TTL shows for how long the last renewal holds, whoever sent it.
//
// Once it has seen another's renewal, a proxy looks at the TTL in place of renewing,
// and only if that is too short fetches again with a renewal. A proxy that is alone
// never pays that second trip. The record script does the like for its rules.

// sharedFor is how long another's renewal is remembered, in ms: twice the longest
// default slack.
const sharedFor = 60_000

// spareLife returns for how long a key with that TTL needs no renewal. ok is false if
// no renewal under the rule can have left it so.
func spareLife(rule *ttipolicy.Rule, ttl int64) (spare int64, ok bool) {
	idle := rule.Idle.Milliseconds()
	slack := rule.SlackFor(idle)
	return min(ttl-idle, slack), ttl >= idle && ttl-idle <= slack+rule.Jitter.Milliseconds()
}

func plainFixed(rule *ttipolicy.Rule) bool { return rule.Mode == ttipolicy.Fixed && !rule.Recorded() }

// Learn takes a key's TTL, which Redis measured between asked and now.
func (t *Table[Route]) Learn(db int, key []byte, rule *ttipolicy.Rule, ttl, asked, now int64) {
	if !plainFixed(rule) {
		return
	}
	spare, ok := spareLife(rule, ttl)
	if !ok {
		t.Forget(db, key)
		return
	}
	const rounding = 2 // ms, between Redis's clock and ours
	if t.extend(db, key, asked+spare, now-asked) > rounding+rule.Jitter.Milliseconds() {
		t.sharedUntil = asked + sharedFor
	}
}

// extend notes that a renewal, whoever sent it, holds until the given time. It returns
// by how much that is surely later than the renewal that was known, if one was.
func (t *Table[Route]) extend(db int, key []byte, until, doubt int64) (later int64) {
	name := t.name(db, key)
	e, known := t.get(name)
	if !known || e.token == 0 && e.until < until {
		t.put(name, entry{until: until, doubt: uint32(doubt)}, until)
	}
	if !known || e.token != 0 {
		return 0
	}
	return until - e.until - int64(e.doubt)
}

// WorthLooking reports whether a read that is due should look at the TTL first.
func (t *Table[Route]) WorthLooking(rule *ttipolicy.Rule, now int64) bool {
	return plainFixed(rule) && rule.Slack != 0 && now < t.sharedUntil
}

// Looked takes the TTL that such a read found, and reports whether it is still due.
func (t *Table[Route]) Looked(rule *ttipolicy.Rule, ttl, now int64) (due bool) {
	if _, renewed := spareLife(rule, ttl); renewed {
		t.sharedUntil = now + sharedFor
		return false
	}
	return ttl != -2
}
