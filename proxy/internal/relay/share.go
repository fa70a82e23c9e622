package relay

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// Each renewal invalidates every other sidecar's copy, so n sidecars that each renewed
// a key once per slack would cause up to n times n refills. Instead they share one
// renewal: a key's TTL shows for how long the last renewal holds, whoever sent it.
//
// Once it has seen another's renewal, a sidecar looks at the TTL in place of renewing,
// and only if that is too short fetches again with a renewal. A sidecar that is alone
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

// shareRenewal learns from the TTL that a fill has brought.
func (rl *Relay) shareRenewal(db int, key []byte, rule *ttipolicy.Rule, sent, ttl int64) {
	if !plainFixed(rule) {
		return
	}
	spare, ok := spareLife(rule, ttl)
	if !ok {
		rl.dictionary.forget(db, key)
		return
	}
	const rounding = 2 // ms, between Redis's clock and ours
	if rl.dictionary.extend(db, key, sent+spare, rl.env.Now()-sent) > rounding+rule.Jitter.Milliseconds() {
		rl.cache.sharedUntil = sent + sharedFor
	}
}

func (rl *Relay) worthLooking(rule *ttipolicy.Rule) bool {
	return plainFixed(rule) && rule.Slack != 0 && rl.env.Now() < rl.cache.sharedUntil
}

func (rl *Relay) looked(r *request, reply resp.Reply) {
	ttl, _ := reply.Int()
	if _, renewed := spareLife(r.fill.rule, ttl); renewed {
		rl.cache.sharedUntil = rl.env.Now() + sharedFor
	} else if ttl != -2 {
		r.fill.renewFirst = true
		return
	}
	r.counted.SkippedRenewals++
}

// fetchAgain sends a fill again with its renewal. The client's later writes take
// another lane, and so wait for it.
func (rl *Relay) fetchAgain(r *request) {
	f, looked := &r.fill, r.batch
	_, key := f.split()
	r.batch, r.at, f.looks, f.renewFirst = batch{}, 0, false, false
	r.renew(&r.batch, target{r.lane.db, key, f.rule, r.counted}, false)
	for st, frame := range looked.frames() {
		if st.kind == stepReply || st.kind == stepFillTTL {
			r.add(frame, st.kind)
		}
	}
	rl.begin(r)
	if n := rl.route(r); f.link != nil && f.link == n.shared[r.lane] {
		f.link.send(r)
	} else {
		rl.spoilFill(r)
		rl.resend(r, n)
	}
}
