package standalone

import (
	"bytes"
	"math"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

func (s *session) deleteKey(key []byte) bool {
	return s.reportDeletion(key, s.db.Delete(key))
}

func (s *session) reportDeletion(key []byte, deleted bool) bool {
	if deleted {
		s.changed(genericEvents, "del", key)
	}
	return deleted
}

// countWhere answers with the number of words for which test is true.
func (s *session) countWhere(words [][]byte, test func([]byte) bool) error {
	var n int64
	for _, word := range words {
		n += bitOf(test(word))
	}
	return s.integer(n)
}

func del(s *session, args [][]byte) error { return s.countWhere(args[1:], s.deleteKey) }

func unlink(s *session, args [][]byte) error {
	return s.countWhere(args[1:], func(key []byte) bool { return s.reportDeletion(key, s.db.Unlink(key)) })
}

func countExisting(s *session, args [][]byte) error {
	return s.countWhere(args[1:], func(key []byte) bool { return exists(s.inspect(key)) })
}

func touch(s *session, args [][]byte) error {
	return s.countWhere(args[1:], func(key []byte) bool { return exists(s.lookup(key)) })
}

func typeOf(s *session, args [][]byte) error { return s.status(s.inspect(args[1]).Type().String()) }

func rename(s *session, args [][]byte) error {
	if _, err := s.renameKey(args[1], args[2], true); err != nil {
		return err
	}
	return s.ok()
}

func renameNX(s *session, args [][]byte) error {
	renamed, err := s.renameKey(args[1], args[2], false)
	if err != nil {
		return err
	}
	return s.flag(renamed)
}

func (s *session) renameKey(from, to []byte, replace bool) (bool, error) {
	renamed, err := s.db.Rename(from, to, replace)
	if !renamed || err != nil || bytes.Equal(from, to) {
		return false, err
	}
	s.announceBirth(s.conn.DB, to)
	s.changed(genericEvents, "rename_from", from)
	s.changed(genericEvents, "rename_to", to)
	return true, nil
}

func move(s *session, args [][]byte) error {
	db, err := parseDB(args[2])
	if err != nil {
		return err
	}
	if db == s.conn.DB {
		return errSameObject
	}
	moved := s.db.Move(args[1], s.srv.store.DB(db))
	if moved {
		s.announceBirth(db, args[1])
		s.changed(genericEvents, "move_from", args[1])
		s.changedIn(db, genericEvents, "move_to", args[1])
	}
	return s.flag(moved)
}

func copyKey(s *session, args [][]byte) (err error) {
	db, replace := s.conn.DB, false
	for i := 3; i < len(args); i++ {
		switch {
		case resp.Is(args[i], "replace"):
			replace = true
		case resp.Is(args[i], "db") && i+1 < len(args):
			i++
			if db, err = parseDB(args[i]); err != nil {
				return err
			}
		default:
			return errSyntax
		}
	}
	if db == s.conn.DB && bytes.Equal(args[1], args[2]) {
		return errSameObject
	}
	if !exists(s.lookup(args[1])) {
		return s.flag(false)
	}
	copied, err := s.db.Copy(args[1], s.srv.store.DB(db), args[2], replace)
	if err != nil {
		return err
	}
	if copied {
		s.changedIn(db, genericEvents, "copy_to", args[2])
	}
	return s.flag(copied)
}

func randomKey(s *session, _ [][]byte) error {
	e, found := s.db.Random()
	return s.bulkOrNull(e.Key(), found)
}

func dbSize(s *session, _ [][]byte) error { return s.count(s.db.Len()) }

func flushDB(s *session, args [][]byte) error { return s.flush(args[1:], s.conn.DB, s.conn.DB+1) }

func flushAll(s *session, args [][]byte) error { return s.flush(args[1:], 0, keyspace.Databases) }

// flush empties the databases from first up to end. SYNC is ASYNC too: the keys
// are gone at once, and their memory is freed in the background.
func (s *session) flush(options [][]byte, first, end int) error {
	if len(options) > 1 || len(options) == 1 && !resp.Is(options[0], "sync") && !resp.Is(options[0], "async") {
		return errSyntax
	}
	for i := first; i < end; i++ {
		db := s.srv.store.DB(i)
		s.srv.spoilHeldBy(i, db)
		db.Flush()
		s.srv.markers.DB(i).Flush()
	}
	s.srv.invalidateAll()
	return s.ok()
}

func swapDB(s *session, args [][]byte) error {
	a, err := parseBetween(args[1], math.MinInt32, math.MaxInt32)
	if err != nil {
		return failure("ERR invalid first DB index")
	}
	b, err := parseBetween(args[2], math.MinInt32, math.MaxInt32)
	if err != nil {
		return failure("ERR invalid second DB index")
	}
	if !validDB(a) || !validDB(b) {
		return errDBIndex
	}
	if a != b {
		both := [...]int{int(a), int(b)}
		for _, db := range both {
			for _, holder := range both {
				s.srv.spoilHeldBy(db, s.srv.store.DB(holder))
			}
		}
		s.srv.store.SwapDB(both[0], both[1])
		s.srv.markers.SwapDB(both[0], both[1])
		s.srv.strayStamps = s.srv.stamped // a rule may hold in only one of the two
		s.srv.invalidateAll()
	}
	return s.ok()
}

const policyNote = " Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

func objectIdleTime(s *session, args [][]byte) error {
	switch e, _ := s.db.Find(args[2], keyspace.Count); {
	case !exists(e):
		return s.null()
	case s.srv.store.Config().Policy.LFU():
		return failure("ERR An LFU maxmemory policy is selected, idle time not tracked." + policyNote)
	default:
		return s.integer(int64(e.Idle().Seconds()))
	}
}

func objectFreq(s *session, args [][]byte) error {
	switch e, _ := s.db.Find(args[2], keyspace.Count); {
	case !exists(e):
		return s.null()
	case !s.srv.store.Config().Policy.LFU():
		return failure("ERR An LFU maxmemory policy is not selected, access frequency not tracked." + policyNote)
	default:
		return s.count(e.Frequency())
	}
}

// memoryUsage checks SAMPLES and has no use for it: the store knows the exact figure.
func memoryUsage(s *session, args [][]byte) error {
	for i := 3; i < len(args); i += 2 {
		if !resp.Is(args[i], "samples") || i+1 == len(args) {
			return errSyntax
		}
		if samples, err := parseInt(args[i+1]); err != nil {
			return err
		} else if samples < 0 {
			return errSyntax
		}
	}
	e, found := s.db.Peek(args[2])
	if !found {
		return s.null()
	}
	return s.integer(e.MemoryUsage())
}
