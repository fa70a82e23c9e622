package plan

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	// maxTexts is how many calls outside a transaction carry the script's text. A command of
	// thousands of keys would otherwise grow by kilobytes for each.
	maxTexts = 16
	// Beyond these, copying a command into Lua costs Redis more than the script's text does.
	maxInlineBytes = 16 << 10
	maxInlineWords = 64
)

// planRecorded plans a write to a key that has a record. The command goes
// unchanged, between two runs of the record script.
func (b *Builder) planRecorded(i int) {
	k := &b.subjects[i]
	after := b.callAfter(k)
	if after.Op != record.Use && after.Op != record.Deleted || k.Intent.Op == lifetime.Leave {
		b.addCall(&b.before, k, &record.Call{Op: record.Check, Lifts: after.Lifts})
	} else if k.Limited() {
		b.addCall(&b.before, k, &record.Call{Op: record.Look})
	}
	b.plan.Set(Guarded, k.Limited() && k.Intent.MayProlong())
	b.atomic = true
	if k.Intent.Op == lifetime.Leave && b.subjects[i+1].Recorded() {
		return // the target's call takes the record, so it must come first
	}
	source := k.Intent.Inherits && b.subjects[i-1].Recorded()
	if source {
		after.Others = [][]byte{b.subjects[i-1].Name}
	}
	after.Uses = (k.Intent.Uses || k.Intent.Condition == command.IfCounts) && !b.sparesWatch(i)
	b.plan.runScript(&b.after, &k.Key, &after, KeyUpdate{Wrote: true, Sees: k.Intent.Sees, Renews: after.Uses})
	if source {
		left := b.callAfter(&b.subjects[i-1])
		b.plan.runScript(&b.after, &b.subjects[i-1].Key, &left, KeyUpdate{Wrote: true})
	}
}

func (b *Builder) callAfter(k *Subject) record.Call {
	call := record.Call{
		Op: record.OpFor(k.Intent), DB: k.Effect.DB, Stated: k.Intent.Stated, Seen: k.Seen, Loaded: true,
		Creates: k.Intent.Condition.Creates(), Lifts: k.Effect.TTL.Tests && k.Rule.Mode == ttipolicy.Auto && k.Limited(),
	}
	if b.context.Blocks { // a check would run long before the command
		call.Op = record.Use
	}
	return call
}

// planHandOn sees to the keys that an application's script may rename.
func (b *Builder) planHandOn() {
	var first *Subject
	call := record.Call{Op: record.HandOn}
	for i := range b.subjects {
		if k := &b.subjects[i]; k.Recorded() && first == nil {
			first = k
		} else if k.Recorded() {
			call.Others = append(call.Others, k.Name)
		}
	}
	if len(call.Others) > 0 {
		b.addCall(&b.after, first, &call)
	}
}

// addCall adds a call whose reply is of no interest: the one after the command would fail alike.
func (b *Builder) addCall(to *Batch, k *Subject, call *record.Call) {
	call.DB, call.Loaded = k.Effect.DB, true
	to.Wire = b.plan.appendCall(to.Wire, &k.Key, call)
	to.Steps = append(to.Steps, Step{Role: Ignored, Form: ByDigest, Update: NoUpdate})
}

func (p *Plan) appendCall(dst []byte, k *Key, call *record.Call) []byte {
	call.Rule, call.Key, call.Random, call.Moves = k.Rule, k.Name, k.Random, p.Is(Migratable)
	return call.Append(dst)
}

func (p *Plan) runScript(b *Batch, k *Key, call *record.Call, u KeyUpdate) {
	b.Wire = p.appendCall(b.Wire, k, call)
	if k.Rule.Slack != 0 && call.Op != record.Deleted {
		u.FreshFor = FreshAsReplied
	}
	if call.Op == record.Wrote || call.Op == record.Ran {
		u.Cap = CapAsRecord
	}
	form := Plain
	if call.Loaded {
		form = ByDigest
	}
	p.expectRenewal(b, k, form, u)
}

// mayInline reports whether the command could run inside the record script. Those named
// have replies that Lua hands on unchanged.
func (b *Builder) mayInline() bool {
	c := &b.context
	if len(b.subjects) != 1 || len(b.cmd.Raw) > maxInlineBytes || len(b.cmd.Args) > maxInlineWords || c.Tracking || c.Watching || c.Unvetted {
		return false
	}
	switch b.spec.Name {
	case "set", "setex", "psetex", "setnx", "getset", "getex", "getdel", "del", "unlink", "delex", "delifeq",
		"expire", "pexpire", "expireat", "pexpireat", "hset", "hmset", "hsetnx", "hdel":
		k := &b.subjects[0]
		return k.Recorded() && k.Intent.Op > lifetime.Bypass && k.Scripts != Denied
	}
	return false
}

// inline puts the command inside the record script, in place of the calls around it. That
// is shorter, and there the script can see the command's reply, or leave it out.
func (b *Builder) inline(loaded bool) {
	p, k := b.plan, &b.subjects[0]
	call := b.callAfter(k)
	call.Command, call.Loaded, call.Uses, call.Counts = b.cmd.Args, loaded, k.Intent.Uses, k.Intent.Condition == command.IfCounts
	if k.restates(b.cmd) {
		if call.Restates = record.ByExpire; k.Intent.Sees {
			call.Restates = record.ByGetEx
		}
		p.Traits &^= Changes
	}
	p.Wire = p.appendCall(p.Wire, &k.Key, &call)
	p.Steps = append(p.Steps, Step{Role: Answer, Form: Inline, Update: int32(len(p.Updates) - 1)})
}
