package standalone

import (
	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
)

const (
	// maxQueued bounds the memory of one transaction's commands.
	maxQueued = 1 << 30
	// wordOverhead is about what a queued word costs besides its bytes.
	wordOverhead = 48
)

type transaction struct {
	open    bool // between MULTI and EXEC
	failed  bool // a command was rejected
	spoiled bool // a watched key changed
	queue   []queued
	size    int
	watched []dbKey
}

type queued struct {
	binding *binding
	args    [][]byte
}

type dbKey struct {
	db  int
	key string
}

// runsAtOnce reports whether a command is not queued inside MULTI.
func runsAtOnce(role command.Role) bool {
	switch role {
	case command.Multi, command.Exec, command.Discard, command.Watch, command.Reset, command.Quit:
		return true
	}
	return false
}

func (s *session) enqueue(b *binding, args [][]byte) {
	var size int
	for _, arg := range args {
		size += len(arg)
	}
	if s.tx.size += size + len(args)*wordOverhead; s.tx.size > maxQueued {
		s.tx.queue = nil
		s.reject(b, failure("ERR ttiproxy: the transaction is larger than 1 GB"))
		return
	}
	if !s.tx.failed {
		words, data := make([][]byte, len(args)), make([]byte, 0, size)
		for i, arg := range args {
			data = append(data, arg...)
			words[i] = data[len(data)-len(arg):]
		}
		s.tx.queue = append(s.tx.queue, queued{b, words})
	}
	s.addStatus("QUEUED")
}

func multi(s *session, _ [][]byte) error {
	if s.tx.open {
		return failure(backend.ErrNestedMulti)
	}
	s.tx.open = true
	return s.ok()
}

func exec(s *session, _ [][]byte) error {
	if !s.tx.open {
		return failure("ERR EXEC without MULTI")
	}
	for _, w := range s.tx.watched {
		s.srv.store.DB(w.db).Peek([]byte(w.key)) // one that has expired goes now, and spoils
	}
	tx := s.tx
	s.endTransaction()
	switch {
	case tx.failed:
		return failure(backend.ErrExecAbort)
	case tx.spoiled:
		s.out = s.conn.Protocol.AppendNullArray(s.out)
		return nil
	}
	s.beginArray(len(tx.queue))
	s.deferReads()
	for _, q := range tx.queue {
		if s.execute(q.binding, q.args); len(s.out) >= chunkSize {
			s.spill()
		}
	}
	s.renewDeferred()
	return nil
}

func discard(s *session, _ [][]byte) error {
	if !s.tx.open {
		return failure("ERR DISCARD without MULTI")
	}
	s.endTransaction()
	return s.ok()
}

func watch(s *session, args [][]byte) error {
	if s.tx.open {
		return failure(backend.ErrWatchInMulti)
	}
	for _, key := range args[1:] {
		s.db.Peek(key) // one that expired before the WATCH must not spoil it
		if name := string(key); s.srv.watchers[s.conn.DB].add(name, s) {
			s.tx.watched = append(s.tx.watched, dbKey{s.conn.DB, name})
		}
	}
	return s.ok()
}

// unwatch never runs in an open transaction, where it is queued.
func unwatch(s *session, _ [][]byte) error {
	s.endTransaction()
	return s.ok()
}

func (s *session) endTransaction() {
	for _, w := range s.tx.watched {
		s.srv.watchers[w.db].remove(w.key, s)
	}
	s.tx = transaction{}
}

func spoil(watchers map[*session]struct{}) {
	for s := range watchers {
		s.tx.spoiled = true
	}
}

// spoilHeldBy spoils the watches in database db on keys that holder has.
func (srv *server) spoilHeldBy(db int, holder *keyspace.DB) {
	for key, watchers := range srv.watchers[db] {
		if _, found := holder.Peek([]byte(key)); found {
			spoil(watchers)
		}
	}
}
