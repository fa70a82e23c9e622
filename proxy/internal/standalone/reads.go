package standalone

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// This file says when a read counts as a use. It must be when the relay can renew,
// or a TTL read or copied meanwhile would differ between the modes:
//
//   - A command that writes renews its sources first, so COPY copies the new TTL.
//   - A read in a transaction waits for the end of it, or for a command that writes
//     and names the same key.

// deferredReads are the keys that the running transaction has read and not renewed.
type deferredReads struct {
	active bool // EXEC is running
	keys   map[dbKey]struct{}
}

// planRead reports whether it has seen to a read, which otherwise counts as soon
// as its command has run.
func (s *session) planRead(db int, key []byte) bool {
	switch deferred := &s.srv.deferred; {
	case s.srv.call.spec.Is(command.Writes):
		s.renewRead(db, key)
	case deferred.active:
		if deferred.keys == nil {
			deferred.keys = make(map[dbKey]struct{})
		}
		deferred.keys[dbKey{db, string(key)}] = struct{}{}
	default:
		return false
	}
	return true
}

// renewIfDeferred is for a key that a command which writes is about to name.
func (s *session) renewIfDeferred(db int, key []byte) {
	if _, read := s.srv.deferred.keys[dbKey{db, string(key)}]; read {
		delete(s.srv.deferred.keys, dbKey{db, string(key)})
		s.renewRead(db, key)
	}
}

func (s *session) deferReads() { s.srv.deferred.active = true }

func (s *session) renewDeferred() {
	for name := range s.srv.deferred.keys {
		s.renewRead(name.db, []byte(name.key))
	}
	s.srv.deferred = deferredReads{}
}

func (s *session) renewRead(db int, key []byte) {
	rule, stats := s.srv.env.Rule(db, key) // the transaction may have reloaded the rules
	if e, found := s.srv.store.DB(db).Peek(key); found && lifetime.Slides(rule) {
		u := use{db: db, key: key, rule: rule, stats: stats}
		if lifetime.Marks(rule) {
			u.marking = s.mark(db, key, lifetime.Intent{Op: lifetime.Bypass}, rule)
		}
		s.renew(&u, e, ttipolicy.Used)
	}
}
