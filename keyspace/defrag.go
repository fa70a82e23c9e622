package keyspace

import "time"

// Deleting keys leaves gaps in spans, and a span goes back to the system only
// when it is empty. Compaction empties sparse spans into the gaps of others.
// It runs for two reasons: activedefrag, within a share of the time; and
// always when resident memory strays too far above maxmemory, which a change
// in the size of values would otherwise cause.

type defrag struct {
	effort int           // percent of the time; zero when not running
	budget time.Duration // left in this cycle
}

// startDefrag sets a cycle's budget. A run goes on until nothing more can be
// gained, and does not slow down as the waste shrinks.
func (s *Store) startDefrag() {
	cfg, d := &s.cfg, &s.defrag
	waste := s.heap.resident() - s.heap.idle - s.heap.used
	percent, lower := int(min(waste*100/max(s.heap.used, 1), 1000)), cfg.ActiveDefragThresholdLower
	if cfg.ActiveDefrag && waste >= cfg.ActiveDefragIgnoreBytes && percent >= lower {
		effort := cfg.ActiveDefragCycleMax
		if percent < 100 {
			effort = cfg.ActiveDefragCycleMin + (effort-cfg.ActiveDefragCycleMin)*(percent-lower)/(100-lower)
		}
		d.effort = max(d.effort, effort)
	}
	d.effort = min(d.effort, cfg.ActiveDefragCycleMax)
	d.budget = s.period() * time.Duration(d.effort) / 100
}

func (s *Store) defragStep(int64) bool {
	d := &s.defrag
	if !s.cfg.ActiveDefrag {
		*d = defrag{}
	}
	if d.budget <= 0 || len(s.garbage) > 0 {
		return false
	}
	began := s.elapsed()
	if s.compact() == 0 {
		*d = defrag{}
		return false
	}
	d.budget -= s.elapsed() - began
	return true
}

// bloated reports whether resident memory is too far above maxmemory.
func (s *Store) bloated() bool {
	limit := s.cfg.MaxMemory
	return limit > 0 && s.heap.resident()-limit > limit/4+releaseUnits*unitSize &&
		s.heap.resident()-s.heap.used > s.heap.used/5
}

// reclaim takes one step to lower resident memory. It returns its work in
// bytes copied or the like, and zero if nothing can be done.
func (s *Store) reclaim() int {
	if s.heap.idle > 0 {
		s.heap.release()
		return unitSize / 4
	}
	if s.collect() {
		return unitSize
	}
	return s.compact()
}

// compact empties one span if it can, and returns the bytes copied. There must
// be no garbage, since garbage has no owner to tell of a move.
func (s *Store) compact() int {
	class, ok := s.heap.looseClass()
	if !ok {
		return 0
	}
	return s.heap.evacuate(class, s.moved)
}

// moved tells a block's owner where the block now is.
func (s *Store) moved(from, to ref) {
	s.stats.DefragMoves++
	switch block := s.record(to); tagOf(block) {
	case tagField:
		t := s.tables.byID[block.owner()]
		t.repoint(makeSlot(s.fieldHash(t, block.name()), from), to)
	case tagChunk:
		s.tellOwner(func(db *DB) bool { return db.timers != nil && db.timers.repointChunk(from, to) })
	case tagPart:
		if first, id := partOrigin(block); id != 0 {
			s.tables.byID[id].repointPart(first, from, to)
		} else {
			s.tellOwner(func(db *DB) bool { return db.keys.repointPart(first, from, to) })
		}
	default:
		v := makeSlot(s.hasher.sum(block.name()), from)
		s.tellOwner(func(db *DB) bool { return db.repoint(v, to) })
	}
}

// tellOwner tries each database in turn. Blocks do not name theirs, which
// saves space and makes SwapDB free.
func (s *Store) tellOwner(repoint func(*DB) bool) {
	for i := range s.dbs {
		if repoint(&s.dbs[i]) {
			return
		}
	}
	panic("keyspace: a live block has no owner")
}
