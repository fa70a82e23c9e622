package standalone

import (
	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// renewCompanions makes those of a key that was just used last until its deadline.
func (s *session) renewCompanions(u *use, deadline int64) {
	for _, name := range u.rule.Companions(u.key) {
		e, found := s.srv.store.DB(u.db).Peek(name)
		if !found || e.Deadline() == keyspace.NoDeadline {
			continue
		}
		until := deadline
		if rule, _ := s.srv.env.Rule(u.db, name); lifetime.Slides(rule) {
			if stamp, _ := e.Stamp(); rule.MaxLife > 0 && stamp.Born != 0 {
				until = min(until, stamp.Born+rule.MaxLife.Milliseconds())
			}
			if lifetime.Marks(rule) {
				s.keepMarked(u.db, name, e, rule, until)
				continue
			}
		}
		if until > e.Deadline() {
			e.ExpireAt(until)
		}
	}
}

// keepMarked spares a companion that has a deadline, and notes one that now lasts to its max-life.
func (s *session) keepMarked(db int, name []byte, e keyspace.Entry, rule *ttipolicy.Rule, until int64) {
	m := s.marker(db, name, rule)
	if m.Deadline == e.Deadline() || until <= e.Deadline() {
		return
	}
	e.ExpireAt(until)
	if stamp, _ := e.Stamp(); rule.Tombstone > 0 && rule.MaxLife > 0 && until == stamp.Born+rule.MaxLife.Milliseconds() {
		m.Ends = until
		s.setMarker(db, name, rule, m)
	}
}
