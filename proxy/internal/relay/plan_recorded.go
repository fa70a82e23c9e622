package relay

import (
	"math/rand/v2"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// planRecorded plans a write to a key that has a record. The command goes
// unchanged, between two runs of the record script.
func (p *planner) planRecorded(t target, effects []command.Effect, i int) {
	e := &effects[i]
	if e.Action == command.Expire && e.TTL.Form == command.Persist && t.rule.Mode == ttipolicy.Fixed {
		p.refusePersist(t)
		return
	}
	after := record.Call{Op: record.Wrote, DB: e.DB, Stated: e.TTL.Millis, Uses: e.Action != command.Expire}
	switch {
	case e.Action == command.Leave:
		p.check(t, e)
		if next := p.targetOf(&effects[i+1]); next.slides() && next.rule.Recorded() {
			p.wrote(t) // the target's call takes the record
			return
		}
		after.Op, after.Uses = record.Deleted, false
	case e.Action == command.Delete:
		after.Op, after.Uses = record.Deleted, false
	case e.TTL.Form == command.Relative:
		after.Op = record.StatedTTL
	case e.TTL.Form == command.Absolute:
		after.Op = record.StatedTime
	case e.TTL.Form == command.Persist:
		after.Op = record.Persisted
	case e.Action == command.Modify || p.blocks:
		after.Op = record.Use
	case e.Action == command.Run:
		after.Op = record.Ran
	}
	if after.Op != record.Use && after.Op != record.Deleted {
		p.check(t, e)
	}
	if e.Inherits {
		if source := p.targetOf(&effects[i-1]); source.slides() && source.rule.Recorded() {
			after.From = source.key
		}
	}
	if after.Uses = after.Uses && !p.spareWatch(t, e); after.Uses {
		t.stats.Renewals++
	}
	p.request.runScript(&p.after, t, after, true)
	p.atomic = true
}

func (p *planner) check(t target, e *command.Effect) {
	p.request.appendScript(&p.before, record.Call{Op: record.Check, Rule: t.rule, Key: t.key, DB: e.DB})
	p.before.expect(stepIgnore) // the call after the command would fail alike
}

// maxWholeScripts is how often one batch carries the script's text. A command of
// thousands of keys would otherwise grow by kilobytes for each.
const maxWholeScripts = 16

func (r *request) appendScript(b *batch, call record.Call) {
	b.scripts++
	call.Loaded, call.Moves = b.scripts > maxWholeScripts, r.slot != noSlot
	b.wire = call.Append(b.wire)
}

func (r *request) runScript(b *batch, t target, call record.Call, wrote bool) {
	call.Rule, call.Key, call.Random = t.rule, t.key, rand.Uint64()
	r.appendScript(b, call)
	trust := int64(trustReply)
	if t.rule.Slack == 0 || call.Op == record.Deleted {
		trust = 0
	}
	r.expectRenewal(b, t, trust, wrote)
}
