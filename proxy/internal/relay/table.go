package relay

import (
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
)

// relearnAfter is how soon another unknown command makes us ask again, in case a
// module was loaded.
const relearnAfter = time.Second

// commandTable is the built-in table, plus the upstream's commands once a client
// has sent one that is not in it.
type commandTable struct {
	*command.Table
	tried, learnt bool
	nextTry       time.Duration
	waiting       []*session

	// Commands tend to come in runs, so the last one that was found is remembered.
	lastName []byte
	last     *command.Spec
}

func (t *commandTable) find(name []byte) *command.Spec {
	if string(name) != string(t.lastName) {
		spec := t.Lookup(name)
		if spec == nil {
			return nil
		}
		t.lastName, t.last = append(t.lastName[:0], name...), spec
	}
	return t.last
}

// learnCommands postpones c until the upstream was asked for its commands.
func (s *session) learnCommands(c call) {
	rl, t := s.relay, &s.relay.commands
	if rl.pool.NodeOf(cluster.NoSlot) == nil {
		s.line.Reply(rl.pool.Unmapped())
		return
	}
	s.postpone(c.Command)
	if t.waiting = append(t.waiting, s); len(t.waiting) > 1 {
		return
	}
	rl.pool.Commands(s.line.User(), func(described []command.Description, err error) {
		if err == nil {
			t.Table, t.learnt, t.lastName, t.last = command.Learn(described), true, nil, nil
		} else {
			rl.noisy.Warn("COMMAND failed; keys of commands that are not built in will not slide", zap.Error(err))
		}
		t.tried, t.nextTry = true, rl.loop.Now()+relearnAfter
		for _, s := range t.waiting {
			s.replay()
		}
		t.waiting = nil
	})
}

// unknown handles a command that is not in the table.
func (s *session) unknown(c call) {
	switch t := &s.relay.commands; {
	case !t.tried || s.relay.loop.Now() >= t.nextTry:
		s.learnCommands(c)
	case s.buffering() && t.learnt:
		s.refuse(backend.ErrUnknownCommand(c.Args))
	default:
		s.unvetted(c)
	}
}
