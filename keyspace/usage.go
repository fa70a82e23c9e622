package keyspace

import "time"

// usage is what eviction knows of a key: the tick of its last use, then an
// 8-bit counter of how often it is used.
//
// A tick is the store's age in milliseconds followed by a sequence number, so
// it both orders uses exactly and tells idle time.
type usage uint64

const (
	sequenceBits = 15
	counterBits  = 8
	maxFrequency = 1<<counterBits - 1
	newFrequency = 5 // a new key's head start, so that it is not the first to go
	minute       = int64(time.Minute / time.Millisecond)
)

func makeUsage(tick uint64, counter int) usage { return usage(tick<<counterBits | uint64(counter)) }

func (u usage) tick() uint64 { return uint64(u >> counterBits) }

func (u usage) counter() int { return int(u & maxFrequency) }

func (s *Store) nextTick(now int64) uint64 {
	s.tick = max(s.tick+1, uint64(max(now-s.epoch, 0))<<sequenceBits)
	return s.tick
}

func (s *Store) lastUse(u usage) int64 { return s.epoch + int64(u.tick()>>sequenceBits) }

// frequency returns the counter less its decay. Counting the minute boundaries
// crossed, as Redis does, makes keys in light but steady use decay too.
func (s *Store) frequency(u usage, now int64) int {
	minutes := now/minute - s.lastUse(u)/minute
	if minutes <= 0 || s.cfg.LFUDecayTime == 0 {
		return u.counter()
	}
	return int(max(int64(u.counter())-minutes/int64(s.cfg.LFUDecayTime), 0))
}

// touch records a use. Each step up of the counter is less likely than the
// last, so that 8 bits reach to millions of uses.
func (s *Store) touch(rec record, now int64) {
	counter := rec.usage().counter()
	if s.cfg.Policy.LFU() {
		counter = s.frequency(rec.usage(), now)
		odds := uint64(max(counter-newFrequency, 0))*uint64(s.cfg.LFULogFactor) + 1
		if counter < maxFrequency && s.below(odds) == 0 {
			counter++
		}
	}
	rec.setUsage(makeUsage(s.nextTick(now), counter))
}
