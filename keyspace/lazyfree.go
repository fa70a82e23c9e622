package keyspace

// lazyFreeFields is the size up to which freeing a value at once is cheaper
// than queueing it.
const lazyFreeFields = 64

// garbage is a large value or a flushed database that is out of reach but not
// yet freed. It counts as used memory, so a write that needs room frees
// garbage before it evicts.
type garbage struct {
	table  *table
	timers *wheel
}

func (s *Store) freeKey(r ref, lazy bool) {
	s.freeValue(s.record(r), lazy)
	s.heap.free(r)
}

// freeValue frees what a key holds outside its record.
func (s *Store) freeValue(key record, lazy bool) {
	if !key.large() {
		return
	}
	t := s.tables.of(key)
	if lazy && t.len > lazyFreeFields {
		s.garbage = append(s.garbage, garbage{table: t})
		return
	}
	for !t.dismantle(s.heap.free) {
	}
	s.tables.remove(t)
}

// collect frees a few hundred blocks of garbage, and reports whether there was
// any.
func (s *Store) collect() bool {
	if len(s.garbage) == 0 {
		return false
	}
	g := s.garbage[0]
	switch {
	case g.timers != nil && g.timers.inUse > 0:
		for range min(g.timers.inUse, splitCount) {
			g.timers.freeLastChunk()
		}
		return true
	case g.table.id == 0:
		if !g.table.dismantle(s.freeFlushedKey) {
			return true
		}
	case g.table.dismantle(s.heap.free):
		s.tables.remove(g.table)
	default:
		return true
	}
	s.garbage[0], s.garbage = garbage{}, s.garbage[1:]
	s.stats.LazyFreed++
	return true
}

// freeFlushedKey queues every table, however small, since one step may meet
// hundreds.
func (s *Store) freeFlushedKey(r ref) {
	if rec := s.record(r); rec.large() {
		s.garbage = append(s.garbage, garbage{table: s.tables.of(rec)})
	}
	s.heap.free(r)
}
