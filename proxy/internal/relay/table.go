package relay

import (
	"bytes"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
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
}

// learnCommands postpones c until the upstream was asked for its commands.
func (s *session) learnCommands(c call) {
	rl, t := s.relay, &s.relay.commands
	if rl.home == nil {
		s.reply(rl.unmapped())
		return
	}
	s.postpone(c.Command)
	if t.waiting = append(t.waiting, s); len(t.waiting) > 1 {
		return
	}
	addr, creds := rl.home.addr, rl.credentials(s.lane.user)
	rl.workers.Go(func() {
		described, err := rl.endpoint.Commands(rl.ctx, addr, creds)
		rl.loop.Post(func() {
			if err == nil {
				t.Table, t.learnt = command.Learn(described), true
			} else {
				rl.noisy.Warn("COMMAND failed; keys of commands that are not built in will not slide", zap.Error(err))
			}
			t.tried, t.nextTry = true, rl.loop.Now()+relearnAfter
			for _, s := range t.waiting {
				s.replay()
			}
			t.waiting = nil
		})
	})
}

// unknown handles a command that is not in the table.
func (s *session) unknown(c call) {
	rl := s.relay
	switch {
	case !rl.commands.tried || rl.loop.Now() >= rl.commands.nextTry:
		s.learnCommands(c)
	case s.buffering() && rl.commands.learnt:
		s.refuse(backend.ErrUnknownCommand(c.Args))
	default:
		s.unvetted(c)
	}
}

func isUnknownCommand(reply resp.Reply) bool {
	return bytes.HasPrefix(reply, []byte("-ERR unknown command"))
}
