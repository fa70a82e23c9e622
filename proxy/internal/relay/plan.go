package relay

import (
	"math/rand/v2"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

var (
	multiFrame = resp.AppendCommand(nil, "MULTI")
	execFrame  = resp.AppendCommand(nil, "EXEC")
)

// A planner puts around one command what the rules ask for:
//
//	lead  [MULTI]  before  the command  after  [EXEC]
//
// Renewals of keys that are read lead, so a key that a read finds has been renewed,
// and they stay outside MULTI, so their failure cannot fail the read.
type planner struct {
	call
	session *session
	request *request
	effects []command.Effect

	before, after batch
	rewritten     []byte // in place of the command, if not empty
	atomic        bool   // the command and what follows it must not be parted
	blocks        bool
}

// A target is a key with its rule.
type target struct {
	db    int
	key   []byte
	rule  *ttipolicy.Rule
	stats *backend.RuleStats
}

func (t target) slides() bool { return t.rule != nil && t.rule.Mode != ttipolicy.Off }

func (s *session) target(db int, key []byte) target {
	rule, stats := s.relay.env.Rule(db, key)
	return target{db, key, rule, stats}
}

func (p *planner) effectsOf(c call) []command.Effect {
	if cap(p.effects) > maxReused {
		p.effects = nil
	}
	p.effects = c.spec.Effects(p.effects[:0], c.Args)
	return p.effects
}

// plan makes the request for a command.
func (s *session) plan(c call, effects []command.Effect, slot int) *request {
	blocks := s.tx == nil && c.spec.Blocks(c.Args)
	s.private = s.private || blocks
	r := s.newRequest()
	r.slot, r.finish, r.blocking = slot, c.finish, blocks
	r.pure = !c.spec.Is(command.Writes) && !blocks && (len(effects) > 0 || c.spec.Name == "ping" || c.spec.Name == "echo")
	r.sweeps, r.scripted = c.spec.Is(command.Sweeps), c.spec.Is(command.Scripted)

	p := &s.relay.planner
	p.call, p.session, p.request, p.blocks = c, s, r, blocks
	if !c.spec.Is(command.Channels) {
		for i := range effects {
			p.planKey(effects, i)
		}
	}
	// A Cluster redirects a command when it is queued, and a script runs only later.
	// So inside MULTI its own errors cannot pass for redirects.
	r.redirect.distrusted = s.relay.cluster && slot != noSlot && c.spec.Is(command.Freeform)
	p.atomic = p.atomic || r.redirect.distrusted
	p.assemble()
	// While its slot is moving, a command of several keys has to be tried again,
	// and what follows must not pass it.
	r.hold = r.hold || s.relay.cluster && !blocks && len(effects) > 1 || c.unvetted && !s.pinned
	return r
}

func (p *planner) targetOf(e *command.Effect) target {
	db := e.DB
	if db == command.SameDB {
		db = p.session.db()
	}
	return p.session.target(db, p.Args[e.Key])
}

func (p *planner) planKey(effects []command.Effect, i int) {
	e := &effects[i]
	t := p.targetOf(e)
	switch {
	case t.rule == nil:
	case e.Action <= command.Read:
		if len(effects) == 1 && e.Action == command.Read && p.request.pure {
			p.request.counted = t.stats
		}
		if t.slides() && !p.peek && t.rule.Counts(p.spec.Name, e.Action == command.Read) {
			p.planRead(t)
		}
	case !t.slides() || e.TTL.Form == command.Invalid:
		p.wrote(t)
	case e.Action == command.Run && p.session.noLoop:
		// On its own link the renewal would end the client's tracking without a word.
		p.wrote(t)
		p.session.renewLater(t)
	default:
		if e.TTL.Form != command.Unstated && p.session.cancelRenewal(t) && p.session.tx != nil && e.Action == command.Expire {
			p.request.renew(&p.request.batch, t, false) // this TTL may not apply
		}
		if t.rule.Recorded() {
			p.planRecorded(t, effects, i)
		} else {
			p.planFixed(t, e)
		}
	}
}

func (p *planner) planRead(t target) {
	s, r := p.session, p.request
	switch {
	case s.tx != nil:
		s.renewLater(t)
	case p.blocks && !s.watching(t):
		r.renew(&p.after, t, false)
	case s.relay.isFresh(t, r.lane):
	case s.watching(t):
		s.renewLater(t)
	case s.tracking:
		s.renewApart(t)
	default:
		r.renew(&r.batch, t, false)
	}
}

// spareWatch reports whether the client is watching the key of a write. The write
// may turn out to change nothing, and then our renewal must not abort the WATCH, so
// it is put off. Where a TTL is stated that could not be undone, and the renewal by
// WATCH itself has to do.
func (p *planner) spareWatch(t target, e *command.Effect) bool {
	s := p.session
	if s.tx != nil || !s.watching(t) {
		return false
	}
	if e.TTL.Form == command.Unstated {
		s.renewLater(t)
	}
	return true
}

// isFresh reports whether a read on lane ln can go without a renewal.
func (rl *Relay) isFresh(t target, ln lane) bool {
	if rl.renewals.Check(t.db, t.key, ln.route(), rl.env.Now()) == renewal.Due {
		return false
	}
	t.stats.SkippedRenewals++
	return true
}

// wrote notes a write that leaves us knowing nothing of the key's TTL.
func (p *planner) wrote(t target) {
	p.request.addTicket(t.key, ticket{db: t.db, stats: t.stats, wrote: true})
}

// renew adds to b the renewal of a key in the connection's database.
func (r *request) renew(b *batch, t target, wrote bool) {
	t.stats.Renewals++
	if t.rule.Recorded() {
		r.runScript(b, t, record.Call{Op: record.Use, DB: command.SameDB, Uses: true}, wrote)
		return
	}
	b.wire = appendPExpire(b.wire, 3, t.key, t.life())
	r.expectRenewal(b, t, t.slack(), wrote)
}

func (r *request) expectRenewal(b *batch, t target, trust int64, wrote bool) {
	i := r.addTicket(t.key, ticket{db: t.db, stats: t.stats, trust: trust, wrote: wrote})
	b.steps = append(b.steps, step{kind: stepRenewal, ticket: i})
}

// appendPExpire starts a PEXPIRE of that many words.
func appendPExpire(dst []byte, words int, key []byte, ms int64) []byte {
	dst = append(redcon.AppendArray(dst, words), "$7\r\nPEXPIRE\r\n"...)
	return resp.AppendBulkInt(redcon.AppendBulk(dst, key), ms)
}

// life and slack are those of a fixed rule.
func (t target) life() int64  { return t.rule.Life(t.rule.Idle.Milliseconds(), rand.Uint64()) }
func (t target) slack() int64 { return t.rule.SlackFor(t.rule.Idle.Milliseconds()) }

func (p *planner) assemble() {
	s, r, frame := p.session, p.request, p.Raw
	if len(p.rewritten) > 0 {
		frame = p.rewritten
	}
	if !p.atomic && len(p.before.steps)+len(p.after.steps) == 0 {
		r.add(frame, stepReply)
	} else {
		// A blocking command cannot be wrapped, and need not be: what follows it is
		// already in Redis's hands when it returns.
		wrap := p.atomic && !p.blocks && s.tx == nil && (!p.unvetted || !s.needsPlainLink())
		if wrap {
			r.add(multiFrame, stepMulti)
		}
		r.addAll(&p.before, wrap)
		r.wire, r.steps = append(r.wire, frame...), append(r.steps, step{kind: stepReply, queued: wrap})
		r.addAll(&p.after, wrap)
		if wrap {
			p.closeBlock()
		}
		p.before.reset()
		p.after.reset()
	}
	p.call, p.session, p.request = call{}, nil, nil
	p.rewritten, p.atomic = reuse(p.rewritten), false
}

func (p *planner) closeBlock() {
	s, r := p.session, p.request
	r.add(execFrame, stepExec)
	// Where Redis would run the command alone, our transaction must not fail it:
	// a logout has to work out of memory, and a script that only reads on a replica.
	r.fallible = !p.spec.Is(command.Grows)
	r.hold = r.fallible || s.relay.cluster && len(p.before.steps) > 0
	if s.needsPlainLink() {
		r.lane.kind = shared
	}
}

// needsPlainLink reports whether a transaction of ours must avoid the client's own link,
// where its EXEC would end the client's WATCH, or might have pushes among its replies.
func (s *session) needsPlainLink() bool { return s.watch.active || s.subscribed() || s.tracking }
