package witness

import (
	"bytes"
	"math"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/history"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// What a rule would do to a key depends on the TTL that it has. So where the proxy would renew a
// key, a dry run asks for that TTL, just ahead of the client's command.

const (
	// maxAsked is the longest key to ask about. The question takes a shared connection, which Redis
	// would close for one that is past its limits.
	maxAsked = 4 << 10
	// idleRetry is how many milliseconds to do without OBJECT once it was refused.
	idleRetry = 600_000
)

// A rehearsal is one use of a key in a dry run.
type rehearsal struct {
	db       int
	name     []byte
	rule     *ttipolicy.Rule
	stats    *stats.Rule
	intent   lifetime.Intent
	replaces bool   // the command drops the key's TTL, unless it sets one
	tests    bool   // the TTL that it sets has a condition
	source   []byte // the key whose TTL it hands on, or nil
	at       int64
	unused   int64
}

// Rehearse counts what its rule would do to a key of the command that a client with that profile
// is about to send. shares says that the command will take a shared connection. previous is the
// command's key before k, if it has one.
func (w *Witness) Rehearse(k, previous *plan.Subject, spec *command.Spec, profile upstream.Profile, shares bool) {
	if !k.Slides() || k.Intent.Ends() || !k.Intent.Uses && !k.Intent.States() && k.Intent.Condition == command.Unconditional {
		return
	}
	r := rehearsal{
		db: k.DB, name: k.Name, rule: k.Rule, stats: k.Stats, intent: k.Intent, at: w.env.Now(), unused: history.NotKnown,
		replaces: k.Intent.Op == lifetime.Write && overwrites(k.Effect, spec), tests: k.Effect.TTL.Tests,
	}
	if profile.DB = k.DB; previous != nil && (k.Intent.Inherits || spec.Name == "copy") {
		r.source, profile.DB = previous.Name, previous.DB
	}
	if e := w.memory.Find(k.DB, k.Name); e != nil && r.at < e.Rehearsal.QuietUntil && !r.setsTTL() && r.intent.Uses {
		w.memory.Enter(k.DB, k.Name).Used(history.Use{At: r.at, Found: true, Unused: history.NotKnown}, &k.Stats.Idle)
		return
	}
	if r.setsTTL() && r.source == nil && r.intent.Uses && k.Effect.Action == command.Write {
		w.count(&r, resp.NoKey) // what it had makes no difference
	} else if n := w.nodeOf(k.Name); n != nil && w.questions < maxQuestions && len(r.name)+len(r.source) <= maxAsked {
		w.probe(w.pool.Conn(n, profile), r, shares)
	}
}

func overwrites(effect *command.Effect, spec *command.Spec) bool {
	return effect.TTL.Syntax == command.Option && effect.TTL.Form == command.Unstated || spec.Name == "mset" || spec.Name == "getset"
}

func (r *rehearsal) setsTTL() bool { return r.replaces || r.source != nil || r.intent.States() }

func (w *Witness) probe(c *upstream.Conn, r rehearsal, inOrder bool) {
	r.name, r.source = bytes.Clone(r.name), bytes.Clone(r.source)
	asked := r.name
	if r.source != nil {
		asked, inOrder = r.source, false
	}
	if inOrder && r.at >= w.noIdleBefore { // the command itself resets the idle time
		w.askIdleTime(c, &r)
	}
	w.askTTL(c, asked, func(reply resp.Reply) {
		if ttl, ok := reply.Int(); ok {
			w.count(&r, ttl)
		} else if reply.HasCode("NOPERM") {
			w.noisy.Warn("the dry run may not ask for a key's TTL, so it cannot count that use", zap.String("rule", r.stats.Label))
		}
	})
}

// askIdleTime learns of uses through other proxies too, to a second. Keys that hold the same small
// number may share one object, whose idle time says nothing of any one of them.
func (w *Witness) askIdleTime(c *upstream.Conn, r *rehearsal) {
	ask := func(subcommand string, then func(int64)) {
		c.Ask(resp.AppendCommand(nil, []byte("OBJECT"), []byte(subcommand), r.name), func(reply resp.Reply) {
			if n, ok := reply.Int(); ok {
				then(n)
			} else if reply.HasCode("NOPERM") || reply.HasCode("ERR") && !bytes.HasPrefix(reply, []byte("-ERR ttiproxy")) {
				w.noIdleBefore = w.env.Now() + idleRetry
			}
		})
	}
	unshared := false
	ask("REFCOUNT", func(users int64) { unshared = users == 1 })
	ask("IDLETIME", func(seconds int64) {
		if unshared {
			r.unused = seconds * 1000
		}
	})
}

// ttlAfter returns the TTL that plain Redis leaves a key that had this one, and false if the command
// does nothing to the key.
func (r *rehearsal) ttlAfter(ttl int64) (int64, bool) {
	intent, missing := &r.intent, ttl == resp.NoKey
	switch creates := intent.Anew || intent.Revives && intent.Uses && intent.Op != lifetime.Run; {
	case r.source != nil:
		return ttl, !missing
	case r.tests && ttl != resp.NoTTL: // if it applies, the key's next use will show that
		return 0, false
	case missing && !creates, !missing && intent.Condition.Creates():
		return 0, false
	case intent.Op == lifetime.StateTTL:
		return intent.Stated, true
	case intent.Op == lifetime.StateTime:
		return intent.Stated - r.at, intent.Stated > r.at
	case r.setsTTL() || missing:
		return resp.NoTTL, true
	}
	return ttl, true
}

// count takes the TTL that the key had before the command.
func (w *Witness) count(r *rehearsal, before int64) {
	ttl, applies := r.ttlAfter(before)
	if e := w.memory.Find(r.db, r.name); e != nil && r.tests {
		e.Rehearsal.QuietUntil = 0
	}
	if !applies {
		return
	}
	e, use := w.memory.Enter(r.db, r.name), history.Use{At: r.at, Found: before != resp.NoKey && r.source == nil, Unused: r.unused, Until: math.MaxInt64}
	if ttl != resp.NoTTL {
		use.Until = r.at + min(ttl, math.MaxInt64-r.at)
	}
	if e.Lasts(r.at) && use.Unused != history.NotKnown {
		use.Unused += 1000 // Redis's clock for this ticks in seconds, so what this proxy saw may be more exact
	}
	e.Used(use, &r.stats.Idle)
	if r.setsTTL() || !use.Found {
		e.Rehearsal.Corrected = false
	} else if r.at < e.Rehearsal.QuietUntil { // an earlier command of its pipeline was counted
		return
	}
	window := r.rule.Idle.Milliseconds()
	if r.rule.Mode == ttipolicy.Auto {
		window = max(ttl, 0)
	}
	e.Rehearsal.QuietUntil = r.at + r.rule.SlackFor(window)
	switch counts, longest := &r.stats.DryRun, r.rule.LongestTTL(); {
	case e.Rehearsal.Corrected:
		counts.Renewed++
	case ttl == resp.NoTTL && longest > 0:
		counts.GivenTTL++
		e.Rehearsal.Corrected = true
	case ttl > longest && longest > 0:
		counts.Shortened++
		e.Rehearsal.Corrected = true
	case r.intent.States() && r.rule.Honours(ttl): // that TTL would hold until the next use, which renews it
		e.Rehearsal.QuietUntil = 0
	case ttl != resp.NoTTL && !r.intent.States():
		counts.Renewed++
	}
}

// rehearseTombstone follows a note that was borne out. Under reuse=on it goes by any client's
// reads, where the real one goes by the writer's.
func (w *Witness) rehearseTombstone(e *entry, k *note) {
	now, until := w.env.Now(), &e.Rehearsal.Tombstone
	if k.revives && now < *until {
		k.stats.DryRun.Dropped++
	}
	if *until = 0; k.act >= deletes {
		*until = now + k.rule.Tombstone.Milliseconds()
	}
}
