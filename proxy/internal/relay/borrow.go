package relay

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// borrowing is a session's hold on links of its own.
type borrowing struct {
	private bool    // new requests go on them
	pinned  bool    // they carry state that only closing them removes
	owned   []*link // at most one for each node
	anchor  *node   // in a Cluster, where its watches and subscriptions are
}

func (s *session) route(r *request) *node {
	if r.node == nil && r.slot == noSlot && r.lane.kind == private && s.anchor != nil {
		return s.anchor
	}
	return s.relay.route(r)
}

func (s *session) ownLink(n *node, ln lane) *link {
	for _, l := range s.owned {
		if l.node == n {
			return l
		}
	}
	l := s.relay.borrow(n, ln)
	l.owner = s
	s.owned = append(s.owned, l)
	if s.anchor == nil {
		s.anchor = n
	}
	if s.pinned {
		s.introduce(l)
	}
	return l
}

// pin keeps the client on links of its own for good.
func (s *session) pin() {
	if !s.pinned && s.tx == nil { // in a transaction the introduction would be queued
		for _, l := range s.owned {
			s.introduce(l)
		}
	}
	s.pinned, s.private = true, true
}

// introduce gives a pinned link the settings that were kept locally.
func (s *session) introduce(l *link) {
	if len(s.name) > 0 {
		l.send(s.relay.ownRequest(resp.AppendCommand(nil, "CLIENT", "SETNAME", s.name), nil))
	}
	for _, frame := range [][]byte{s.libName, s.libVersion} {
		if frame != nil {
			l.send(s.relay.ownRequest(frame, nil))
		}
	}
	if s.trackingOn != nil {
		l.send(s.relay.ownRequest(s.trackingOn, func(reply resp.Reply) { s.mustSucceed(reply) }))
	}
}

// keepOnlyLast closes the client's links to other Cluster nodes, which have not had
// the change of state that the last one has just accepted.
func (s *session) keepOnlyLast() {
	s.owned = slices.DeleteFunc(s.owned, func(l *link) bool {
		if l.node == s.sentNode {
			return false
		}
		if l.owner = nil; s.tracking {
			s.lose()
		}
		l.retire()
		return true
	})
}

func (s *session) stateful() bool {
	return s.pinned || s.watch.active || s.tx != nil && !s.relay.cluster || s.subscribed()
}

// returnLinks goes back to shared links if nothing ties the client to its own.
// The queue is empty.
func (s *session) returnLinks() {
	if s.slow = s.slow && s.congested; s.slow || s.stateful() {
		return
	}
	s.release(true)
}

func (s *session) release(clean bool) {
	owned := s.owned
	s.borrowing, s.slow = borrowing{}, false
	for _, l := range owned {
		if clean && l.queue.empty() {
			s.relay.giveBack(l)
		} else {
			l.owner = nil
			l.drop(ownError("the client has left"))
		}
	}
}

// dropState leaves nothing of the client on any link.
func (s *session) dropState() {
	clean := !s.stateful() && s.head == nil
	s.tx = nil
	s.release(clean)
	s.endWatch(nil)
}

// lost is told that one of the client's own links has failed. If state went with
// it the client must find out, and closing is the only way to tell it.
func (s *session) lost(l *link) {
	stateful := s.stateful() || slices.ContainsFunc(l.queue.all(), func(r *request) bool { return r.hold })
	for r := s.unsent; r != nil; r = r.next {
		stateful = stateful || r.redirect.watched
	}
	s.owned = slices.DeleteFunc(s.owned, func(own *link) bool { return own == l })
	if s.anchor == l.node {
		s.anchor = nil
	}
	if stateful {
		s.lose()
	}
}

// lose ends the session once the errors for what is in flight were sent. Nothing
// more may go out: a queued command would run outside its transaction.
func (s *session) lose() {
	for r := s.unsent; r != nil; r = r.next {
		r.done, r.mute = true, true
	}
	if !s.closed {
		s.client.Quit()
	}
}
