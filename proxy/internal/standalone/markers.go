package standalone

import (
	"encoding/binary"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// Markers outlast their keys and are no keys themselves, so they have a store of their own.

// markerShare is the part of maxmemory that markers may take on top of it.
const markerShare = 8

func markerConfig(maxMemory int64) keyspace.Config {
	config := keyspace.DefaultConfig()
	config.MaxMemory, config.Policy = maxMemory/markerShare, keyspace.VolatileTTL
	return config
}

func (s *session) marker(db int, key []byte, rule *ttipolicy.Rule) lifetime.Marker {
	return s.storedMarker(db, key).At(rule, s.now)
}

func (s *session) storedMarker(db int, key []byte) lifetime.Marker {
	e, found := s.srv.markers.DB(db).Peek(key)
	if !found {
		return lifetime.Marker{}
	}
	field := func(i int) int64 { return int64(binary.LittleEndian.Uint64(e.Value()[8*i:])) }
	return lifetime.Marker{Ended: field(0), Ends: field(1), Deadline: field(2)}
}

func (s *session) setMarker(db int, key []byte, rule *ttipolicy.Rule, m lifetime.Marker) {
	markers, lapses := s.srv.markers.DB(db), m.Lapses(rule)
	if lapses == 0 {
		markers.Delete(key)
		return
	}
	var value [24]byte
	for i, field := range [...]int64{m.Ended, m.Ends, m.Deadline} {
		binary.LittleEndian.PutUint64(value[8*i:], uint64(field))
	}
	_ = markers.Set(key, value[:], lapses) // a logout succeeds even if its marker has no room
}

// marking is what a use knows of its key's marker from before the command.
type marking struct {
	lifetime.Marker
	existed  bool
	deadline int64 // the key's
	late     bool
}

// mark looks at a key that a command is about to name. If that is too late to write a key that
// exists again, the key is copied aside.
func (s *session) mark(db int, key []byte, intent lifetime.Intent, rule *ttipolicy.Rule) (m marking) {
	keys := s.srv.store.DB(db)
	e, found := keys.Peek(key)
	if m = (marking{Marker: s.marker(db, key, rule), existed: found, deadline: e.Deadline()}); m.Deadline != m.deadline {
		m.Deadline = 0
	}
	var read lifetime.LatestRead
	if intent.Learns {
		s.sightings.Read(rule, db, key, m.Ended, s.now)
	} else if rule.Reuse {
		read = s.sightings.LatestRead(db, key, s.now)
	}
	if m.late = m.Late(intent, found, read); m.late && found {
		_, _ = keys.Copy(key, keys, record.AppendMarkerName(nil, key), true) // without room the write fails too
	}
	s.srv.call.anyLate = s.srv.call.anyLate || m.late
	return m
}

// isLate reports whether the running command's change to a key will be taken back.
func (c *call) isLate(db int, key []byte) bool {
	for i := 0; i < len(c.uses) && c.anyLate; i++ {
		if u := &c.uses[i]; u.marking.late && u.db == db && string(u.key) == string(key) {
			return true
		}
	}
	return false
}

// undo takes back a late write.
func (s *session) undo(u *use) {
	keys := s.srv.store.DB(u.db)
	if u.marking.existed {
		_, _ = keys.Rename(record.AppendMarkerName(nil, u.key), u.key, true) // the copy was made, or nothing has changed
	} else {
		keys.Unlink(u.key)
	}
	if s.srv.call.Changed {
		s.countLate(u)
	}
}

func (s *session) countLate(u *use) {
	if u.stats.LateWrites++; u.rule.RefuseLate {
		s.srv.call.refusal = failure(backend.ErrLateWrite)
	}
}

// settleMarked is what settle does for a key under a rule with markers.
func (s *session) settleMarked(u *use, source *use) {
	if u.marking.late {
		s.undo(u)
		return
	}
	c, m := &s.srv.call, u.marking.Marker
	e, found := s.srv.store.DB(u.db).Peek(u.key)
	event, decides := u.intent.Event(c.Outcome)
	switch {
	case !found && u.marking.existed && (u.intent.Ends() || u.intent.States()):
		m = m.End(u.rule, s.now)
	case !found && u.marking.existed:
		m.Ends, m.Deadline = 0, 0
	case !found || !decides:
		return
	case event == ttipolicy.StatedTTL && e.Deadline()-s.now < u.rule.DeadlineBelow.Milliseconds():
		m.Deadline = e.Deadline()
	case event != ttipolicy.Used:
		m.Deadline = 0
	case u.intent.Inherits && c.Changed && u.rule.DeadlineBelow > 0:
		m.Deadline = source.marking.Deadline
	}
	if u.intent.Anew && !u.marking.existed && !u.rule.Reuse { // there the end still tells who is late
		m.Ended = 0
	}
	if found {
		u.marking.Marker = m // a source that is gone keeps its own for the target
		s.renew(u, e, event)
	} else {
		s.setMarker(u.db, u.key, u.rule, m)
	}
}

// decideMarked is Rule.Decide for such a key, and keeps its marker.
func (s *session) decideMarked(u *use, state ttipolicy.State, event ttipolicy.Event, random uint64) ttipolicy.State {
	m, rule := u.marking.Marker, *u.rule
	if m.Deadline != 0 { // as good as an absolute time under auto, which only max-life can cut
		rule.Mode, state.Deadline, event = ttipolicy.Auto, m.Deadline, ttipolicy.StatedTime
	}
	if state = rule.Decide(s.now, state, event, random); m.Deadline != 0 {
		m.Deadline = state.Deadline
	}
	if m.Ends = 0; rule.Tombstone > 0 && rule.MaxLife > 0 && state.Deadline == state.Born+rule.MaxLife.Milliseconds() && u.seen == 0 {
		m.Ends = max(state.Deadline, s.now)
	}
	s.setMarker(u.db, u.key, u.rule, m)
	return state
}
