package forward

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

// This file sends what concerns a key apart from the client's command.

// RenewApart renews a key over a shared connection, in order with the client's commands.
func (l *Line) RenewApart(k *plan.Key) {
	r := l.apart(k.DB, k.Name)
	r.Set(plan.Tentative, r.Renew(k, l.TakesShortcuts(false)))
	l.sendApart(r)
	l.renewCompanions(*k)
}

// LookApart does likewise for a key that may be past its max-life.
func (l *Line) LookApart(k *plan.Key) {
	r := l.apart(k.DB, k.Name)
	r.Look(k, k.Digests != plan.Denied)
	r.Traits |= plan.Tentative
	l.sendApart(r)
}

// AskTTL gives then a key's TTL, or 0, before the client's next command is handled. It works
// for a client that has gone, too.
func (l *Line) AskTTL(db int, key []byte, then func(ms int64, asked time.Duration)) {
	r := l.apart(db, key)
	r.AddPTTL(key, plan.Answer)
	r.Traits |= plan.Replayable | plan.Barrier
	r.trip.answered, r.Finish = false, func(reply resp.Reply) resp.Reply {
		ms, _ := reply.Int()
		then(ms, r.trip.sentAt)
		return nil
	}
	l.sendApart(r)
}

// SlotOf returns a key's slot, if that matters.
func (f *Forwarder) SlotOf(key []byte) int {
	if !f.Pool.Cluster {
		return cluster.NoSlot
	}
	return slot.Of(key)
}

func (l *Line) apart(db int, key []byte) *Request {
	r := l.forwarder.newRequest(l.Profile())
	r.Profile.DB, r.Slot, r.trip.answered = db, l.forwarder.SlotOf(key), true
	return r
}

func (l *Line) sendApart(r *Request) {
	if l.phase == serving {
		l.Enqueue(r)
	} else if n := r.node(); n != nil {
		r.beginUpdates()
		r.sendTo(n)
	}
}
