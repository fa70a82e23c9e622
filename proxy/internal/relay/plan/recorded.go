package plan

import (
	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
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
	if after.Op != record.Use && after.Op != record.Deleted || k.Intent.Op == lifetime.Leave || after.Op == record.Deleted && lifetime.Marks(k.Rule) {
		b.check(i, after.Lifts)
	} else if k.Limited() {
		b.addCall(&b.before, k, &record.Call{Op: record.Look})
	}
	b.plan.Set(Guarded, k.guarded())
	mayMove := k.Intent.Op == lifetime.Run && len(b.subjects) > 1 && k.Rule.Tombstone > 0 // so undoing it may lose data
	b.plan.Set(Refusable, k.Rule.RefuseLate && k.Intent.Revives || mayMove)
	b.atomic = true
	if k.Intent.Op == lifetime.Leave && b.subjects[i+1].scripted() {
		return // the target's call takes the record, so it must come first
	}
	if i < b.settled {
		b.plan.noteWrite(&k.Key)
		return
	}
	if k.sharesCall() && !b.context.Blocks {
		after.Others = b.alike(i)
		after.Alike, b.settled = after.Others != nil, i+1+len(after.Others)
	}
	source := k.Intent.Inherits && b.subjects[i-1].scripted()
	if source {
		after.Others = [][]byte{b.subjects[i-1].Name}
	}
	after.Uses = (k.Intent.Uses || k.Intent.Condition == command.IfCounts) && !b.sparesWatch(i)
	b.plan.runScript(&b.after, &k.Key, &after, KeyUpdate{Wrote: true, Sees: k.Intent.Sees, Learns: k.Intent.Learns, Ends: k.Intent.Ends(), Renews: after.Uses})
	if source {
		left := b.callAfter(&b.subjects[i-1])
		b.plan.runScript(&b.after, &b.subjects[i-1].Key, &left, KeyUpdate{Wrote: true, Ends: true})
	}
}

// together is how many keys of a long command share one call of the script. Redis takes as long
// to start that as to see to a key.
const together = 64

// alike returns the keys that follow subject i, and for which a call would say just the same.
func (b *Builder) alike(i int) (names [][]byte) {
	k := &b.subjects[i]
	for j := i + 1; len(b.subjects) >= together && j < min(i+together, len(b.subjects)); j++ {
		next := &b.subjects[j]
		if next.Rule != k.Rule || next.Intent != k.Intent || next.Read != k.Read || next.Seen != k.Seen ||
			next.Watched != k.Watched || next.Effect.DB != k.Effect.DB {
			break
		}
		names = append(names, next.Name)
	}
	return names
}

func (b *Builder) check(i int, lifts bool) {
	if k := &b.subjects[i]; i >= b.checked {
		call := record.Call{Op: record.Check, Others: b.alike(i), Lifts: lifts, Write: record.Write{Revives: k.Intent.Revives, Read: k.Read}}
		b.checked = i + 1 + len(call.Others)
		b.addCall(&b.before, k, &call)
	}
}

// sharesCall reports whether nothing depends on the verdict for a written key, nor on a call of its own.
func (k *Subject) sharesCall() bool {
	return k.Intent.Op == lifetime.Write && !k.Intent.Inherits && k.Scripts == Granted && k.Seen == 0 && !k.Watched &&
		!lifetime.Marks(k.Rule) && k.Rule.Jitter == 0
}

func (b *Builder) callAfter(k *Subject) record.Call {
	call := record.Call{
		Op: record.OpFor(k.Intent), DB: k.Effect.DB, Stated: k.Intent.Stated, Loaded: true,
		Write: record.Write{IfAbsent: k.Intent.Condition.Creates(), Revives: k.Intent.Revives, Anew: k.Intent.Anew, Born: k.Seen, Read: k.Read},
		Tests: k.Effect.TTL.Tests, Lifts: k.Effect.TTL.Tests && k.Rule.Mode == ttipolicy.Auto && k.Limited(),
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
		if k := &b.subjects[i]; k.scripted() && first == nil {
			first = k
		} else if k.scripted() {
			if lifetime.Marks(k.Rule) && !lifetime.Marks(first.Rule) { // its rule has the call name the markers
				first, k = k, first
			}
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
	if b.Wire = p.appendCall(b.Wire, k, call); call.Alike {
		u.Others = uint8(len(call.Others))
	}
	switch {
	case k.Rule.Slack == 0 || call.Op == record.Deleted || k.Rule.Reuse || !k.Slides():
	case call.Op == record.Use && !u.Wrote && !k.Limited():
		u.FreshFor = 1 // the reads right behind it are as well served as its own
	default:
		u.FreshFor = FreshAsReplied
	}
	if (call.Op == record.Wrote || call.Op == record.Ran) && k.Slides() {
		u.Cap = CapAsRecord
	}
	form := Plain
	if call.Loaded {
		form = ByDigest
	}
	p.expectRenewal(b, k, form, u)
}

func (b *Builder) bulky() bool { return len(b.cmd.Raw) > maxInlineBytes || b.context.Bulky }

// mayInline reports whether the command could run inside the record script. Those named
// have replies that Lua hands on unchanged.
func (b *Builder) mayInline() bool {
	if len(b.subjects) != 1 || b.bulky() || len(b.cmd.Args) > maxInlineWords || !b.mayReplace() {
		return false
	}
	switch b.spec.Name {
	case "set", "setex", "psetex", "setnx", "getset", "getex", "getdel", "del", "unlink", "delex", "delifeq",
		"expire", "pexpire", "expireat", "pexpireat", "hset", "hmset", "hsetnx", "hdel":
		k := &b.subjects[0]
		return k.scripted() && k.Scripts != Denied
	}
	return false
}

// inline puts the command inside the record script, in place of the calls around it. That
// is shorter, and there the script can see the command's reply, or leave it out.
func (b *Builder) inline(loaded bool) {
	p, k := b.plan, &b.subjects[0]
	call := b.callAfter(k)
	call.Loaded, call.Uses = loaded, k.Intent.Uses
	call.Inline = record.Inline{Words: b.cmd.Args, Counts: k.Intent.Condition == command.IfCounts}
	if value := k.savedValue(b.cmd, b.spec); value != nil && (lifetime.Marks(k.Rule) || k.Rule.Recorded()) {
		call.Inline = record.Inline{Words: value, Saves: true}
		call.Inline.Life, call.Inline.FreshFor = k.plainLife()
	} else if k.restates(b.cmd) {
		if call.Inline.Restates = record.ByExpire; k.Intent.Sees {
			call.Inline.Restates = record.ByGetEx
		}
		p.Traits &^= Changes
	}
	p.Wire, p.Traits = p.appendCall(p.Wire, &k.Key, &call), p.Traits|InScript
	p.Steps = append(p.Steps, Step{Role: Answer, Form: Inline, Update: int32(len(p.Updates) - 1)})
}

// savesExisting plans a save without any script, and returns true, if that will do for a key that exists.
func (b *Builder) savesExisting() bool {
	p, k := b.plan, &b.subjects[0]
	value := k.savedValue(b.cmd, b.spec)
	life, freshFor := k.plainLife()
	if value == nil || freshFor == 0 {
		return false
	}
	b.assembleLong()
	p.Wire = redcon.AppendBulk(redcon.AppendBulk(append(p.Wire, "*6\r\n$3\r\nSET\r\n"...), k.Name), value[0])
	p.Wire = resp.AppendBulkInt(append(p.Wire, "$2\r\nXX\r\n$2\r\nPX\r\n"...), life)
	p.Steps, p.Traits = append(p.Steps, Step{Role: Answer, Form: Existing, Update: NoUpdate}), p.Traits|Barrier
	p.Updates[0].ByAnswer, p.Updates[0].FreshFor = true, freshFor
	return true
}

// plainLife returns the TTL of a save whose key has no marker, and for how long that makes
// renewals needless. The TTL is 0 if only the script can work it out.
func (k *Subject) plainLife() (life, freshFor int64) {
	switch states := k.Intent.States(); {
	case k.Rule.Recorded() || states && k.Intent.Stated < k.Rule.DeadlineBelow.Milliseconds():
		return 0, 0
	case !k.Slides() || states && k.Rule.Honours(k.Intent.Stated):
		return k.Intent.Stated, 0
	}
	return k.life(), k.slack()
}
