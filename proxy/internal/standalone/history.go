package standalone

import (
	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/history"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// This file keeps the history of keys. Every change passes here, so no key has to be looked at.

// noteUse takes the state in which a sliding rule has left a key.
func (s *session) noteUse(u *use, state ttipolicy.State) {
	e := s.srv.history.Enter(u.db, u.key)
	e.Used(history.Use{At: s.now, Found: !u.intent.Revives && !u.intent.Anew, Unused: history.NotKnown, Until: max(state.Deadline, 1)}, &u.stats.Idle)
	if u.marking.Deadline == 0 && state.Deadline != keyspace.NoDeadline {
		e.Foresee(u.rule, state)
	}
}

// noteChange takes the keyspace event of a change.
func (srv *server) noteChange(db int, key []byte, event string) {
	if event == "del" || event == "rename_from" || event == "move_from" {
		srv.noteEnd(db, key, history.Deleted)
	} else if e := srv.history.Find(db, key); e != nil {
		e.Written()
	}
}

func (srv *server) noteEnd(db int, key []byte, cause history.Cause) {
	if rule, _ := srv.env.Rule(db, key); rule != nil {
		srv.history.Ended(srv.history.Enter(db, key), history.Fate{Cause: cause, At: srv.env.Now()})
	}
}

func (srv *server) noteExpiry(db int, key []byte) {
	if e := srv.history.Find(db, key); e != nil {
		if rule, _ := srv.env.Rule(db, key); lifetime.Slides(rule) { // else a TTL may have been set unnoticed
			e.Expired(srv.env.Now())
		}
	}
}

func ttiWhy(s *session, args [][]byte) error {
	e, _ := s.db.Peek(args[1])
	sight := history.Sight{At: s.now, TTL: s.timeOf(e, inMillis), Marker: s.storedMarker(s.conn.DB, args[1])}
	fate := history.Explain(s.srv.history.Find(s.conn.DB, args[1]), sight)
	if fate.At != 0 {
		fate.At = s.srv.wall.toWall(fate.At)
	}
	s.out = backend.AppendWhy(s.out, s.conn.Protocol, fate)
	return nil
}
