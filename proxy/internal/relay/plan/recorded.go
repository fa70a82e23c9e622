package plan

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
)

// maxWholeScripts is how often the calls around one command carry the script's text. A
// command of thousands of keys would otherwise grow by kilobytes for each.
const maxWholeScripts = 16

// planRecorded plans a write to a key that has a record. The command goes
// unchanged, between two runs of the record script.
func (b *Builder) planRecorded(i int) {
	k := &b.subjects[i]
	after := record.Call{Op: record.OpFor(k.Intent), DB: k.Effect.DB, Stated: k.Intent.Stated}
	if b.context.Blocks { // a check would run long before the command
		after.Op = record.Use
	}
	leaves := k.Intent.Op == lifetime.Leave
	if leaves || after.Op != record.Use && after.Op != record.Deleted {
		b.plan.appendScript(&b.before, record.Call{Op: record.Check, Rule: k.Rule, Key: k.Name, DB: k.Effect.DB})
		b.before.expect(Ignored) // the call after the command would fail alike
	}
	if leaves && b.subjects[i+1].Recorded() {
		b.plan.noteWrite(&k.Key) // the target's call takes the record
		return
	}
	if k.Intent.Inherits && b.subjects[i-1].Recorded() {
		after.From = b.subjects[i-1].Name
	}
	if after.Uses = k.Intent.Uses && !b.sparesWatch(i); after.Uses {
		k.Stats.Renewals++
	}
	b.plan.runScript(&b.after, &k.Key, after, true)
	b.atomic = true
}

func (p *Plan) appendScript(b *Batch, call record.Call) {
	b.scripts++
	call.Loaded, call.Moves = b.scripts > maxWholeScripts, p.Is(Migratable)
	p.Set(Barrier, call.Loaded) // a SCRIPT FLUSH may come between two of them
	b.Wire = call.Append(b.Wire)
}

func (p *Plan) runScript(b *Batch, k *Key, call record.Call, wrote bool) {
	call.Rule, call.Key, call.Random = k.Rule, k.Name, k.Random
	p.appendScript(b, call)
	freshFor := int64(FreshAsReplied)
	if k.Rule.Slack == 0 || call.Op == record.Deleted {
		freshFor = 0
	}
	p.expectRenewal(b, k, freshFor, wrote)
	if u := &p.Updates[len(p.Updates)-1]; u.Cap == 0 && (call.Op == record.Wrote || call.Op == record.Ran) {
		u.Cap = CapAsRecord
	}
}
