package plan

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A Subject is one key of a command, with what the command means for it.
type Subject struct {
	Key
	Effect *command.Effect
	Intent lifetime.Intent

	Fresh   bool // a read needs no renewal; only looked at if [Context.MaySkip]
	Watched bool // the client is watching it, so a renewal would abort its transaction
	Owed    bool // a renewal of it had been put off, and this command takes that over
}

// A Context is what a plan depends on besides its command.
type Context struct {
	InTransaction bool
	Blocks        bool // the command may wait; never in a transaction
	Tracking      bool // the client has CLIENT TRACKING on,
	NoLoop        bool // with NOLOOP
	Watching      bool // the client has a WATCH, which an EXEC of ours would end
	// Unvetted says that the command must not leave the client's own connection.
	Unvetted      bool
	ExpireOptions bool // the upstream is known to take PEXPIRE's LT
}

// Settles reports whether a command takes over a renewal of k that was put off, which
// makes k Owed. A stated TTL overrides the uses before it. In a transaction so does any
// write that leaves the key, since what it does may depend on the TTL.
func (c *Context) Settles(k *Subject, spec *command.Spec) bool {
	if c.InTransaction {
		return spec.Is(command.Writes) && k.Slides() && k.Intent.Op != lifetime.Delete && k.Effect.DB == command.SameDB
	}
	return k.Intent.States()
}

// MaySkip reports whether it matters that the key of a read is Fresh.
func (c *Context) MaySkip(k *Subject) bool {
	reads := k.Intent.Op == lifetime.Read || k.Intent.Op == lifetime.Run && c.Tracking
	return reads && !c.InTransaction && (!c.Blocks || k.Watched)
}

// A Builder puts around a command what the rules ask for:
//
//	lead  [MULTI]  before  the command  after  [EXEC]
//
// Renewals of keys that are read lead, so a key that a read finds has been renewed,
// and they stay outside MULTI, so their failure cannot fail the read.
//
// The zero value is ready. It keeps its memory from one Build to the next.
type Builder struct {
	// Deferred lists the subjects that the caller must renew when the transaction or
	// the WATCH ends, or after the command if there is neither.
	Deferred []int
	// Apart lists those that it must renew first, over a shared connection: a tracking
	// client's own renewal could end its tracking without an invalidation.
	Apart []int

	plan     *Plan
	cmd      *resp.Command
	spec     *command.Spec
	subjects []Subject
	context  Context

	before, after Batch
	rewritten     []byte // in place of the command, if not empty
	atomic        bool   // the command and what follows it must not be parted
}

// Build fills in p, which is empty but for its Migratable trait. subjects stand for the
// command's keys, in order.
func (b *Builder) Build(p *Plan, cmd *resp.Command, spec *command.Spec, subjects []Subject, c Context) {
	b.plan, b.cmd, b.spec, b.subjects, b.context = p, cmd, spec, subjects, c
	b.Deferred, b.Apart = Reuse(b.Deferred), Reuse(b.Apart)

	reads := !spec.Is(command.Writes) && !c.Blocks && (len(subjects) > 0 || spec.OnlyInspects(cmd.Args))
	p.Set(Replayable, reads)
	if !reads || len(subjects) == 0 || spec.Is(command.Freeform) {
		p.Traits |= traitsOf(spec, len(subjects) > 0)
		p.Set(Blocking, c.Blocks)
	}
	if reads && len(subjects) == 1 && subjects[0].Effect.Action == command.Read {
		p.Counted = subjects[0].Stats
	}
	for i := range subjects {
		b.planKey(i)
	}
	if p.Is(Migratable) && len(subjects) > 0 {
		b.planForCluster()
	}
	b.assemble()
	b.plan, b.cmd, b.subjects = nil, nil, nil
}

func traitsOf(spec *command.Spec, hasKeys bool) (traits Traits) {
	for _, pair := range [...]struct {
		holds bool
		trait Traits
	}{
		{spec.Is(command.Sweeps), Sweeps},
		{spec.Is(command.Scripted), Scripted},
		{spec.Is(command.Freeform), Freeform},
		{spec.Publishes(), Publishes},
		{hasKeys && spec.Is(command.Writes) && !spec.Is(command.Scripted|command.Channels), Changes},
	} {
		if pair.holds {
			traits |= pair.trait
		}
	}
	return traits
}

func (b *Builder) planKey(i int) {
	k := &b.subjects[i]
	if k.Owed && b.context.InTransaction && !k.Intent.Uses {
		b.plan.Renew(&k.Key) // the command may keep the TTL, or hand it on
	}
	switch op := k.Intent.Op; {
	case k.Rule == nil || op == lifetime.Look:
	case op == lifetime.Read:
		b.planRead(i)
	case op == lifetime.Bypass:
		b.plan.noteWrite(&k.Key)
	case op == lifetime.Run && b.context.Tracking && !b.context.InTransaction:
		b.planTrackedScript(i)
	case op == lifetime.Run && b.context.NoLoop:
		b.planWrite(i)
		b.after.AddPTTL(k.Name, Ignored) // the renewal has ended the tracking without a word
	default:
		b.planWrite(i)
	}
}

func (b *Builder) planRead(i int) {
	switch k, c := &b.subjects[i], &b.context; {
	case c.InTransaction && b.spec.Is(command.Writes): // as COPY does, it may hand the TTL on
		b.plan.Renew(&k.Key)
	case c.InTransaction: // a write in it could have the transaction refused
		b.Deferred = append(b.Deferred, i)
	case !c.MaySkip(k):
		b.plan.renewIn(&b.after, &k.Key, false)
	case k.Fresh:
	case k.Watched:
		b.Deferred = append(b.Deferred, i)
	case c.Tracking:
		b.Apart = append(b.Apart, i)
	default:
		b.plan.Renew(&k.Key)
	}
}

// planTrackedScript plans a script whose reads the client's own connection must track. A
// renewal after it would end that at once, so the key is renewed like one that is read,
// and afterwards written only if the script has left it a TTL that the rule does not allow.
func (b *Builder) planTrackedScript(i int) {
	k := &b.subjects[i]
	if k.Watched {
		b.Deferred = append(b.Deferred, i)
	} else if !k.Fresh {
		b.Apart = append(b.Apart, i)
	}
	if k.Rule.Recorded() {
		k.Intent.Uses = false
		b.planRecorded(i)
	} else {
		b.setAfter(&k.Key, k.life(), k.leastLife(), k.longestLife(), command.SameDB)
		b.atomic = true
	}
	if b.context.NoLoop { // such a write would have ended the tracking without a word
		b.after.AddPTTL(k.Name, Ignored)
	}
}

func (b *Builder) planWrite(i int) {
	switch k := &b.subjects[i]; {
	case k.Intent.Op == lifetime.RefusePersist:
		// Redis is still asked about the key, so that an outage or an ACL shows as it would have.
		b.rewritten = resp.AppendCommand(b.rewritten, []byte("PTTL"), k.Name)
		b.plan.Traits |= AnswersZero
	case k.Rule.Recorded():
		b.planRecorded(i)
	default:
		b.planFixed(i)
	}
}

// sparesWatch reports whether the client is watching the key of a write. The write
// may turn out to change nothing, and then our renewal must not abort the WATCH, so
// it is put off. Where a TTL is stated that could not be undone, and the renewal by
// WATCH itself has to do.
func (b *Builder) sparesWatch(i int) bool {
	k := &b.subjects[i]
	if b.context.InTransaction || !k.Watched {
		return false
	}
	if !k.Intent.States() {
		b.Deferred = append(b.Deferred, i)
	}
	return true
}

func (b *Builder) planForCluster() {
	// A Cluster redirects a command when it is queued, and a script runs only later.
	// So inside MULTI its own errors cannot pass for redirects.
	b.atomic = b.atomic || b.spec.Is(command.Freeform)
	// While its slot is moving, a command of several keys has to be tried again,
	// and what follows must not pass it.
	b.plan.Set(Barrier, !b.context.Blocks && len(b.subjects) > 1)
}

func (b *Builder) assemble() {
	p, c, frame := b.plan, &b.context, b.cmd.Raw
	if len(b.rewritten) > 0 {
		frame = b.rewritten
	}
	if !b.atomic && len(b.before.Steps)+len(b.after.Steps) == 0 {
		p.Add(frame, Answer)
		b.rewritten = Reuse(b.rewritten)
		return
	}
	staysOnOwn := c.Unvetted || c.Tracking && b.spec.Is(command.Freeform)
	// A blocking command cannot be wrapped, and need not be: what follows it is
	// already in Redis's hands when it returns.
	wrap := b.atomic && !c.Blocks && !c.InTransaction && (!c.Watching || !staysOnOwn)
	if wrap {
		p.Add(multiFrame, Multi)
	}
	p.addAll(&b.before, wrap)
	p.addStep(frame, Step{Role: Answer, Queued: wrap, Update: NoUpdate})
	p.addAll(&b.after, wrap)
	if wrap {
		p.Add(execFrame, Exec)
		// Where Redis would run the command alone, our transaction must not fail it:
		// a logout has to work out of memory, and a script that only reads on a replica.
		p.Set(Fallible|Barrier, !b.spec.Is(command.Grows))
		p.Set(Barrier, p.Is(Migratable) && len(b.before.Steps) > 0)
		// Under NOLOOP, a renewal on the client's own connection would silently end its tracking.
		p.Set(OffOwnConn, !staysOnOwn && (c.Watching || c.NoLoop))
	}
	b.before.reset()
	b.after.reset()
	b.rewritten, b.atomic = Reuse(b.rewritten), false
}
