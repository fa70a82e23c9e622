package standalone

import (
	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
)

// A session is one client's state.
type session struct {
	srv    *server
	client backend.Client
	output
	pacing pacing

	id          int64
	opened, now int64    // when it connected, and when its last command began
	last        *binding // that command
	conn        connstate.State
	db          *keyspace.DB // the one that conn names
	loggedIn    bool
	peeking     bool // inside TTI.PEEK
	excepted    bool // CLIENT CACHING came before this command
	quitting    bool // the connection closes after this reply

	tx        transaction
	sightings lifetime.Sightings
	topics    [topicKinds]map[string]struct{}
}

// Every reply is written before Handle returns, so none is ever owed.

func (s *session) Owes() bool    { return false }
func (s *session) Blocked() bool { return false }
func (s *session) Unblock()      {}

func (s *session) InTransaction() bool { return s.tx.open }

func (s *session) Authenticated() bool { return s.loggedIn || !s.srv.env.Access.Locked() }

func (s *session) Close() {
	s.detach()
	delete(s.srv.sessions, s.id)
	delete(s.srv.waiting, s)
}

// detach ends all that lets other clients' commands reach the session.
func (s *session) detach() {
	s.endTransaction()
	s.stopTracking()
	for kind := range topicKinds {
		for name := range s.topics[kind] {
			s.leave(kind, name)
		}
	}
}

// abort drops the connection at once. The server calls Close later.
func (s *session) abort() {
	if !s.gone {
		s.gone = true
		delete(s.srv.sessions, s.id)
		s.client.Abort()
	}
}

func (s *session) use(db int) {
	s.conn.Apply(connstate.Select(db))
	s.db = s.srv.store.DB(db)
}

// apply makes a parsed change and answers OK, or fails with the parser's error.
func (s *session) apply(change connstate.Change, text string) error {
	if text != "" {
		return failure(text)
	}
	s.conn.Apply(change)
	return s.ok()
}

// inspect finds a key for a command that does not read its value.
func (s *session) inspect(key []byte) keyspace.Entry { return s.find(key, keyspace.Count) }

// lookup finds a key of any type for a read.
func (s *session) lookup(key []byte) keyspace.Entry {
	if s.srv.call.peeks {
		return s.inspect(key)
	}
	return s.find(key, keyspace.Count|keyspace.Touch)
}

func (s *session) find(key []byte, access keyspace.Access) keyspace.Entry {
	e, ok := s.db.Find(key, access)
	s.srv.call.found, s.srv.call.searched = e, true
	if !ok {
		s.srv.notify(keyMissEvents, "keymiss", s.conn.DB, key)
	}
	return e
}

// read finds a key for a read. A missing key reads as an empty value.
func (s *session) read(key []byte, want keyspace.Type) (keyspace.Entry, error) {
	return typed(s.lookup(key), want)
}

// peek is read for a command that goes on to write, which is what counts as use.
func (s *session) peek(key []byte, want keyspace.Type) (keyspace.Entry, error) {
	e, _ := s.db.Peek(key)
	return typed(e, want)
}

func typed(e keyspace.Entry, want keyspace.Type) (keyspace.Entry, error) {
	if t := e.Type(); t != want && t != keyspace.None {
		return keyspace.Entry{}, keyspace.ErrWrongType
	}
	return e, nil
}

func exists(e keyspace.Entry) bool { return e.Type() != keyspace.None }

// keep copies a view so that it outlives a write, until the next keep.
func (s *session) keep(view []byte) []byte {
	kept := append(s.srv.scratch[:0], view...)
	if cap(kept) <= chunkSize {
		s.srv.scratch = kept
	}
	return kept
}

// reserve makes room for a key and words, so that a command of several writes
// is refused whole or not at all, and spares the key into. After a nil result the
// caller must call release.
func (s *session) reserve(items int, words [][]byte, into keyspace.Entry) error {
	var size int
	for _, word := range words {
		size += len(word)
	}
	return s.srv.store.Begin(items, size, into)
}

func (s *session) release() { s.srv.store.End() }
