package forward

import (
	"bytes"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A key's companions may be on other nodes, and how long they must last shows only in the key's
// TTL after its use. So they are renewed in two further trips, for which the reply waits.

// Accompanying calls send, which submits a use of the keys, and then renews their companions.
// The reply to a command that blocks is not held back, or it would not be seen to block.
func (l *Line) Accompanying(keys []plan.Key, blocks bool, send func()) {
	var stopper *Request
	if len(keys) > 0 && !blocks {
		stopper = l.NewRequest()
		stopper.Traits, stopper.trip.stopper = plan.Barrier, filling
		l.Enqueue(stopper)
	}
	send()
	for _, k := range keys {
		l.renewCompanions(k)
	}
	if stopper != nil && l.phase == serving { // otherwise it may have left already
		stopper.trip.stopper = waiting
		l.advance()
	}
}

// A stopping is the state of a request that only holds back the replies behind it.
type stopping uint8

const (
	noStopper stopping = iota
	filling
	waiting
)

// releases reports whether a stopper at the head of the queue has had its day.
func (l *Line) releases() bool {
	first := l.queue.First()
	if first == nil || first.Request.trip.stopper == noStopper || first.Request.trip.stopper == filling && l.phase == serving {
		return false
	}
	for e := range l.queue.All() {
		if !e.Done && e.Request.trip.stopper == noStopper {
			return false
		}
	}
	first.Done = true
	return true
}

// renewCompanions follows a use of k that was just submitted.
func (l *Line) renewCompanions(k plan.Key) {
	if len(k.Rule.Also) == 0 {
		return
	}
	k.Name = bytes.Clone(k.Name)
	l.RecallRights(&k)
	l.AskTTL(k.DB, k.Name, func(ttl int64, _ time.Duration) {
		for _, name := range k.Rule.Companions(k.Name) {
			if ttl > 0 && !bytes.Equal(name, k.Name) {
				l.keep(name, &k, ttl, k.Scripts != plan.Denied)
			}
		}
	})
}

func (l *Line) keep(name []byte, k *plan.Key, ttl int64, short bool) {
	f, companion := l.forwarder, plan.Key{DB: k.DB, Name: name}
	companion.Rule, _ = f.env.Rule(k.DB, name)
	r := l.apart(k.DB, name)
	r.Keep(&companion, k, ttl, short)
	r.Traits |= plan.Barrier
	r.trip.answered, r.Finish = false, func(reply resp.Reply) resp.Reply {
		switch {
		case !reply.IsError():
		case short:
			l.keep(name, k, ttl, false)
		default:
			k.Stats.FailedRenewals++
			f.renewals.Forget(k.DB, k.Name) // so that its next use tries again
			f.noisy.Warn("a companion was not renewed, and may expire while its key is in use",
				zap.String("rule", k.Stats.Label), zap.ByteString("error", upstream.Summary(reply)))
		}
		return nil
	}
	l.sendApart(r)
}
