package relay

import (
	"maps"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const errExecAbort = "EXECABORT Transaction discarded because of previous errors."

var (
	queuedReply  = resp.Reply("+QUEUED\r\n")
	discardFrame = resp.AppendCommand(nil, "DISCARD")
)

// A transaction is a client's MULTI. Each command goes to a borrowed link as it
// comes, so Redis itself says whether it is queued. In a Cluster the node is not
// known until the first key, so the commands are kept and sent with EXEC.
type transaction struct {
	queued   []*request // planned, but answered from EXEC's reply
	reads    map[keyName]struct{}
	db       int       // as a queued SELECT will have left it
	noTouch  bool      // likewise
	restated []keyName // watched keys that were read, and whose TTL it states
	slot     int
	settles  bool // it changes a setting, for which later commands must wait
	doomed   bool // we refused a command, which Redis does not know of
}

// db returns the database in which the client's next command will run.
func (s *session) db() int {
	if s.tx != nil {
		return s.tx.db
	}
	return s.lane.db
}

// peeking reports whether the client's next read is under CLIENT NO-TOUCH.
func (s *session) peeking() bool {
	if s.tx != nil {
		return s.tx.noTouch
	}
	return s.noTouch
}

func (s *session) InTransaction() bool { return s.tx != nil }

func (s *session) buffering() bool { return s.tx != nil && s.relay.cluster }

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
		s.reply(resp.AppendError(nil, "ERR MULTI calls can not be nested"))
		return
	}
	tx := &transaction{reads: make(map[keyName]struct{}), db: s.lane.db, noTouch: s.noTouch, slot: noSlot}
	s.tx = tx
	if s.relay.cluster && s.mayMulti {
		s.reply(okReply)
		return
	}
	s.private = s.private || !s.relay.cluster
	r := s.forward(c.Raw)
	if s.relay.cluster { // only to learn whether the user may
		r.add(execFrame, stepIgnore)
		r.lane.kind, r.hold = shared, true
	}
	r.finish = func(reply resp.Reply) resp.Reply {
		if tx.settles { // those commands may have run outside the transaction
			s.mustSucceed(reply)
		}
		if s.mayMulti = !reply.IsError(); !s.mayMulti && s.tx == tx {
			s.tx = nil
			if isOwnError(reply) { // what the client sends next must not run on its own
				s.relay.loop.Post(s.lose)
				s.holds++
			}
		}
		return reply
	}
	s.enqueue(r)
}

func (s *session) queueInTransaction(r *request) {
	tx := s.tx
	if s.relay.cluster {
		if r.slot != noSlot && tx.slot != noSlot && r.slot != tx.slot || !s.anchorAt(r.slot) && s.watch.active {
			s.refuse(cluster.ErrCrossSlot)
			return
		}
		tx.slot = max(tx.slot, r.slot)
		tx.queued = append(tx.queued, r)
		s.reply(queuedReply)
		return
	}
	carrier := s.newRequest()
	carrier.wire, r.wire = r.wire, carrier.wire
	for _, st := range r.steps {
		if st.kind == stepReply {
			carrier.expect(stepReply)
		} else {
			carrier.expect(stepCompanion)
		}
	}
	carrier.takeWrites(r)
	tx.queued = append(tx.queued, r)
	s.enqueue(carrier)
}

func (s *session) exec(c call) {
	tx := s.tx
	switch {
	case tx == nil:
		s.reply(resp.AppendError(nil, "ERR EXEC without MULTI"))
		return
	case len(c.Args) > 1:
		s.abandon(resp.AppendError(nil, "EXECABORT Transaction discarded because of: wrong number of arguments for 'exec' command"))
		return
	case tx.doomed:
		s.abandon(resp.AppendError(nil, errExecAbort))
		return
	}
	s.tx = nil
	r := s.newRequest()
	if s.relay.cluster {
		s.addBuffered(r, tx)
	} else {
		r.add(c.Raw, stepReply)
	}
	for _, queued := range tx.queued {
		r.takeWrites(queued)
	}
	for i := range r.tickets { // so that a read after a write in it is not found fresh
		s.relay.renewals.Forget(r.tickets[i].db, r.key(&r.tickets[i]))
	}
	r.hold = tx.settles || s.relay.cluster && len(r.tickets) > 0
	for _, name := range tx.restated {
		delete(s.watch.pending, name)
	}
	r.finish = func(reply resp.Reply) resp.Reply {
		if _, _, ran := reply.Elements(); !ran {
			for _, name := range tx.restated {
				s.renewSoon(name)
			}
		}
		return s.relay.distribute(tx, reply)
	}
	s.endWatch(r, slices.Collect(maps.Keys(tx.reads))...)
}

func (s *session) addBuffered(r *request, tx *transaction) {
	if r.slot = tx.slot; s.watch.active {
		r.node, r.redirect.watched = s.anchor, true
	}
	r.add(multiFrame, stepIgnore)
	for _, queued := range tx.queued {
		r.wire = append(r.wire, queued.wire...)
		for range queued.steps {
			r.steps = append(r.steps, step{kind: stepIgnore, queued: true})
		}
	}
	r.add(execFrame, stepReply)
}

// distribute hands the elements of EXEC's reply to the queued requests, and
// returns the array of what they have for the client.
func (rl *Relay) distribute(tx *transaction, reply resp.Reply) resp.Reply {
	n, run, ok := reply.Elements()
	for _, r := range tx.queued {
		n -= len(r.steps)
	}
	if !ok || n != 0 {
		return reply
	}
	result := redcon.AppendArray(make([]byte, 0, len(reply)), len(tx.queued))
	for _, r := range tx.queued {
		r.mute = false
		for _, st := range r.steps {
			var pushes []byte
			pushes, reply, run = resp.CutElement(run)
			result = append(result, pushes...) // where Redis put them
			rl.apply(r, st, reply)
		}
		result = append(result, r.out...)
		rl.recycle(r)
	}
	return result
}

func (s *session) discardTransaction(call) {
	if s.tx == nil {
		s.reply(resp.AppendError(nil, "ERR DISCARD without MULTI"))
		return
	}
	s.abandon(okReply)
}

// abandon ends the transaction without running it, and answers with outcome.
func (s *session) abandon(outcome resp.Reply) {
	s.tx = nil
	r := s.newRequest()
	switch {
	case !s.relay.cluster:
		r.add(discardFrame, stepReply)
	case s.watch.active:
		r.add(resp.AppendCommand(nil, "UNWATCH"), stepReply)
	default:
		s.reply(outcome)
		return
	}
	r.hold = true
	r.finish = func(reply resp.Reply) resp.Reply {
		if !reply.IsError() {
			return outcome
		}
		s.holds++ // the link is still in MULTI
		return s.mustSucceed(reply)
	}
	s.endWatch(r)
}
