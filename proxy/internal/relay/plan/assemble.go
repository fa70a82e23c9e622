package plan

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
)

// finish puts the parts of a plan together, in the cheapest form that the context allows.
func (b *Builder) finish() {
	p, c := b.plan, &b.context
	switch {
	case !b.atomic && len(b.rewritten)+len(b.before.Steps)+len(b.after.Steps) == 0:
		p.Add(b.cmd.Raw, Answer)
		return
	case b.mayTouch() && c.InTransaction && b.subjects[0].Scripts == Granted:
		b.touchInstead()
	case b.mayTouch() && c.Shortcuts:
		b.assembleLong()
		b.touchInstead()
	case !b.mayInline() || len(p.Steps) > 0:
		b.assemble(b.textsNeeded())
	case c.Shortcuts && c.Lone && b.subjects[0].Known && b.savesExisting():
	case c.Shortcuts && b.subjects[0].mayShorten() && (c.Lone || !b.spec.Is(command.Grows)): // the latter is a Barrier in any form
		b.assembleLong()
		b.inline(true)
		p.Traits |= Barrier
	case b.subjects[0].Scripts == Granted && b.gainsInline():
		b.inline(c.Loaded && b.subjects[0].Digests == Granted)
		p.Set(Loads, c.InTransaction)
	default:
		b.assemble(b.textsNeeded())
	}
	b.before.reset()
	b.after.reset()
	b.rewritten, b.atomic = Reuse(b.rewritten), false
}

func (b *Builder) mayTouch() bool {
	return len(b.subjects) == 1 && b.subjects[0].Touches() && b.subjects[0].restates(b.cmd) && len(b.plan.Steps) == 0 && b.mayReplace()
}

// mayReplace reports whether a script may stand for a command of one key. A client that tracks
// or watches the key could tell by what the script reads, or writes in its place.
func (b *Builder) mayReplace() bool {
	c := &b.context
	return !c.Tracking && !c.Unvetted && (!b.subjects[0].Watched || c.InTransaction)
}

// gainsInline reports whether the calls around the command would renew or write needlessly.
func (b *Builder) gainsInline() bool {
	k := &b.subjects[0]
	return k.restates(b.cmd) || (k.Intent.Condition == command.IfCounts || lifetime.Marks(k.Rule)) && (!k.Owed || k.Intent.Uses)
}

// assembleLong makes the plan Tentative, and leaves its Batch empty for the short form.
func (b *Builder) assembleLong() {
	p := b.plan
	b.assemble(0)
	p.Batch, p.long = p.long, p.Batch
	p.Traits |= Tentative
}

// textsNeeded returns how many calls of the record script must carry its text. Nothing can
// flush it in the middle of a transaction, where its failure would not stop the command.
func (b *Builder) textsNeeded() int {
	switch c := &b.context; {
	case slices.ContainsFunc(b.subjects, func(k Subject) bool { return k.Scripted() && !k.Fresh && k.Digests != Granted }):
		return maxTexts
	case c.InTransaction && c.Loaded:
		return 0
	case c.InTransaction || b.wraps():
		return 1
	}
	return maxTexts
}

// staysOnOwn reports whether the command must take the client's own connection.
func (b *Builder) staysOnOwn() bool {
	return b.context.Unvetted || b.context.Tracking && b.spec.Is(command.Freeform)
}

// wraps reports whether the command gets a transaction of ours. A blocking command cannot,
// and need not: what follows it is already in Redis's hands when it returns.
func (b *Builder) wraps() bool {
	c := &b.context
	return b.atomic && !c.Blocks && !c.InTransaction && (!c.Watching || !b.staysOnOwn())
}

func (b *Builder) assemble(texts int) {
	p, c, frame, wrap := b.plan, &b.context, b.cmd.Raw, b.wraps()
	if len(b.rewritten) > 0 {
		frame = b.rewritten
	}
	if b.room != nil {
		b.openRoom(len(frame))
	}
	if wrap {
		p.Add(multiFrame, Multi)
	}
	left := p.addAll(&b.before, wrap, texts)
	p.addStep(frame, Step{Role: Answer, Queued: wrap, Update: NoUpdate})
	if c.Blocks { // the script may be flushed while it waits
		left = texts
	}
	left = p.addAll(&b.after, wrap, left)
	p.Set(Loads, c.InTransaction && left < texts)
	if !wrap {
		p.Set(Barrier, !c.InTransaction && texts == maxTexts && left == 0) // so that a digest that fails can be made good
		return
	}
	p.Add(execFrame, Exec)
	// Where Redis would run the command alone, our transaction must not fail it:
	// a logout has to work out of memory, and a script that only reads on a replica.
	p.Set(Fallible|Barrier, !b.spec.Is(command.Grows))
	p.Set(Barrier, p.Is(Migratable) && len(b.before.Steps) > 0)
	// Under NOLOOP, a renewal on the client's own connection would silently end its tracking.
	p.Set(OffOwnConn, !b.staysOnOwn() && (c.Watching || c.NoLoop))
}
