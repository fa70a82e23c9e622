package keyspace

// Exact LRU or LFU would cost each key two links, and each read their upkeep.
// Like Redis, the store instead looks at a few random keys per eviction, and
// remembers the best candidates it has seen in a small pool.
const (
	poolSize   = 16
	maxSamples = 64 // more gains nothing, and would stall writes
)

type candidate struct {
	rank uint64 // the lowest goes first
	slot slot
	db   *DB
}

// candidatePool is sorted with the next victim last. Its keys may since have
// been used, moved or deleted, so each is checked when it is taken.
type candidatePool struct {
	entries [poolSize]candidate
	len     int
}

func (p *candidatePool) add(c candidate) {
	if p.len == poolSize && c.rank >= p.entries[0].rank {
		return
	}
	at := 0
	for ; at < p.len && p.entries[at].rank >= c.rank; at++ {
		if p.entries[at] == c {
			return
		}
	}
	if p.len == poolSize {
		copy(p.entries[:], p.entries[1:at])
		p.entries[at-1] = c
		return
	}
	copy(p.entries[at+1:], p.entries[at:p.len])
	p.entries[at] = c
	p.len++
}

func (s *Store) rank(rec record, now int64) uint64 {
	switch u := rec.usage(); {
	case s.cfg.Policy == VolatileTTL:
		return uint64(max(rec.deadline(), 0))
	case s.cfg.Policy.LFU():
		return uint64(s.frequency(u, now))<<(64-counterBits) | u.tick()
	default:
		return u.tick()
	}
}

func (s *Store) evictable(r ref) bool {
	return r != 0 && (!s.cfg.Policy.volatile() || s.record(r).deadline() != NoDeadline)
}

func (db *DB) evictableCount() int {
	if db.store.cfg.Policy.volatile() {
		return db.deadlineCount()
	}
	return db.keys.len
}

// sampleEvictable fills into with some of the total keys that the policy may
// evict, from a database chosen by its share of them.
func (s *Store) sampleEvictable(total int, into []slot) (*DB, []slot) {
	db := &s.dbs[0]
	for n := int(s.below(uint64(total))); n >= db.evictableCount(); db = &s.dbs[db.index+1] {
		n -= db.evictableCount()
	}
	if !s.cfg.Policy.volatile() {
		return db, db.keys.sample(&s.rng, into)
	}
	for len(into) < cap(into) {
		into = append(into, makeSlot(0, db.timers.random(&s.rng)))
	}
	for _, v := range into {
		s.heap.warm(v.ref())
	}
	for i, v := range into {
		into[i] = s.slotOf(v.ref())
	}
	return db, into
}

// evict deletes one key by the policy, and reports false if there is none.
func (s *Store) evict(keep spared) bool {
	if s.cfg.Policy == NoEviction {
		return false
	}
	total, kept := 0, 0
	for i := range s.dbs {
		total += s.dbs[i].evictableCount()
	}
	for _, r := range keep {
		if s.evictable(r) {
			kept++
		}
	}
	if total <= kept {
		return false
	}
	now := s.now()
	victim, ok := s.chooseVictim(total, keep, now)
	for !ok {
		victim, ok = s.chooseVictim(total, keep, now)
	}
	if s.record(victim.slot.ref()).expired(now) {
		victim.db.expire(victim.slot)
	} else {
		victim.db.remove(victim.slot, Evicted, s.cfg.LazyFreeEviction)
	}
	return true
}

// chooseVictim samples once. It fails if it met only spared or stale keys.
func (s *Store) chooseVictim(total int, keep spared, now int64) (candidate, bool) {
	var buf [maxSamples]slot
	if s.cfg.Policy.random() {
		db, sample := s.sampleEvictable(total, buf[:0:1])
		return candidate{slot: sample[0], db: db}, !keep.has(sample[0].ref())
	}
	db, sample := s.sampleEvictable(total, buf[:0:min(s.cfg.Samples, maxSamples)])
	for _, v := range sample {
		s.heap.warmed += s.record(v.ref())[8]
	}
	for _, v := range sample {
		s.pool.add(candidate{s.rank(s.record(v.ref()), now), v, db})
	}
	for s.pool.len > 0 {
		s.pool.len--
		c := s.pool.entries[s.pool.len]
		r := c.slot.ref()
		if _, i := c.db.keys.position(c.slot); i >= 0 && !keep.has(r) && s.evictable(r) && s.rank(s.record(r), now) <= c.rank {
			return c, true
		}
	}
	return candidate{}, false
}
