package plan

import (
	"math"
	"slices"
	"strconv"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	// setScript gives a key the TTL ARGV[1] unless it has one from ARGV[2] to ARGV[3]. The
	// key is in database ARGV[4], if that is given; a script's SELECT ends with it.
	setScript = `if ARGV[4] then redis.call('SELECT', ARGV[4]) end
local left = redis.call('PTTL', KEYS[1])
if left < ARGV[2] + 0 or left > ARGV[3] + 0 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return 0`
	// elsewhereScript renews a key in another database.
	elsewhereScript = `redis.call('SELECT', ARGV[2])
return redis.call('PEXPIRE', KEYS[1], ARGV[1])`
	// claimScript gives a key the TTL ARGV[1] if it has none or one above ARGV[3], or if it has
	// ARGV[2] or more because it ends at the time ARGV[4]. Redis 6.2 has only the TTL to tell that by.
	claimScript = `local left, at = redis.call('PTTL', KEYS[1]), redis.pcall('PEXPIRETIME', KEYS[1])
if type(at) ~= 'number' then local now = redis.pcall('TIME') at = now[1] and now[1] * 1000 + now[2] / 1000 + left or ARGV[4] end
if left == -1 or left > ARGV[3] + 0 or left >= ARGV[2] + 0 and math.abs(at - ARGV[4]) < 2 then
redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return 0`
	// countedScript runs the command from ARGV[3] on. If that answers 1, its last key, in database
	// ARGV[2] unless that is -1, gets the TTL ARGV[1].
	countedScript = `local reply = redis.pcall(unpack(ARGV, 3))
if reply == 1 then
if ARGV[2] ~= '-1' then redis.call('SELECT', ARGV[2]) end
redis.call('PEXPIRE', KEYS[#KEYS], ARGV[1]) end
return reply`
)

// planFixed plans a write to a key under a fixed rule that keeps no record.
func (b *Builder) planFixed(i int) {
	p, k := b.plan, &b.subjects[i]
	switch op := k.Intent.Op; {
	case op == lifetime.Delete || op == lifetime.Leave:
		p.noteWrite(&k.Key)
	case k.Intent.Condition.Counted() && k.Scripts == Granted && !b.bulky() && !b.context.Unvetted:
		b.renewIfCounted(k)
	case k.Effect.DB != command.SameDB && b.sparesWatch(i):
		b.setAfter(&k.Key, k.life(), 0, k.longestLife(), k.DB)
		b.atomic = true
	case k.Effect.DB != command.SameDB:
		b.after.Wire = resp.AppendCommand(b.after.Wire, "EVAL", elsewhereScript, "1", string(k.Name),
			strconv.FormatInt(k.life(), 10), strconv.Itoa(k.DB))
		p.expectRenewal(&b.after, &k.Key, Plain, KeyUpdate{Wrote: true, Renews: true})
		b.atomic = true
	case op == lifetime.StateTTL || op == lifetime.StateTime || k.Effect.TTL.Syntax == command.Option:
		b.planStatement(i)
	case op == lifetime.Modify && !b.context.Blocks:
		p.noteWrite(&k.Key)
		if !b.sparesWatch(i) {
			p.Renew(&k.Key, false)
		}
	case k.dropsTTLIfApplied() && (b.context.ExpireOptions || k.Scripts == Granted):
		b.giveIfNone(&k.Key)
	case b.sparesWatch(i):
		b.capAfter(&k.Key, k.longestLife()) // acts only if the write dropped the TTL
		b.atomic = true
	default:
		p.renewIn(&b.after, &k.Key, false, KeyUpdate{Wrote: true})
		b.atomic = true
	}
}

// planStatement plans a command that states a TTL, or can be made to.
func (b *Builder) planStatement(i int) {
	p, k := b.plan, &b.subjects[i]
	ttl, life := k.Effect.TTL, k.life()
	if ttl.Conditional && !b.sparesWatch(i) {
		p.Renew(&k.Key, false) // if the command applies, its own TTL replaces this one
	}
	switch op := k.Intent.Op; {
	case op == lifetime.StateTTL && k.Rule.Honours(k.Intent.Stated):
		p.noteWrite(&k.Key)
	case op == lifetime.StateTime && k.Scripts == Granted && !k.Intent.Ends():
		b.claimAfter(k)
	case op == lifetime.StateTime || ttl.MayOverflow() || ttl.Syntax == command.Opaque:
		b.capAfter(&k.Key, life)
	case ttl.Compares && k.Intent.Stated >= k.longestLife(): // Redis must compare what was stated
		b.capAfter(&k.Key, k.longestLife())
	case ttl.Compares && !k.Watched && slices.ContainsFunc(b.cmd.Args[3:], func(word []byte) bool { return resp.Is(word, "gt") }):
		b.after.Wire = appendBulks(appendPExpire(b.after.Wire, len(b.cmd.Args), k.Name, life), b.cmd.Args[3:])
		p.expectRenewal(&b.after, &k.Key, Plain, KeyUpdate{Wrote: true}) // the key must still get its slack
	case ttl.Compares: // which after LT only a script can tell
		b.setAfter(&k.Key, life, 0, k.leastLife(), command.SameDB)
	case k.Effect.Action == command.Expire:
		b.rewritten = appendBulks(appendPExpire(b.rewritten, len(b.cmd.Args), k.Name, life), b.cmd.Args[3:])
		p.Set(WasExpire, b.spec.Name == "expire" && len(b.cmd.Args) > 3)
		p.noteWrite(&k.Key)
	case ttl.Syntax == command.Seconds && life%1000 != 0:
		// SETEX keeps its name, which ACLs go by, and so is trimmed afterwards.
		b.rewrite(ttl.At, 1, "", life/1000+1)
		p.renewIn(&b.after, &k.Key, false, KeyUpdate{Wrote: true})
	case ttl.Conditional || k.Intent.Condition != command.Unconditional:
		b.restate(ttl, life)
		p.noteWrite(&k.Key)
	default:
		b.restate(ttl, life)
		p.addUpdate(&k.Key, KeyUpdate{FreshFor: k.slack(), ByAnswer: true, Wrote: true})
	}
}

func (b *Builder) restate(ttl command.TTL, life int64) {
	switch {
	case ttl.Syntax == command.Seconds:
		b.rewrite(ttl.At, 1, "", life/1000)
	case ttl.Syntax == command.Millis:
		b.rewrite(ttl.At, 1, "", life)
	case ttl.Form == command.Unstated:
		b.rewrite(len(b.cmd.Args), 0, "PX", life)
	case ttl.Form == command.Persist:
		b.rewrite(ttl.At, 1, "PX", life)
	default:
		b.rewrite(ttl.At, 2, "PX", life)
	}
}

// rewrite replaces drop words of the command, from at on, by an option, unless it
// is empty, and a number.
func (b *Builder) rewrite(at, drop int, option string, n int64) {
	args := b.cmd.Args
	words := len(args) - drop + 1
	if option != "" {
		words++
	}
	dst := appendBulks(redcon.AppendArray(b.rewritten, words), args[:at])
	if option != "" {
		dst = redcon.AppendBulkString(dst, option)
	}
	b.rewritten = appendBulks(resp.AppendBulkInt(dst, n), args[at+drop:])
}

func appendBulks(dst []byte, words [][]byte) []byte {
	for _, word := range words {
		dst = redcon.AppendBulk(dst, word)
	}
	return dst
}

// capAfter shortens a TTL that only Redis's clock can judge.
func (b *Builder) capAfter(k *Key, life int64) {
	if b.context.ExpireOptions {
		b.after.Wire = redcon.AppendBulkString(appendPExpire(b.after.Wire, 4, k.Name, life), "LT")
		b.plan.expectRenewal(&b.after, k, Plain, KeyUpdate{Wrote: true})
	} else {
		b.setAfter(k, life, 0, life, command.SameDB)
	}
	b.atomic = b.atomic || b.spec.Is(command.Grows)
}

// setAfter has a key in db end after life unless it has a TTL from least to most.
func (b *Builder) setAfter(k *Key, life, least, most int64, db int) {
	words := []string{"EVAL", setScript, "1", string(k.Name)}
	for _, ms := range [...]int64{life, least, most} {
		words = append(words, strconv.FormatInt(ms, 10))
	}
	if db != command.SameDB {
		words = append(words, strconv.Itoa(db))
	}
	b.after.Wire = resp.AppendCommand(b.after.Wire, words...)
	b.plan.expectRenewal(&b.after, k, Plain, KeyUpdate{Wrote: true})
}

// claimAfter makes a window of an absolute time that is no sooner. Otherwise the key could
// have less slack than another proxy is counting on.
func (b *Builder) claimAfter(k *Subject) {
	b.after.Wire = append(redcon.AppendArray(b.after.Wire, 8), "$4\r\nEVAL\r\n"...)
	b.after.Wire = redcon.AppendBulk(resp.AppendBulkInt(redcon.AppendBulkString(b.after.Wire, claimScript), 1), k.Name)
	for _, ms := range [...]int64{k.life(), k.Rule.Idle.Milliseconds(), k.longestLife(), k.Intent.Stated} {
		b.after.Wire = resp.AppendBulkInt(b.after.Wire, ms)
	}
	b.plan.expectRenewal(&b.after, &k.Key, Plain, KeyUpdate{Wrote: true})
	b.atomic = b.atomic || b.spec.Is(command.Grows)
}

// giveIfNone gives a TTL only to a key that has none.
func (b *Builder) giveIfNone(k *Key) {
	if b.atomic = true; !b.context.ExpireOptions {
		b.setAfter(k, k.life(), 0, math.MaxInt64, command.SameDB)
		return
	}
	b.after.Wire = redcon.AppendBulkString(appendPExpire(b.after.Wire, 4, k.Name, k.life()), "NX")
	b.plan.expectRenewal(&b.after, k, Plain, KeyUpdate{Wrote: true})
}

// renewIfCounted runs the command in a script, since nothing else can see its reply in time.
// k is its last key.
func (b *Builder) renewIfCounted(k *Subject) {
	dst := redcon.AppendArray(b.rewritten, 5+len(b.subjects)+len(b.cmd.Args))
	dst = resp.AppendBulkInt(redcon.AppendBulkString(redcon.AppendBulkString(dst, "EVAL"), countedScript), int64(len(b.subjects)))
	for i := range b.subjects {
		dst = redcon.AppendBulk(dst, b.cmd.Args[b.subjects[i].Effect.Key])
	}
	b.rewritten = appendBulks(resp.AppendBulkInt(resp.AppendBulkInt(dst, k.life()), int64(k.Effect.DB)), b.cmd.Args)
	b.plan.noteWrite(&k.Key)
	b.plan.Traits |= InScript
}

// touchInstead replaces an EXPIRE or GETEX that restates the window by a Touch.
func (b *Builder) touchInstead() {
	p, k := b.plan, &b.subjects[0]
	p.Traits, p.Updates = p.Traits&^Changes|Restates, p.Updates[:0]
	u := KeyUpdate{FreshFor: leastSpare(k.Rule), Renews: true}
	if p.Wire = k.appendTouch(p.Wire); k.Intent.Sees {
		p.expectRenewal(&p.Batch, &k.Key, Touch, u)
		p.Wire = appendBulks(redcon.AppendArray(p.Wire, 2), b.cmd.Args[:2])
		p.expect(Answer)
	} else {
		p.Steps = append(p.Steps, Step{Role: Answer, Form: Touch, Update: p.addUpdate(&k.Key, u)})
	}
}
