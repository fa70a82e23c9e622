package relay

import (
	"math"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

type keyName struct {
	db  int
	key string
}

// watch is what a client is watching. A renewal counts as a change, so reads of
// these keys renew only when the WATCH ends.
type watch struct {
	active  bool
	since   map[keyName]time.Duration // the ruled keys, and when each was watched
	pending map[keyName]time.Duration // those read meanwhile, and when each can wait no longer
}

func (s *session) watching(t target) bool {
	_, watched := s.watch.since[keyName{t.db, string(t.key)}]
	return watched
}

// renewLater renews a key when the transaction or the WATCH ends.
func (s *session) renewLater(t target) {
	name := keyName{t.db, string(t.key)}
	switch {
	case s.tx != nil:
		s.tx.reads[name] = struct{}{}
	case s.watching(t):
		if _, known := s.watch.pending[name]; !known {
			s.putOff(t, name)
		}
	default:
		s.renewSoon(name)
	}
}

// renewSoon renews a key once the present command or reply has been dealt with.
func (s *session) renewSoon(name keyName) {
	s.relay.loop.Post(func() { s.renewNamed(nil, name) })
}

// putOff has a watched key's renewal wait, until the key is about to expire.
func (s *session) putOff(t target, name keyName) {
	rl, pending := s.relay, s.watch.pending
	lastMoment := func(from, left time.Duration) time.Duration {
		return from + left - max(left/10, min(left/2, 2*busyTick))
	}
	s.mind()
	if t.rule.Mode == ttipolicy.Fixed {
		pending[name] = lastMoment(s.watch.since[name], t.rule.Idle)
		return
	}
	pending[name] = math.MaxInt64 // only Redis knows its window
	asked, ln := rl.loop.Now(), s.lane
	if n := rl.nodeOf(rl.slotOfKey(t.key)); n != nil {
		ln.db = t.db
		rl.sharedLink(n, ln).send(rl.ownRequest(resp.AppendCommand(nil, "PTTL", name.key), func(reply resp.Reply) {
			if left, _ := reply.Int(); left > 0 && pending[name] != 0 {
				pending[name] = lastMoment(asked, time.Duration(min(left, math.MaxInt32))*time.Millisecond)
			}
		}))
	}
}

// cancelRenewal is for a stated TTL, which overrides the uses before it. It reports
// whether a renewal had been put off.
func (s *session) cancelRenewal(t target) bool {
	if s.tx == nil && !s.watch.active {
		return false
	}
	name := keyName{t.db, string(t.key)}
	_, putOff := s.watch.pending[name]
	if s.tx == nil {
		delete(s.watch.pending, name)
		return putOff
	}
	if putOff { // it is still needed if the transaction does not run
		s.tx.restated = append(s.tx.restated, name)
	}
	_, read := s.tx.reads[name]
	delete(s.tx.reads, name)
	return putOff || read
}

// renewApart renews a key over a shared link, in order with the client's commands.
// A tracking client's own renewal could end its tracking without an invalidation.
func (s *session) renewApart(t target) {
	rl := s.relay
	r := s.relay.newRequest(s.lane)
	r.lane.db, r.slot, r.replied = t.db, rl.slotOfKey(t.key), true
	r.renew(&r.batch, t, false)
	if !s.closed {
		s.enqueue(r)
	} else if n := rl.route(r); n != nil {
		rl.begin(r)
		rl.sharedLink(n, r.lane).send(r)
	}
}

// renewNamed adds a renewal that was put off to the end of r if it can.
func (s *session) renewNamed(r *request, name keyName) {
	switch t := s.target(name.db, []byte(name.key)); {
	case !t.slides() || s.relay.isFresh(t, s.lane.as(private)):
	case r == nil || s.tracking || t.db != r.lane.db:
		s.renewApart(t)
	default:
		r.renew(&r.batch, t, false)
	}
}

// endWatch sends r, which ends any WATCH, and then the renewals that were put off.
// r is nil if the link that watched is gone.
func (s *session) endWatch(r *request, also ...keyName) {
	for name := range s.watch.pending {
		also = append(also, name)
	}
	s.watch = watch{}
	var apart []keyName
	for _, name := range also {
		// After an EXEC that holds the session, the database may be another.
		if r == nil || r.hold || s.tracking || name.db != r.lane.db {
			apart = append(apart, name)
		} else {
			s.renewNamed(r, name)
		}
	}
	if r != nil {
		s.submit(r)
	}
	for _, name := range apart {
		s.renewNamed(nil, name)
	}
}

// checkWatch gives up a WATCH for a key in use that is about to expire, which would
// abort the transaction just the same. It reports whether it must be called again.
func (s *session) checkWatch(now time.Duration) bool {
	for name, lastMoment := range s.watch.pending {
		if now >= lastMoment {
			delete(s.watch.pending, name)
			delete(s.watch.since, name)
			s.renewNamed(nil, name)
		}
	}
	return len(s.watch.pending) > 0
}

func (s *session) watchKeys(c call) {
	rl := s.relay
	if s.tx != nil {
		s.reply(resp.AppendError(nil, "ERR WATCH inside MULTI is not allowed"))
		return
	}
	effects := rl.planner.effectsOf(c)
	slot, oneSlot := rl.slotOf(c, effects)
	if !oneSlot || !s.anchorAt(slot) {
		s.refuse(cluster.ErrCrossSlot)
		return
	}
	s.private = true
	r := s.plan(c, effects, slot)
	r.pure, r.counted, r.hold = false, nil, true
	var names []keyName
	for _, key := range c.Args[1:] {
		if s.target(s.lane.db, key).slides() {
			names = append(names, keyName{s.lane.db, string(key)})
		}
	}
	r.finish = func(reply resp.Reply) resp.Reply {
		if !reply.IsError() && !s.closed {
			s.anchor = r.redirect.finalNode(s.sentNode)
			s.watch.add(names, r.sentAt)
		}
		return reply
	}
	s.submit(r)
}

func (w *watch) add(names []keyName, now time.Duration) {
	if !w.active {
		*w = watch{active: true, since: make(map[keyName]time.Duration), pending: make(map[keyName]time.Duration)}
	}
	for _, name := range names {
		if _, watched := w.since[name]; !watched {
			w.since[name] = now
		}
	}
}

// anchorAt reports whether the client's state can be on the node of a slot.
func (s *session) anchorAt(slot int) bool {
	return slot == noSlot || !s.watch.active && !s.subscribed() || s.relay.nodeOf(slot) == s.anchor
}

func (s *session) unwatch(c call) {
	r := s.forward(c.Raw)
	if s.tx != nil || !s.watch.active {
		s.submit(r)
		return
	}
	r.finish = s.mustSucceed
	s.endWatch(r)
}

// mustSucceed finishes a command that we have already acted on. If an ACL refused
// it, Redis and we disagree on the client's state for good.
func (s *session) mustSucceed(reply resp.Reply) resp.Reply {
	if reply.IsError() {
		s.pinned = true
		s.relay.loop.Post(s.lose)
	}
	return reply
}
