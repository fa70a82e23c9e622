package relay

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/deferral"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/keeper"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

var (
	okReply   = resp.Reply("+OK\r\n")
	pingFrame = resp.AppendCommand(nil, "PING")
)

// A session turns one client's commands into the requests of its line.
type session struct {
	relay  *Relay
	client backend.Client
	line   *forward.Line

	state       connstate.State
	login       login
	tx          *transaction // nil outside MULTI
	deferred    deferral.Ledger
	keeper      keeper.Keeper
	watchedSlot int // if that has moved since, EXEC is aborted like any other

	postponed *resp.Command // a command to handle again
	untilIdle bool          // it waits for all earlier replies
}

// Open starts a client's session.
func (rl *Relay) Open(client backend.Client) backend.Session {
	s := &session{relay: rl, client: client, state: connstate.New(rl.Pool.DB(), client.NoTouch())}
	s.line = rl.NewLine(client, s, &s.state)
	s.keeper = keeper.New(rl.keys, s.line, &s.deferred)
	return s
}

func (s *session) Preview(keys [][]byte) { s.relay.Preload(s.state.DB, keys) }
func (s *session) Ready() bool           { return s.line.Ready() }
func (s *session) Blocked() bool         { return s.line.Blocked() }
func (s *session) Unblock()              { s.line.Lease.HangUp() }
func (s *session) Drained()              { s.line.Drained() }
func (s *session) InTransaction() bool   { return s.tx != nil }
func (s *session) Watching() bool        { return s.deferred.Active() }

func (s *session) Owes() bool {
	if s.line.Idle() && s.postponed == nil {
		return false
	}
	s.line.ResumeOnProgress()
	return true
}

func (s *session) Close() {
	s.line.Close()
	s.tx = nil
	s.keeper.Abandon()
}

func (s *session) Tick(now time.Duration) (again bool) { return s.keeper.Tick(now) }

// submit sends a command of the client's, or queues it in its transaction.
func (s *session) submit(r *forward.Request) {
	if s.tx != nil {
		s.queueInTransaction(r)
	} else {
		s.line.Submit(r)
	}
}

// pass sends a command as it is. finish may be nil.
func (s *session) pass(frame []byte, finish forward.Finish) {
	r := s.line.Forward(frame)
	r.Finish = finish
	s.submit(r)
}

// refuse answers with an error that, like Redis's own for a command that it will
// not queue, dooms an open transaction.
func (s *session) refuse(text string) {
	if s.tx != nil {
		s.tx.doomed = true
	}
	s.line.Reply(resp.AppendError(nil, text))
}

// answer runs a local command: now, or in a transaction when EXEC does.
func (s *session) answer(run func() []byte) {
	if s.tx == nil {
		s.line.Reply(run())
	} else { // the PING keeps its place in EXEC's reply
		s.pass(pingFrame, func(resp.Reply) resp.Reply { return run() })
	}
}

func (s *session) fail(text string) { s.answer(func() []byte { return resp.AppendError(nil, text) }) }

// onSuccess is the Finish that calls f unless the reply is an error.
func onSuccess(f func()) forward.Finish {
	return func(reply resp.Reply) resp.Reply {
		if !reply.IsError() {
			f()
		}
		return reply
	}
}

// postpone keeps a command until replay or discard.
func (s *session) postpone(cmd *resp.Command) {
	s.postponed = cmd.Keep()
	s.line.Hold()
}

// mustWait postpones a command that needs all earlier ones to be done.
func (s *session) mustWait(cmd *resp.Command) bool {
	if s.untilIdle = !s.line.Idle(); s.untilIdle {
		s.postpone(cmd)
	}
	return s.untilIdle
}

func (s *session) Idle() {
	if s.untilIdle {
		s.untilIdle = false
		s.replay()
	}
}

// replay handles the postponed command again, clear of the present callback.
func (s *session) replay() {
	s.relay.loop.Post(func() {
		if cmd := s.discard(); s.line.Serving() {
			s.dispatch(cmd)
		}
	})
}

func (s *session) discard() (cmd *resp.Command) {
	cmd, s.postponed = s.postponed, nil
	s.line.Unhold()
	return cmd
}

// retryAfter has again handle c anew if its reply is one that fails. Later commands wait.
func (s *session) retryAfter(c call, fails func(resp.Reply) bool, again func(call)) call {
	kept := c
	kept.Command = c.Keep()
	kept.whole = kept.Command
	c.barrier, c.finish = true, func(reply resp.Reply) resp.Reply {
		if !fails(reply) {
			return reply
		}
		again(kept)
		return nil
	}
	return c
}
