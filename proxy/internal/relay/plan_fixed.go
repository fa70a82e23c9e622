package relay

import (
	"strconv"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	// capScript is PEXPIRE LT for Redis 6.2.
	capScript = `local left = redis.call('PTTL', KEYS[1])
if left == -1 or left > ARGV[1] + 0 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return 0`
	// elsewhereScript renews a key in another database. Its SELECT ends with it.
	elsewhereScript = `redis.call('SELECT', ARGV[2])
return redis.call('PEXPIRE', KEYS[1], ARGV[1])`
)

// planFixed plans a write to a key under a fixed rule that keeps no record.
func (p *planner) planFixed(t target, e *command.Effect) {
	r, ttl := p.request, e.TTL
	switch {
	case e.Action == command.Delete || e.Action == command.Leave:
		p.wrote(t)
	case e.Action == command.Expire && ttl.Form == command.Persist:
		p.refusePersist(t)
	case e.DB != command.SameDB:
		t.stats.Renewals++
		p.after.wire = resp.AppendCommand(p.after.wire, "EVAL", elsewhereScript, "1", string(t.key),
			strconv.FormatInt(t.life(), 10), strconv.Itoa(t.db))
		r.expectRenewal(&p.after, t, 0, true)
		p.atomic = true
	case ttl.Form == command.Relative || ttl.Form == command.Absolute || ttl.Syntax == command.Option:
		p.planStatement(t, e)
	case e.Action == command.Modify && ttl.Form == command.Unstated && !p.blocks:
		p.wrote(t)
		if !p.spareWatch(t, e) {
			r.renew(&r.batch, t, false)
		}
	case p.spareWatch(t, e):
		p.capAfter(t, t.life()+t.rule.Jitter.Milliseconds()) // acts only if the write dropped the TTL
		p.atomic = true
	default:
		r.renew(&p.after, t, true)
		p.atomic = true
	}
}

// planStatement plans a command that states a TTL, or can be made to.
func (p *planner) planStatement(t target, e *command.Effect) {
	ttl, life := e.TTL, t.life()
	if ttl.Conditional && !p.spareWatch(t, e) {
		p.request.renew(&p.request.batch, t, false) // if the command applies, its own TTL replaces this one
	}
	switch {
	case ttl.Form == command.Relative && t.rule.Honours(ttl.Millis):
		p.wrote(t)
	case ttl.Form == command.Absolute || ttl.MayOverflow() || ttl.Syntax == command.Opaque:
		p.capAfter(t, life)
	case e.Action == command.Expire:
		p.rewritten = appendPExpire(p.rewritten, len(p.Args), t.key, life)
		p.rewritten = appendBulks(p.rewritten, p.Args[3:])
		p.wrote(t)
	case ttl.Syntax == command.Seconds && life%1000 != 0:
		// SETEX keeps its name, which ACLs go by, and so is trimmed afterwards.
		p.rewrite(ttl.At, 1, "", life/1000+1)
		p.request.renew(&p.after, t, true)
	default:
		p.restate(ttl, life)
		if ttl.Conditional {
			p.wrote(t)
		} else {
			p.request.addTicket(t.key, ticket{db: t.db, stats: t.stats, trust: t.slack(), byReply: true, wrote: true})
		}
	}
}

func (p *planner) restate(ttl command.TTL, life int64) {
	switch {
	case ttl.Syntax == command.Seconds:
		p.rewrite(ttl.At, 1, "", life/1000)
	case ttl.Syntax == command.Millis:
		p.rewrite(ttl.At, 1, "", life)
	case ttl.Form == command.Unstated:
		p.rewrite(len(p.Args), 0, "PX", life)
	case ttl.Form == command.Persist:
		p.rewrite(ttl.At, 1, "PX", life)
	default:
		p.rewrite(ttl.At, 2, "PX", life)
	}
}

// rewrite replaces drop words of the command, from at on, by an option, unless it
// is empty, and a number.
func (p *planner) rewrite(at, drop int, option string, n int64) {
	words := len(p.Args) - drop + 1
	if option != "" {
		words++
	}
	dst := appendBulks(redcon.AppendArray(p.rewritten, words), p.Args[:at])
	if option != "" {
		dst = redcon.AppendBulkString(dst, option)
	}
	p.rewritten = appendBulks(resp.AppendBulkInt(dst, n), p.Args[at+drop:])
}

func appendBulks(dst []byte, words [][]byte) []byte {
	for _, word := range words {
		dst = redcon.AppendBulk(dst, word)
	}
	return dst
}

// capAfter shortens a TTL that only Redis's clock can judge.
func (p *planner) capAfter(t target, life int64) {
	if p.session.relay.commands.ExpireOptions() {
		p.after.wire = redcon.AppendBulkString(appendPExpire(p.after.wire, 4, t.key, life), "LT")
	} else {
		p.after.wire = resp.AppendCommand(p.after.wire, "EVAL", capScript, "1", string(t.key), strconv.FormatInt(life, 10))
	}
	p.request.expectRenewal(&p.after, t, 0, true)
	p.atomic = p.atomic || p.spec.Is(command.Grows)
}

// refusePersist answers 0, but asks Redis about the key, so that an outage or an
// ACL shows as it would have.
func (p *planner) refusePersist(t target) {
	p.rewritten = resp.AppendCommand(p.rewritten, []byte("PTTL"), t.key)
	p.request.finish = func(reply resp.Reply) resp.Reply {
		if reply.IsError() {
			return reply
		}
		return resp.Reply(":0\r\n")
	}
}
