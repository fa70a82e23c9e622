package relay

import (
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

var (
	queuedReply  = resp.Reply("+QUEUED\r\n")
	multiFrame   = resp.AppendCommand(nil, "MULTI")
	execFrame    = resp.AppendCommand(nil, "EXEC")
	discardFrame = resp.AppendCommand(nil, "DISCARD")
	unwatchFrame = resp.AppendCommand(nil, "UNWATCH")
)

// A transaction is a client's MULTI. Each command goes to a borrowed connection as it
// comes, so Redis itself says whether it is queued. In a Cluster the node is not
// known until the first key, so the commands are kept and sent with EXEC.
type transaction struct {
	queued      []*forward.Request // planned, but answered from EXEC's reply
	accompanied []plan.Key         // their companions are renewed after EXEC
	state       connstate.State    // as the queued commands will have left it
	slot        int
	unopened    bool // Redis was too busy to give it a connection, so it has yet to hear of MULTI
	loaded      bool // it has sent the record script, and nothing since that could flush it
	settles     bool // it changes a setting, for which later commands must wait
	suspect     bool // it has a command that Redis is likely to refuse
	doomed      bool // we refused a command, which Redis does not know of
}

func (tx *transaction) listens() bool {
	return slices.ContainsFunc(tx.queued, func(r *forward.Request) bool { return r.Is(plan.Listens) })
}

// buffering reports whether commands are being kept until EXEC.
func (s *session) buffering() bool { return s.tx != nil && s.relay.Pool.Cluster }

// notInTransaction refuses a command whose effect on the connection could not be
// followed from within EXEC's reply.
func (s *session) notInTransaction() bool {
	if s.tx != nil {
		s.refuse(backend.ErrNotInMulti)
	}
	return s.tx == nil
}

// notNested handles MULTI or WATCH inside a transaction. Whether the error dooms that
// depends on the server.
func (s *session) notNested(c call, text string) {
	switch s.tx.suspect = true; {
	case !s.buffering():
		s.line.Enqueue(s.line.Forward(c.Raw))
	case s.commandsDue():
		s.learnCommands(c)
	case c.spec.Is(command.NoMulti):
		s.notInTransaction()
	default:
		s.line.Reply(resp.AppendError(nil, text))
	}
}

func (s *session) multi(c call) {
	if s.tx != nil {
		s.notNested(c, backend.ErrNestedMulti)
		return
	}
	tx := &transaction{state: s.state, slot: cluster.NoSlot}
	if s.tx = tx; s.buffering() && s.login.mayMulti {
		s.line.Reply(okReply)
		return
	}
	s.sendMulti(func(reply resp.Reply) resp.Reply {
		if tx.unopened = reply.HasCode("BUSY") && !s.buffering(); tx.unopened {
			return okReply
		}
		if tx.settles { // those commands may have run outside the transaction
			s.line.MustSucceed(reply)
		}
		if s.login.mayMulti = !reply.IsError(); reply.IsError() && s.tx == tx {
			s.tx = nil
			s.deferred.ForgetTransaction()
		}
		return reply
	})
}

func (s *session) sendMulti(finish forward.Finish) {
	if !s.buffering() {
		s.line.Borrow()
	}
	r := s.line.Forward(multiFrame)
	if r.Finish = finish; s.buffering() { // only to learn whether the user may
		r.Add(execFrame, plan.Ignored)
		r.Traits |= plan.OffOwnConn | plan.Barrier
	}
	// If its new connection is refused, what follows must not run on another.
	r.Set(plan.Barrier, !s.line.Lease.Ready(s.relay.Pool.NodeOf(cluster.NoSlot), r.Profile))
	s.line.Enqueue(r)
}

// openLate tries MULTI again before c, and returns true if that takes care of c.
func (s *session) openLate(c call) bool {
	tx := s.tx
	if role := c.role(); role == command.Discard || role == command.Reset || role == command.Quit || role == command.Exec && tx.doomed {
		return false
	}
	s.postpone(c.Command)
	s.sendMulti(func(reply resp.Reply) resp.Reply {
		if tx.unopened = reply.IsError(); !tx.unopened {
			s.replay()
			return nil
		}
		if s.discard(); c.role() != command.Exec {
			tx.doomed = true
			return reply
		}
		s.tx = nil
		return resp.AppendError(nil, backend.ErrExecRefused(string(reply.Text())))
	})
	return true
}

func (s *session) queueInTransaction(r *forward.Request) {
	tx := s.tx
	tx.loaded = (tx.loaded || r.Is(plan.Loads)) && !r.Is(plan.Scripted|plan.Freeform|plan.Sweeps)
	switch {
	case !s.buffering():
		carrier := s.line.NewRequest()
		if carrier.Carry(&r.Plan); s.keep(r) {
			s.line.Enqueue(carrier)
		}
	case r.Slot != cluster.NoSlot && tx.slot != cluster.NoSlot && r.Slot != tx.slot || s.Watching() && r.Slot != s.watchedSlot && !s.reaches(r.Slot):
		s.refuse(cluster.ErrCrossSlot)
	case s.keep(r):
		tx.slot = max(tx.slot, r.Slot)
		s.line.Reply(queuedReply)
	}
}

// keep holds on to r until EXEC, or refuses it and returns false.
func (s *session) keep(r *forward.Request) bool {
	if tx := s.tx; !tx.doomed && !s.line.Keep(r) {
		tx.queued = nil
		s.refuse(backend.ErrTransactionTooLarge)
		return false
	} else if !tx.doomed {
		tx.queued = append(tx.queued, r)
	}
	return true
}

func (s *session) exec(c call) {
	tx, r := s.tx, (*forward.Request)(nil)
	switch {
	case tx.doomed:
		s.abandon(resp.AppendError(nil, backend.ErrExecAbort))
		return
	case s.buffering() && tx.listens() && !s.reaches(tx.slot): // the client's subscriptions are on another node
		s.abandon(resp.AppendError(nil, cluster.ErrCrossSlot))
		return
	case s.buffering():
		r = s.buffered(c.Raw)
	default:
		r = s.line.Forward(c.Raw)
	}
	s.tx = nil
	for _, queued := range tx.queued {
		r.TakeWrites(&queued.Plan)
	}
	if r.ExpectConfirmations(tx.queued); r.Is(plan.Listens) {
		s.line.Listen(true)
	}
	r.ForgetWritten() // so that a read after a write in it is not found fresh
	r.Set(plan.Barrier, tx.settles || s.relay.Pool.Cluster && len(r.Updates) > 0)
	// What did not happen renews nothing. Where that is in doubt, the renewals wait for the reply.
	inDoubt := s.Watching() || tx.suspect || len(c.Args) > 1
	ifRan, ifAborted := s.deferred.Exec()
	if inDoubt = inDoubt && !slices.Equal(ifRan, ifAborted); inDoubt {
		r.Traits |= plan.Barrier
	}
	r.Finish = func(reply resp.Reply) resp.Reply {
		_, _, ran := reply.Elements()
		if ran && r.Is(plan.Listens) {
			r.Anchor()
		}
		if reply = r.Distribute(tx.queued, reply); inDoubt && ran {
			s.keeper.RenewApart(ifRan)
		} else if inDoubt {
			s.keeper.RenewApart(ifAborted)
		}
		return reply
	}
	s.line.Accompanying(tx.accompanied, false, func() {
		if inDoubt {
			s.submit(r)
		} else {
			s.submitThenRenew(r, ifRan, !c.Followed)
		}
	})
}

// buffered returns the whole of a transaction that was kept until EXEC.
func (s *session) buffered(exec []byte) *forward.Request {
	if s.tx.listens() {
		s.line.Borrow()
	}
	r := s.line.NewRequest()
	if r.Slot = s.tx.slot; s.Watching() {
		r.StayAnchored(s.line)
	}
	r.Add(multiFrame, plan.Ignored)
	for _, queued := range s.tx.queued {
		r.AddQueued(&queued.Plan)
	}
	r.Add(exec, plan.Answer)
	return r
}

// discardTransaction handles DISCARD, and EXEC outside a transaction.
func (s *session) discardTransaction(c call) {
	if s.tx == nil {
		s.line.Reply(resp.AppendError(nil, "ERR "+strings.ToUpper(c.spec.Name)+" without MULTI"))
	} else {
		s.abandon(okReply)
	}
}

// abandon ends the transaction without running it, and answers with outcome.
func (s *session) abandon(outcome resp.Reply) {
	frame, buffered := discardFrame, s.buffering() || s.tx.unopened
	if s.tx = nil; buffered && !s.Watching() {
		s.deferred.End()
		s.line.Reply(outcome)
		return
	} else if buffered {
		frame = unwatchFrame
	}
	r := s.line.Forward(frame)
	r.Traits |= plan.Barrier
	r.Finish = func(reply resp.Reply) resp.Reply {
		if !reply.IsError() {
			return outcome
		}
		s.line.Hold() // the connection is still in MULTI
		return s.line.MustSucceed(reply)
	}
	s.submitThenRenew(r, s.deferred.End(), false)
}
