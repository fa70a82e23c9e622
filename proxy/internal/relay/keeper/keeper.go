// Package keeper sees to it that one client's commands keep their keys alive.
//
// It gathers what is known of each key for [plan], and sends the renewals that the client's
// WATCH or MULTI has put off in its [deferral.Ledger].
package keeper

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/deferral"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/witness"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// Keys finds the keys' rules. Commands are planned one at a time, so it also has the working
// memory that all Keepers share.
type Keys struct {
	env       *backend.Env
	witness   *witness.Witness
	coalesces bool
	now       func() time.Duration

	builder  plan.Builder
	subjects []plan.Subject // of the latest plan
}

// NewKeys returns the Keys of a relay with that monotonic clock.
func NewKeys(env *backend.Env, w *witness.Witness, coalesces bool, now func() time.Duration) *Keys {
	return &Keys{env: env, witness: w, coalesces: coalesces, now: now}
}

// Find returns a key with its rule, if it has one.
func (ks *Keys) Find(db int, name []byte) plan.Key {
	k := plan.Key{DB: db, Name: name, Coalesces: ks.coalesces}
	if k.Rule, k.Stats = ks.env.Rule(db, name); k.Rule != nil && k.Rule.Jitter > 0 {
		k.Random = rand.Uint64()
	}
	return k
}

// A Call is a command, as a client in database DB sends it.
type Call struct {
	*resp.Command
	Spec *command.Spec
	Peek lifetime.Peek
	DB   int
}

// A Keeper serves one client.
type Keeper struct {
	keys     *Keys
	line     *forward.Line
	deferred *deferral.Ledger
	reading  bool // a read under reuse=on was planned since the line was last found idle
}

// New returns the Keeper of the client with that line and ledger.
func New(keys *Keys, line *forward.Line, deferred *deferral.Ledger) Keeper {
	return Keeper{keys: keys, line: line, deferred: deferred}
}

// Plan fills r with the commands that carry out c. FollowUp must come once r is submitted.
func (kp *Keeper) Plan(r *forward.Request, c Call, effects []command.Effect, context plan.Context) {
	builder := &kp.keys.builder
	subjects := slices.Grow(plan.Reuse(kp.keys.subjects), len(effects))[:len(effects)]
	for i := range subjects {
		k := &subjects[i]
		if kp.Describe(k, c, &effects[i]); k.Rule != nil {
			kp.recall(k, c, &context, r.Profile)
			kp.keys.witness.Note(&r.Notes, k, c.Spec, i, len(subjects))
		}
	}
	if builder.Build(&r.Plan, c.Command, c.Spec, subjects, context); kp.keys.env.DryRun {
		kp.rehearse(r, c, subjects)
	}
	for _, i := range builder.Apart {
		kp.line.RenewApart(&subjects[i].Key)
	}
	for _, i := range builder.Doubted {
		kp.line.LookApart(&subjects[i].Key)
	}
	kp.keys.subjects = subjects
}

// rehearse shows the witness the rules that the plan of a dry run knows nothing of.
func (kp *Keeper) rehearse(r *forward.Request, c Call, subjects []plan.Subject) {
	for i, k := range subjects {
		if k.Rule, k.Stats = kp.keys.env.Match(k.DB, k.Name); k.Rule == nil || c.Spec.Is(command.Channels) {
			continue
		}
		if k.Intent = lifetime.Classify(k.Rule, c.Spec, k.Effect, c.Peek); len(subjects) == 1 {
			r.CountIfRead(&k)
		}
		kp.keys.witness.Note(&r.Notes, &k, c.Spec, i, len(subjects))
		var previous *plan.Subject
		if i > 0 {
			previous = &subjects[i-1]
		}
		kp.keys.witness.Rehearse(&k, previous, c.Spec, kp.line.Profile(), !kp.line.OnOwnConn())
	}
}

// Fits reports whether there could be room for the plan of c. Only one is made at a time, so the
// heap's spare room counts too.
func (kp *Keeper) Fits(c Call, effects []command.Effect) bool {
	fits := func(perKeys int) bool { return kp.keys.env.Budget.Fits((4*len(c.Raw) + perKeys) * 9 / 10) }
	if fits(len(effects) * budget.PerKeyScripted) {
		return true
	}
	size := 0
	for i := range effects {
		if rule, _ := kp.keys.env.Rule(c.DB, c.Args[effects[i].Key]); lifetime.Stateful(rule) {
			size += budget.PerKeyScripted
		} else {
			size += budget.PerKeyPlanned
		}
	}
	if !fits(size) {
		kp.keys.env.Stats.NoRoom++
	}
	return fits(size)
}

// Describe fills in k, which is zero, for one of a call's keys.
func (kp *Keeper) Describe(k *plan.Subject, c Call, effect *command.Effect) {
	db := effect.DB
	if db == command.SameDB {
		db = c.DB
	}
	if k.Effect = effect; !c.Spec.Is(command.Channels) {
		k.Key = kp.keys.Find(db, c.Args[effect.Key])
	}
	if k.Rule != nil {
		k.Intent, k.Watched = lifetime.Classify(k.Rule, c.Spec, effect, c.Peek), kp.deferred.Watching(db, k.Name)
	}
}

// recall adds what is remembered of a key that matches a rule.
func (kp *Keeper) recall(k *plan.Subject, c Call, context *plan.Context, profile upstream.Profile) {
	skips := context.MaySkip(k)
	if skips || k.Limited() && !k.Intent.Writes() {
		k.Fresh = kp.line.Fresh(&k.Key, profile, k.Intent.Sees)
	}
	if skips && k.Fresh {
		k.Stats.SkippedRenewals++
	} else if !skips && context.Settles(k, c.Spec) {
		k.Owed = kp.deferred.Settle(k.DB, k.Name, context.InTransaction)
	}
	if context.Lone && k.NeedsOnlyToExist() {
		k.Known = kp.line.Fresh(&k.Key, profile, false)
	}
	if !k.Fresh {
		kp.line.RecallRights(&k.Key)
	}
	if k.Limited() || k.Rule.Reuse {
		kp.recallReads(k, context.InTransaction)
	}
}

// recallReads adds what the client has read of a key, which decides whether a write is late.
func (kp *Keeper) recallReads(k *plan.Subject, inTransaction bool) {
	sightings, now := &kp.line.Sightings, kp.keys.env.Now()
	switch {
	case !k.Intent.Revives:
	case kp.deferred.Seen(k.DB, k.Name):
		k.Intent.Revives = false
	case k.Rule.Reuse:
		k.Read = sightings.LatestRead(k.DB, k.Name, now)
	}
	if k.Limited() && k.Intent.Revives && !kp.deferred.Ended(k.DB, k.Name) {
		k.Seen = sightings.Born(k.DB, k.Name, now)
	}
	switch reads := k.Intent.Learns; {
	case !inTransaction:
		kp.reading = kp.reading || reads
	case k.Intent.Ends():
		kp.deferred.EndsInTransaction(nameOf(&k.Key))
	case reads:
		kp.reading = true
		kp.deferred.SeesInTransaction(nameOf(&k.Key))
	}
}

// AwaitsRead reports whether the plan for k depends on a read that may not have been answered.
func (kp *Keeper) AwaitsRead(k *plan.Subject) bool {
	kp.reading = kp.reading && !kp.line.Idle()
	return kp.reading && k.Intent.Revives && k.Rule.Reuse
}

// Accompanied returns the keys of the latest plan whose companions are to be renewed.
func (kp *Keeper) Accompanied() (keys []plan.Key) {
	for i := range kp.keys.subjects {
		if k := &kp.keys.subjects[i]; k.Rule != nil && k.Accompanies() {
			keys = append(keys, k.Key)
			keys[len(keys)-1].Name = bytes.Clone(k.Name)
		}
	}
	return keys
}

// Windows returns, for [deferral.Ledger.Watch], the sliding keys of the latest plan.
func (kp *Keeper) Windows() map[deferral.Key]time.Duration {
	windows := make(map[deferral.Key]time.Duration)
	for _, k := range kp.keys.subjects {
		if k.Intent.Uses {
			windows[nameOf(&k.Key)] = k.Rule.Idle
		} else if k.Slides() { // not renewed, so its TTL can be anything
			windows[nameOf(&k.Key)] = 0
		}
	}
	return windows
}

func nameOf(k *plan.Key) deferral.Key { return deferral.Key{DB: k.DB, Name: string(k.Name)} }

// FollowUp sees to the renewals that the plan just submitted has put off.
func (kp *Keeper) FollowUp(inTransaction bool) {
	for _, i := range kp.keys.builder.Deferred {
		switch k := &kp.keys.subjects[i]; {
		case inTransaction:
			kp.deferred.ReadInTransaction(nameOf(&k.Key))
		case k.Watched:
			kp.deferred.UsedWatched(nameOf(&k.Key))
			kp.line.NeedTick()
		default:
			kp.line.RenewApart(&k.Key)
		}
	}
	for i := 0; i < len(kp.keys.subjects) && !inTransaction && kp.deferred.Active(); i++ {
		if k := &kp.keys.subjects[i]; k.Watched && k.Intent.Op != lifetime.Look && !k.Fresh {
			kp.checkWatched(nameOf(&k.Key), k.Intent.Uses && !k.Intent.States())
		}
	}
	clear(kp.keys.subjects) // they point into the client's input
	kp.keys.subjects = plan.Reuse(kp.keys.subjects)
}
