package relay

import (
	"slices"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// commandsDue reports whether a call that depends on COMMAND must learnCommands first.
func (s *session) commandsDue() bool { return s.relay.commands.Due(s.line.User(), s.relay.loop.Now()) }

// learnCommands postpones c until the upstream was asked for its commands.
func (s *session) learnCommands(c call) {
	rl, user := s.relay, s.line.User()
	if rl.Pool.NodeOf(cluster.NoSlot) == nil {
		s.line.Fail(rl.Pool.Unmapped())
		return
	}
	if s.postpone(c.Command); !rl.commands.Await(s.replay) {
		return
	}
	rl.Pool.Commands(user, func(described []command.Description, err error) {
		if err == nil {
			rl.commands.Learn(described, rl.loop.Now())
			return
		}
		rl.noisy.Warn("COMMAND failed; keys of commands that are not built in will not slide", zap.Error(err))
		if endpoint.IsLasting(err) {
			rl.commands.Refused(user, rl.loop.Now())
		} else {
			rl.commands.Failed(rl.loop.Now())
		}
	})
}

// mayCap reports whether c's plan may cap a TTL, the means for which depend on the upstream.
// The parts of a command were looked at as a whole.
func (s *session) mayCap(c call, effects []command.Effect) bool {
	return c.spec.Is(command.Writes) && (c.finish == nil || c.unvetted) && slices.ContainsFunc(effects, func(e command.Effect) bool {
		if !e.MayNeedCap(s.Watching()) {
			return false
		}
		k := s.relay.keys.Find(s.upcoming().DB, c.Args[e.Key])
		return k.Slides() && !k.Scripted()
	})
}

// findsOut postpones c and returns true if its plan depends on an earlier read, or on a right
// to run scripts that is not known yet. The parts of a command were looked at as a whole.
func (s *session) findsOut(c call, effects []command.Effect) bool {
	context := plan.Context{InTransaction: s.tx != nil, Lone: !c.whole.Followed, ExpireOptions: s.relay.commands.ExpireOptions()}
	for i := 0; i < len(effects) && (c.finish == nil || c.unvetted); i++ {
		var k plan.Subject
		if s.keeper.Describe(&k, s.keeperCall(c), &effects[i]); s.keeper.AwaitsRead(&k) {
			return s.mustWait(c.whole)
		}
		need := context.ScriptNeed(&k, c.Command)
		if need == plan.Needless {
			continue
		}
		if s.line.RecallRights(&k.Key); k.Satisfies(need) {
			continue
		}
		s.postpone(c.whole)
		s.line.TryScripts(&k.Key, func(refusal resp.Reply) {
			if refusal == nil || need == plan.Useful {
				s.replay()
			} else {
				s.refuse(string(refusal.Text()))
				s.discard()
			}
		})
		return true
	}
	return false
}

// unknown handles a command that is not in the table.
func (s *session) unknown(c call) {
	switch commands := s.relay.commands; {
	case commands.DueForUnknown(s.line.User(), s.relay.loop.Now()):
		s.learnCommands(c)
	case s.buffering() && commands.Learnt():
		s.refuse(backend.ErrUnknownCommand(c.Args))
	default:
		s.unvetted(c)
	}
}
