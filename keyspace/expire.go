package keyspace

import (
	"math"
	"time"
)

const (
	sampleSize    = 20 // keys per round of the sampler
	repeatPercent = 25 // it stays on a database while more of a round had expired
	budgetPercent = 25 // of each period, the most time it takes
)

func (db *DB) deadlineCount() int {
	if db.timers == nil {
		return 0
	}
	return db.timers.len
}

// Deadlines returns how many keys have a deadline, and an estimate of their
// mean time left in milliseconds.
func (db *DB) Deadlines() (keys int, meanTTL int64) {
	if db.deadlineCount() == 0 {
		return 0, 0
	}
	s := db.store
	now := s.now()
	var buf [64]ref
	sample := db.timers.sample(&s.rng, buf[:0])
	var remainders int64 // dividing first keeps far deadlines from overflowing the sum
	n := int64(len(sample))
	for _, r := range sample {
		left := max(s.record(r).deadline(), now) - now
		meanTTL, remainders = meanTTL+left/n, remainders+left%n
	}
	return db.timers.len, meanTTL + remainders/n
}

// setDeadline sets or removes a deadline, and keeps the wheel in step.
func (db *DB) setDeadline(r ref, deadline int64) {
	rec := db.store.record(r)
	old := rec.deadline()
	rec.setDeadline(deadline)
	if old != NoDeadline {
		if deadline != NoDeadline && (deadline >= old || db.timers.early(rec.timer(), deadline)) {
			return // its bucket will come up in time
		}
		db.timers.remove(rec.timer())
	}
	if deadline != NoDeadline {
		db.file(r, deadline)
	}
}

func (db *DB) file(r ref, deadline int64) {
	s := db.store
	if db.timers == nil {
		db.timers = &wheel{heap: &s.heap}
	}
	w, bucket := db.timers, unfiled
	if w.len == 0 {
		w.cursor, w.earliest = max(s.now(), 0), math.MaxInt64
	}
	if s.cfg.Strategy == Timer {
		bucket = w.bucketFor(deadline)
	}
	w.add(r, bucket)
}

// expireAmong deletes those of up to sampleSize distinct keys that have
// expired, and returns the others. Its time goes in cache misses, so it takes
// each step for all the keys before the next, which lets the misses overlap.
func (db *DB) expireAmong(keys []ref, now int64) (alive []ref) {
	s := db.store
	for _, r := range keys {
		s.heap.warm(r)
	}
	var buf [sampleSize]slot
	expired, alive := buf[:0], keys[:0]
	for _, r := range keys {
		if s.record(r).expired(now) {
			expired = append(expired, s.slotOf(r))
		} else {
			alive = append(alive, r)
		}
	}
	for _, v := range expired {
		p := db.keys.entry(v.hash())
		s.heap.warmed += byte(db.keys.slotsOf(p).at(p.home(v.hash())))
	}
	for _, v := range expired {
		db.expire(v)
	}
	return alive
}

// sampler is Redis's active expiry. Each cycle goes once round the databases,
// and stays on one while its samples suggest that many keys have expired. When
// a cycle's time runs out, the next starts at the following database, so that
// a busy one cannot starve the rest.
//
// A round in which every key had expired means a mass expiry. The next round
// then takes keys that were filed together, which lie together in memory and
// go faster. Being no fair sample, such a round never ends the visit.
type sampler struct {
	db     int           // the one to sample next
	left   int           // databases still to visit in this cycle
	budget time.Duration // left in this cycle
	mass   bool          // the last round found only expired keys
}

func (p *sampler) nextDB() { p.db, p.left, p.mass = (p.db+1)%Databases, p.left-1, false }

func (s *Store) startSampler() {
	p := &s.sampler
	if p.left > 0 && p.budget < s.period()*budgetPercent/100 {
		p.nextDB() // the period ended before the budget did
	}
	p.left, p.budget = Databases, s.period()*budgetPercent/100
}

// sampleStep runs one round.
func (s *Store) sampleStep(now int64) bool {
	p := &s.sampler
	for p.left > 0 && (s.cfg.Strategy == Lazy || s.dbs[p.db].deadlineCount() == 0) {
		p.nextDB()
	}
	if p.left == 0 {
		return false
	}
	began, db := s.elapsed(), &s.dbs[p.db]
	var buf [sampleSize]ref
	var sample []ref
	fair := !p.mass
	if fair {
		sample = db.timers.sample(&s.rng, buf[:0])
	} else {
		sample = db.timers.neighbours(&s.rng, buf[:0])
	}
	expired := len(sample) - len(db.expireAmong(sample, now))
	p.mass = expired == len(sample)
	if p.budget -= s.elapsed() - began; p.budget <= 0 {
		s.stats.SamplerTimeCap++
		p.nextDB()
		p.left = 0
	} else if fair && expired*100 <= len(sample)*repeatPercent {
		p.nextDB()
	}
	return true
}

// nextTimer returns the database whose wheel needs attention first, and the
// last millisecond in which it does not.
func (s *Store) nextTimer() (first *DB, at int64) {
	at = math.MaxInt64
	if s.cfg.Strategy != Timer {
		return nil, at
	}
	for i := range s.dbs {
		if db := &s.dbs[i]; db.deadlineCount() > 0 && db.timers.earliest < at {
			first, at = db, db.timers.earliest
		}
	}
	return first, at
}

// timerStep deletes or files again a few keys whose bucket has come up.
func (s *Store) timerStep(now int64) bool {
	db, at := s.nextTimer()
	if at >= now {
		return false
	}
	var buf [sampleSize]ref
	for _, r := range db.expireAmong(db.timers.due(now, buf[:0]), now) {
		rec := s.record(r)
		db.timers.remove(rec.timer())
		db.file(r, rec.deadline())
	}
	return true
}
