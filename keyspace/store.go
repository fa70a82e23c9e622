package keyspace

import (
	"cmp"
	"math/bits"
	"math/rand/v2"
	"time"
)

// Store is a set of [Databases] databases under one memory limit.
type Store struct {
	cfg      Config
	now      func() int64
	elapsed  func() time.Duration
	onRemove func(db int, key []byte, cause Cause)
	rng      rand.PCG
	hasher   hasher
	epoch    int64  // when the store was made
	tick     uint64 // of the latest use of any key
	stats    Stats  // the counters; gauges are filled in when asked for

	heap    heap
	dbs     [Databases]DB
	tables  tableRegistry // of large hashes and sets
	garbage []garbage

	batch      bool // between Begin and End
	batchBytes int  // written since Begin
	writes     uint // paces the freeing of garbage
	pool       candidatePool

	schedule schedule
	sampler  sampler
	defrag   defrag
}

// New returns an empty store, which holds no memory until the first write.
// Numbers in cfg that are out of range become the nearest valid ones.
func New(cfg Config, opts Options) *Store {
	began := time.Now()
	s := &Store{cfg: cfg.clamped(), now: opts.Now, elapsed: opts.Elapsed, onRemove: opts.OnRemove}
	if s.now == nil {
		s.now = func() int64 { return began.UnixMilli() + time.Since(began).Milliseconds() }
	}
	if s.elapsed == nil {
		s.elapsed = func() time.Duration { return time.Since(began) }
	}
	s.epoch = s.now()
	s.rng.Seed(cmp.Or(opts.Seed, rand.Uint64()), cmp.Or(opts.Seed, rand.Uint64()))
	for i := range s.hasher {
		s.hasher[i] = s.rng.Uint64()
	}
	for i := range s.dbs {
		s.dbs[i] = DB{store: s, index: i, keys: table{heap: &s.heap}}
	}
	return s
}

// Close deletes every key and gives all memory back to the system.
func (s *Store) Close() {
	s.Flush()
	for len(s.heap.retired) > 0 {
		s.heap.release()
	}
}

// Config returns the settings in force.
func (s *Store) Config() Config { return s.cfg }

// Configure changes the settings. If MaxMemory is now exceeded, Maintain
// evicts the excess.
func (s *Store) Configure(cfg Config) {
	cfg = cfg.clamped()
	if cfg.Policy != s.cfg.Policy {
		s.pool.len = 0
	}
	if cfg.Hz != s.cfg.Hz {
		s.schedule.nextCycle = 0
	}
	s.cfg = cfg
}

// DB returns database i, for 0 <= i < [Databases]. The pointer may be kept.
func (s *Store) DB(i int) *DB { return &s.dbs[i] }

// SwapDB exchanges the contents of two databases.
func (s *Store) SwapDB(i, j int) {
	a, b := &s.dbs[i], &s.dbs[j]
	a.keys, b.keys = b.keys, a.keys
	a.timers, b.timers = b.timers, a.timers
}

// Flush empties every database at once; Maintain returns the memory.
func (s *Store) Flush() {
	if s.heap.used == 0 && len(s.heap.segments) == 0 {
		return
	}
	s.notePeak()
	s.stats.DeletedKeys += int64(s.keyCount())
	for i := range s.dbs {
		s.dbs[i].forget()
	}
	s.tables, s.garbage = tableRegistry{}, nil
	s.heap.reset()
}

// Stats returns the gauges and counters.
func (s *Store) Stats() Stats {
	s.notePeak()
	stats := s.stats
	stats.Keys = s.keyCount()
	stats.UsedMemory = s.heap.used
	stats.ResidentMemory = s.heap.resident()
	stats.LazyFreePending = len(s.garbage)
	stats.DefragRunning = s.defrag.effort > 0
	return stats
}

// ResetStats zeroes the counters and restarts the peak.
func (s *Store) ResetStats() { s.stats = Stats{} }

func (s *Store) notePeak() { s.stats.PeakMemory = max(s.stats.PeakMemory, s.heap.used) }

func (s *Store) keyCount() (n int) {
	for i := range s.dbs {
		n += s.dbs[i].keys.len
	}
	return n
}

func (s *Store) record(r ref) record { return s.heap.bytes(r) }

// slotOf returns the slot under which a key is indexed.
func (s *Store) slotOf(r ref) slot { return makeSlot(s.hasher.sum(s.record(r).name()), r) }

// below returns a random number less than n.
func (s *Store) below(n uint64) uint64 {
	hi, _ := bits.Mul64(s.rng.Uint64(), n)
	return hi
}
