package plan

import (
	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// touchScript gives a key the TTL ARGV[1] unless it has one from ARGV[2] to ARGV[3], and
// returns the one that it had. Redis replicates only what a script writes, so however many
// proxies send this, the key is written about once per slack. It is short enough to be sent
// whole, and so never meets NOSCRIPT.
const touchScript = `local t=redis.call('PTTL',KEYS[1]) ` +
	`if t~=-2 and(t<ARGV[2]+0 or t>ARGV[3]+0)then redis.call('PEXPIRE',KEYS[1],ARGV[1])end return t`

var touchStart = redcon.AppendBulkString(redcon.AppendBulkString(redcon.AppendBulkString(redcon.AppendArray(nil, 7), "EVAL"), touchScript), "1")

// leastSpare is the part of a fixed rule's slack that a key must have left to go unrenewed.
// A fleet then writes at most 10/9 times per slack.
func leastSpare(rule *ttipolicy.Rule) int64 { return rule.SlackFor(rule.Idle.Milliseconds())/10 + 1 }

// Touched returns what came of a Touch that has found that TTL.
func Touched(rule *ttipolicy.Rule, ttl int64) record.Verdict {
	k := Key{Rule: rule}
	v := record.Verdict{FreshFor: k.slack(), Wrote: true, Unused: k.longestLife() - ttl}
	if spare := ttl - rule.Idle.Milliseconds(); spare >= leastSpare(rule) && ttl <= k.longestLife() {
		v.FreshFor, v.Wrote = min(spare, k.slack()), false
	} else if ttl < 0 {
		v.Unused = -1
	}
	return v
}

// Touches reports whether the key is renewed by a Touch where the plan allows one.
func (k *Key) Touches() bool {
	return k.Coalesces && k.Scripts != Denied && k.Slides() && !k.Scripted() && k.slack() > 0
}

func (k *Key) mayShorten() bool { return k.Scripts != Denied && k.Digests != Denied }

func (k *Key) appendTouch(dst []byte) []byte {
	dst = resp.AppendBulkInt(redcon.AppendBulk(append(dst, touchStart...), k.Name), k.life())
	return resp.AppendBulkInt(resp.AppendBulkInt(dst, k.Rule.Idle.Milliseconds()+leastSpare(k.Rule)), k.longestLife())
}

// Renew adds the renewal of a key that the client has read in the connection's database. It
// reports whether that has a short form, which it may have only if short.
func (p *Plan) Renew(k *Key, short bool) bool {
	return p.renewIn(&p.Batch, k, short && k.mayShorten(), KeyUpdate{Sees: true, Belated: true})
}

// Look is Renew for a key that is not used, but may be past its max-life.
func (p *Plan) Look(k *Key, short bool) {
	p.runScript(&p.Batch, k, &record.Call{Op: record.Look, DB: command.SameDB, Loaded: short}, KeyUpdate{})
}

func (p *Plan) renewIn(b *Batch, k *Key, short bool, u KeyUpdate) bool {
	switch u.Renews = true; {
	case k.Scripted():
		p.runScript(b, k, &record.Call{Op: record.Use, DB: command.SameDB, Uses: true, Loaded: short}, u)
		return short
	case short && !u.Wrote && k.Touches():
		b.Wire, u.FreshFor = k.appendTouch(b.Wire), leastSpare(k.Rule)
		p.expectRenewal(b, k, Touch, u)
		return true
	}
	b.Wire, u.FreshFor = appendPExpire(b.Wire, 3, k.Name, k.life()), k.slack()
	p.expectRenewal(b, k, Plain, u)
	return false
}

// appendPExpire starts a PEXPIRE of that many words.
func appendPExpire(dst []byte, words int, key []byte, ms int64) []byte {
	dst = append(redcon.AppendArray(dst, words), "$7\r\nPEXPIRE\r\n"...)
	return resp.AppendBulkInt(redcon.AppendBulk(dst, key), ms)
}
