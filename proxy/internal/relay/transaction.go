package relay

import (
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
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
	queued  []*forward.Request // planned, but answered from EXEC's reply
	state   connstate.State    // as the queued commands will have left it
	slot    int
	settles bool // it changes a setting, for which later commands must wait
	suspect bool // it has a command that Redis is likely to refuse
	doomed  bool // we refused a command, which Redis does not know of
}

// buffering reports whether commands are being kept until EXEC.
func (s *session) buffering() bool { return s.tx != nil && s.relay.pool.Cluster }

// notInTransaction refuses a command whose effect on the connection could not be
// followed from within EXEC's reply.
func (s *session) notInTransaction() bool {
	if s.tx != nil {
		s.refuse("ERR Command not allowed inside a transaction")
	}
	return s.tx == nil
}

func (s *session) multi(c call) {
	if s.tx != nil {
		s.line.Reply(resp.AppendError(nil, "ERR MULTI calls can not be nested"))
		return
	}
	tx := &transaction{state: s.state, slot: cluster.NoSlot}
	if s.tx = tx; !s.buffering() {
		s.line.Borrow()
	} else if s.login.mayMulti {
		s.line.Reply(okReply)
		return
	}
	r := s.line.Forward(c.Raw)
	if s.buffering() { // only to learn whether the user may
		r.Add(execFrame, plan.Ignored)
		r.Traits |= plan.OffOwnConn | plan.Barrier
	}
	r.Finish = func(reply resp.Reply) resp.Reply {
		if tx.settles { // those commands may have run outside the transaction
			s.line.MustSucceed(reply)
		}
		if s.login.mayMulti = !reply.IsError(); reply.IsError() && s.tx == tx {
			s.tx = nil
			s.deferred.ForgetTransaction()
			if upstream.IsFailure(reply) { // what the client sends next must not run on its own
				s.line.Hold()
				s.line.LoseSoon()
			}
		}
		return reply
	}
	s.line.Enqueue(r)
}

func (s *session) queueInTransaction(r *forward.Request) {
	switch tx := s.tx; {
	case !s.buffering():
		carrier := s.line.NewRequest()
		carrier.Carry(&r.Plan)
		tx.queued = append(tx.queued, r)
		s.line.Enqueue(carrier)
	case r.Slot != cluster.NoSlot && tx.slot != cluster.NoSlot && r.Slot != tx.slot || s.Watching() && !s.reaches(r.Slot):
		s.refuse(cluster.ErrCrossSlot)
	default:
		tx.slot, tx.queued = max(tx.slot, r.Slot), append(tx.queued, r)
		s.line.Reply(queuedReply)
	}
}

func (s *session) exec(c call) {
	tx, r := s.tx, (*forward.Request)(nil)
	switch {
	case len(c.Args) > 1:
		s.abandon(resp.AppendError(nil, "EXECABORT Transaction discarded because of: wrong number of arguments for 'exec' command"))
		return
	case tx.doomed:
		s.abandon(resp.AppendError(nil, "EXECABORT Transaction discarded because of previous errors."))
		return
	case s.buffering():
		r = s.buffered()
	default:
		r = s.line.Forward(c.Raw)
	}
	s.tx = nil
	for _, queued := range tx.queued {
		r.TakeWrites(&queued.Plan)
	}
	r.ForgetWritten() // so that a read after a write in it is not found fresh
	r.Set(plan.Barrier, tx.settles || s.relay.pool.Cluster && len(r.Updates) > 0)
	// What did not happen renews nothing. Where that is in doubt, the renewals wait for the reply.
	inDoubt := s.Watching() || tx.suspect
	ifRan, ifAborted := s.deferred.Exec()
	if inDoubt = inDoubt && !slices.Equal(ifRan, ifAborted); inDoubt {
		r.Traits |= plan.Barrier
	}
	r.Finish = func(reply resp.Reply) resp.Reply {
		_, _, ran := reply.Elements()
		if reply = s.relay.forwarder.Distribute(tx.queued, reply); inDoubt && ran {
			s.renewApart(ifRan)
		} else if inDoubt {
			s.renewApart(ifAborted)
		}
		return reply
	}
	if inDoubt {
		s.submit(r)
	} else {
		s.submitThenRenew(r, ifRan)
	}
}

// buffered returns the whole of a transaction that was kept until EXEC.
func (s *session) buffered() *forward.Request {
	r := s.line.NewRequest()
	if r.Slot = s.tx.slot; s.Watching() {
		r.StayAnchored(s.line)
	}
	r.Add(multiFrame, plan.Ignored)
	for _, queued := range s.tx.queued {
		r.AddQueued(&queued.Plan)
	}
	r.Add(execFrame, plan.Answer)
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
	frame, buffered := discardFrame, s.buffering()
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
	s.submitThenRenew(r, s.deferred.End())
}
