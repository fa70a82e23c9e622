package keyspace

// A write makes room for its data before it changes anything, and so can be
// refused cleanly. What the indexes grow by is known only afterwards, when
// settle evicts for it.

// trimBytes is the most that settle evicts. After maxmemory is lowered each
// write thus pays a little, and Maintain does the bulk.
const trimBytes = 8 << 10

// spared holds the keys that a write is using, which it must not evict.
type spared [2]ref

func (k spared) has(r ref) bool { return r == k[0] || r == k[1] }

// limited reports whether a write has to call makeRoom.
func (s *Store) limited() bool { return !s.batch && (s.cfg.MaxMemory > 0 || s.heap.nearlyFull()) }

// tooLarge reports whether no amount of eviction would make room for bytes.
func (s *Store) tooLarge(bytes int64) bool {
	return s.limited() && (s.heap.nearlyFull() || bytes > s.cfg.MaxMemory)
}

// makeRoom evicts so that used memory can grow by growth bytes, for a key that
// will then take whole bytes. It moves no record.
func (s *Store) makeRoom(growth, whole int64, keep spared) error {
	if s.tooLarge(whole) || !s.shrinkTo(max(s.cfg.MaxMemory, s.heap.used-1)-growth, keep) {
		return ErrOOM
	}
	return nil
}

func (s *Store) shrinkTo(target int64, keep spared) bool {
	for s.heap.used > target {
		if !s.collect() && !s.evict(keep) {
			return false
		}
	}
	return true
}

// settle ends a write of about written bytes to the key r. It may move any
// record.
func (s *Store) settle(r ref, written int) {
	if s.batch {
		s.batchBytes += written
		return
	}
	if s.writes++; s.writes%64 == 0 {
		s.collect() // so that garbage is freed faster than writes can make it
	}
	if limit := s.cfg.MaxMemory; limit > 0 {
		s.shrinkTo(max(limit, s.heap.used-trimBytes), spared{r})
		for work := 0; work <= 8*written && s.bloated(); {
			done := s.reclaim()
			if done == 0 {
				break
			}
			work += done
		}
	}
	s.notePeak()
}

// trimStep evicts one key if used memory is over the limit.
func (s *Store) trimStep(int64) bool {
	return s.cfg.MaxMemory > 0 && s.heap.used > s.cfg.MaxMemory && len(s.garbage) == 0 && s.evict(spared{})
}

// Begin makes several writes all-or-nothing with respect to memory, as MSET
// or a long HSET needs. It makes room for that many items (keys, fields or
// members) of that many bytes in all, or returns [ErrOOM]. After a nil
// result, and until [Store.End], no write evicts or returns ErrOOM. A single
// write needs no Begin. into is the key that the items are added to, which it does
// not evict, or the zero Entry.
func (s *Store) Begin(items, bytes int, into Entry) error {
	if s.limited() {
		likely := int64(bytes) + int64(bytes)/16 + int64(items)*(keyHeader+slotCost)
		if err := s.makeRoom(likely, likely, spared{into.ref}); err != nil {
			return err
		}
	}
	s.batch = true
	return nil
}

// End closes a successful [Store.Begin].
func (s *Store) End() {
	written := s.batchBytes
	s.batch, s.batchBytes = false, 0
	s.settle(0, written)
}
