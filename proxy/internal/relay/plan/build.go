package plan

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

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
	// Doubted lists those for which it must likewise send a [Plan.Look].
	Doubted []int

	plan     *Plan
	cmd      *resp.Command
	spec     *command.Spec
	subjects []Subject
	context  Context

	before, after    Batch
	room             []byte // see room.go
	placed           [3]int // the sizes of the places in it
	rewritten        []byte // in place of the command, if not empty
	atomic           bool   // the command and what follows it must not be parted
	tentative        bool   // what leads the command may have a short form
	checked, settled int    // subjects that the last calls before and after it have reached
	texts            int    // calls that lead it with the script's text
}

// Build fills in p, which is empty but for its Migratable trait. subjects stand for the
// command's keys, in order.
func (b *Builder) Build(p *Plan, cmd *resp.Command, spec *command.Spec, subjects []Subject, c Context) {
	b.plan, b.cmd, b.spec, b.subjects, b.context = p, cmd, spec, subjects, c
	b.Deferred, b.Apart, b.Doubted = Reuse(b.Deferred), Reuse(b.Apart), Reuse(b.Doubted)

	reads := !spec.Is(command.Writes) && !c.Blocks && (len(subjects) > 0 || spec.OnlyInspects(cmd.Args))
	p.Set(Replayable, reads)
	if !reads || len(subjects) == 0 || spec.Is(command.Freeform) {
		p.Traits |= traitsOf(spec, len(subjects) > 0)
		p.Set(Blocking, c.Blocks)
	}
	if len(subjects) == 1 {
		p.CountIfRead(&subjects[0])
	}
	// A WATCH that was sent twice would be aborted by the renewal between.
	b.tentative, b.texts, b.checked, b.settled = reads && c.Shortcuts && spec.Role != command.Watch, 0, 0, 0
	if len(subjects) > 1 && spec.Is(command.Scripted) {
		b.planHandOn()
	}
	for i := range subjects {
		if b.planKey(i); i == sampleKeys-1 {
			b.presize()
		}
	}
	if p.Is(Migratable) && len(subjects) > 0 {
		b.planForCluster()
	}
	b.finish()
	if b.plan, b.cmd, b.subjects = nil, nil, nil; b.room != nil {
		b.closeRoom()
	}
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
	if k.Owed && b.context.InTransaction && !k.Intent.Uses && !k.restates(b.cmd) {
		b.lead(k) // the command may keep the TTL, or hand it on
	}
	switch op := k.Intent.Op; {
	case k.Rule == nil:
	case op == lifetime.Look:
		b.planLook(i)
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
		b.lead(k)
	case c.InTransaction, k.Watched && !k.Fresh: // a write in a transaction could have it refused
		b.Deferred = append(b.Deferred, i)
		b.planLook(i)
	case !c.MaySkip(k):
		b.planLook(i)
		b.plan.renewIn(&b.after, &k.Key, k.Scripted(), KeyUpdate{Sees: true, Learns: k.Intent.Learns})
	case k.Fresh:
		b.trust(i)
	case c.Tracking:
		if b.Apart = append(b.Apart, i); k.Checked() {
			b.planLook(i)
		}
	default:
		b.lead(k)
	}
}

// lead renews a key ahead of the command.
func (b *Builder) lead(k *Subject) {
	u := KeyUpdate{Sees: k.Intent.Sees, Learns: k.Intent.Learns}
	if b.context.InTransaction {
		b.plan.renewIn(&b.before, &k.Key, k.Scripted(), u)
	} else if b.plan.renewIn(&b.plan.Batch, &k.Key, b.short(k), u) {
		b.plan.Set(Tentative, b.tentative)
	}
}

// short reports whether what leads the command for k is to have a short form.
func (b *Builder) short(k *Subject) bool {
	if k.Scripted() {
		b.texts++
	}
	b.plan.Set(Barrier, b.texts > maxTexts) // a SCRIPT FLUSH may come between two calls
	return b.tentative && k.mayShorten() || b.texts > maxTexts && k.Scripted()
}

// planLook plans a key that no renewal leads. A reload may have put it past its max-life, and
// under reuse=on every read has to learn of the latest end.
func (b *Builder) planLook(i int) {
	k, c := &b.subjects[i], &b.context
	call, u := record.Call{Op: record.Look, DB: command.SameDB, Loaded: true}, KeyUpdate{Sees: k.Intent.Sees, Learns: k.Intent.Learns}
	switch {
	case !k.Checked() || k.Fresh || k.Scripts == Denied:
		b.trust(i)
	case c.Tracking: // it would be told of changes to the record
		b.Doubted = append(b.Doubted, i)
	case !c.InTransaction:
		call.Loaded = b.short(k)
		b.plan.Set(Tentative, b.tentative)
		b.plan.runScript(&b.plan.Batch, &k.Key, &call, u)
	case k.Scripts == Granted:
		b.plan.runScript(&b.before, &k.Key, &call, u)
	}
}

func (b *Builder) trust(i int) {
	p, k, element := b.plan, &b.subjects[i], NoElement
	if !k.Slides() || b.spec.Is(command.Writes) && len(b.subjects) > 1 { // the reply to COPY is not about its source
		return
	}
	if b.spec.Spread == command.SplitValues {
		element = i
	}
	p.Set(WholeKeys, len(b.cmd.Args) == 2 || element != NoElement)
	p.Trusted = append(p.Trusted, TrustedKey{DB: k.DB, Element: element, name: p.keep(k.Name)})
}

// planTrackedScript plans a script whose reads the client's own connection must track. A
// renewal after it would end that at once, so the key is renewed like one that is read,
// and afterwards written only if the script has left it a TTL that the rule does not allow.
func (b *Builder) planTrackedScript(i int) {
	k := &b.subjects[i]
	if k.Watched && k.Slides() {
		b.Deferred = append(b.Deferred, i)
	} else if !k.Fresh && k.Slides() {
		b.Apart = append(b.Apart, i)
	}
	if k.Scripted() {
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
	case k.Scripted() && k.Scripts == Denied && !b.triesMarker(k) && k.Intent.Ends() && !k.Intent.Inherits && k.Intent.Op != lifetime.Leave:
		b.plan.noteWrite(&k.Key) // a logout must work, in a transaction too
	case k.Scripted():
		b.planRecorded(i)
	default:
		b.planFixed(i)
	}
}

// triesMarker reports whether a logout runs the script although that was lately refused, since its
// tombstone depends on it. Outside a transaction, a refusal does not fail the logout.
func (b *Builder) triesMarker(k *Subject) bool {
	return k.Rule.Tombstone > 0 && (k.Passing || !b.context.InTransaction)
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
