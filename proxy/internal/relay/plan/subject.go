package plan

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A Subject is one key of a command, with what the command means for it.
type Subject struct {
	Key
	Effect *command.Effect
	Intent lifetime.Intent

	Seen int64               // the birth of the key as the client last read it, or 0
	Read lifetime.LatestRead // under reuse=on

	// Fresh says that a recent renewal stands, so the key needs no other and is within its
	// max-life. It is only looked at if [Context.MaySkip], or for a read of a Limited key.
	Fresh   bool
	Known   bool // a recent renewal found it; only looked at if [Subject.NeedsOnlyToExist]
	Watched bool // the client is watching it, so a renewal would abort its transaction
	Owed    bool // a renewal of it had been put off, and this command takes that over
}

// scripted reports whether the record script sees to this write.
func (k *Subject) scripted() bool { return k.Scripted() && k.Intent.Op > lifetime.Bypass }

// guarded reports whether the write could bring back or prolong a key that has to end.
func (k *Subject) guarded() bool {
	return k.Limited() && k.Intent.MayProlong() || k.Intent.Revives && k.Rule.Tombstone > 0
}

// NeedsOnlyToExist reports whether the record script has nothing to do for a write if the key is there.
func (k *Subject) NeedsOnlyToExist() bool {
	r := k.Rule
	return r.Tombstone > 0 && k.Intent.Revives && r.Mode == ttipolicy.Fixed && !r.Recorded() && !r.Reuse && r.DeadlineBelow == 0
}

// savedValue returns the value of a command that does nothing but overwrite its key.
func (k *Subject) savedValue(cmd *resp.Command, spec *command.Spec) [][]byte {
	switch args := cmd.Args; {
	case k.Intent.Op != lifetime.Write && k.Intent.Op != lifetime.StateTTL || !k.Intent.Uses || k.Intent.Stated > 1<<40:
	case spec.Name == "set" && (len(args) == 3 || len(args) == 5 && k.Intent.Op == lifetime.StateTTL):
		return args[2:3]
	case spec.Name == "setex" || spec.Name == "psetex":
		return args[3:4]
	}
	return nil
}

// restates reports whether cmd does nothing but give the key a TTL that may be its window.
func (k *Subject) restates(cmd *resp.Command) bool {
	ttl := &k.Effect.TTL
	byTime := k.Intent.Op == lifetime.StateTime && k.Scripted() && k.Rule.Mode == ttipolicy.Fixed
	if k.Intent.Op != lifetime.StateTTL && !byTime || !k.Slides() || k.Intent.Ends() || ttl.MayOverflow() || k.Rule.Honours(k.Intent.Stated) {
		return false
	}
	return k.Effect.Action == command.Expire && !ttl.Tests || k.Effect.Action == command.Modify && len(cmd.Args) == 4
}

func (k *Subject) dropsTTLIfApplied() bool {
	return k.Intent.Condition == command.IfAbsent || k.Intent.Condition == command.IfReplaces
}

// A Need says how much a plan depends on the right to run scripts.
type Need uint8

const (
	// Needless plans use no script, or find out by themselves.
	Needless Need = iota
	// Useful says that the plan is more exact or cheaper if the right is known to be Granted.
	Useful
	// Required says that the command must not be sent otherwise.
	Required
)

// Satisfies reports whether enough is known of the rights to k's scripts.
func (k *Key) Satisfies(need Need) bool {
	if k.Scripts == Denied {
		return need != Required
	}
	return k.Scripts == Granted && (k.Digests != Untried || !k.Scripted())
}

// ScriptNeed says what cmd's plan for k needs.
func (c *Context) ScriptNeed(k *Subject, cmd *resp.Command) Need {
	switch intent := &k.Intent; {
	case k.Rule == nil || intent.Op == lifetime.Bypass:
	case k.guarded():
		return Required
	case c.InTransaction && (k.restates(cmd) || k.Checked() && !intent.Writes()), intent.Condition == command.IfCounts,
		k.Scripted() && intent.Writes() && (c.InTransaction || !c.Lone || len(cmd.Args) > 2*together):
		return Useful
	case k.Scripted():
	case intent.Condition == command.IfFree, intent.Op == lifetime.StateTime && !intent.Ends(),
		k.dropsTTLIfApplied() && intent.Op == lifetime.Write && k.Effect.TTL.Syntax != command.Option && !c.ExpireOptions:
		return Useful
	}
	return Needless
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
	Shortcuts     bool // the plan may be Tentative
	Lone          bool // no command is waiting behind this one, so a Barrier costs nothing
	Bulky         bool // short words of the command may stand for large values
	Loaded        bool // the client's transaction has sent the record script's text
}

// Settles reports whether a command takes over a renewal of k that was put off, which makes k
// Owed. A stated TTL that is sure to apply overrides the uses before it. In a transaction so does
// any write that leaves the key, since what it does may depend on the TTL.
func (c *Context) Settles(k *Subject, spec *command.Spec) bool {
	if c.InTransaction {
		return spec.Is(command.Writes) && k.Slides() && k.Intent.Op != lifetime.Delete && k.Effect.DB == command.SameDB
	}
	return k.Intent.States() && !k.Intent.Condition.Creates() && !k.Effect.TTL.Tests
}

// MaySkip reports whether it matters that the key of a read is Fresh.
func (c *Context) MaySkip(k *Subject) bool {
	reads := k.Intent.Op == lifetime.Read || k.Intent.Op == lifetime.Run && c.Tracking
	return reads && !c.InTransaction && (!c.Blocks || k.Watched)
}
