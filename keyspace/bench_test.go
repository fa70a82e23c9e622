package keyspace_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/keyspace"
)

const benchEpoch = 1_700_000_000_000

// bench is a store of 40-byte keys with 100-byte values, on a clock that moves
// only when told to.
type bench struct {
	*keyspace.Store
	now        int64
	buf, value []byte
}

func newBench(b *testing.B, cfg keyspace.Config) *bench {
	s := &bench{now: benchEpoch, buf: []byte("session:0123456789abcdef0123456789abcdef"), value: make([]byte, 100)}
	s.Store = keyspace.New(cfg, keyspace.Options{Now: func() int64 { return s.now }})
	b.Cleanup(s.Close)
	return s
}

func (s *bench) key(i int) []byte {
	for j := range 8 {
		s.buf[39-j] = "0123456789abcdef"[i>>(4*j)&15]
	}
	return s.buf
}

func (s *bench) set(b *testing.B, i int) {
	if err := s.DB(0).Set(s.key(i), s.value, benchEpoch+60_000); err != nil {
		b.Fatal(err)
	}
}

var benchSizes = []int{10_000, 1_000_000, 10_000_000}

// BenchmarkFill also reports the slowest single write, resizes included.
func BenchmarkFill(b *testing.B) {
	for _, n := range benchSizes {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			s := newBench(b, keyspace.DefaultConfig())
			var slowest time.Duration
			for b.Loop() {
				s.Close()
				began, last := time.Now(), time.Duration(0)
				for i := range n {
					s.set(b, i)
					now := time.Since(began)
					slowest, last = max(slowest, now-last), now
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*n), "ns/key")
			b.ReportMetric(float64(s.Stats().ResidentMemory)/float64(n), "bytes/key")
			b.ReportMetric(float64(slowest.Microseconds()), "slowest-µs")
		})
	}
}

func BenchmarkLookupAndRenew(b *testing.B) {
	for _, n := range benchSizes {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			s := newBench(b, keyspace.DefaultConfig())
			for i := range n {
				s.set(b, i)
			}
			for b.Loop() {
				e, _ := s.DB(0).Lookup(s.key(rand.IntN(n)))
				e.ExpireAt(e.Deadline() + 1)
			}
		})
	}
}

func BenchmarkSetWithEviction(b *testing.B) {
	cfg := keyspace.DefaultConfig()
	cfg.MaxMemory, cfg.Policy = 64<<20, keyspace.AllKeysLRU
	s, i := newBench(b, cfg), 0
	for ; s.Stats().EvictedKeys == 0; i++ {
		s.set(b, i)
	}
	for ; b.Loop(); i++ {
		s.set(b, i)
	}
}

// BenchmarkMassExpiry times the work of deleting a million keys that expire
// together, without the pauses between cycles.
func BenchmarkMassExpiry(b *testing.B) {
	for _, strategy := range []keyspace.Strategy{keyspace.Sampler, keyspace.Timer} {
		b.Run(strategy.String(), func(b *testing.B) {
			cfg := keyspace.DefaultConfig()
			cfg.Strategy = strategy
			var slowest time.Duration
			for b.Loop() {
				b.StopTimer()
				s := newBench(b, cfg)
				for i := range 1_000_000 {
					s.set(b, i)
				}
				b.StartTimer()
				for s.now += 60_001; s.DB(0).Len() > 0; {
					began := time.Now()
					s.now += s.Maintain().Milliseconds()
					slowest = max(slowest, time.Since(began))
				}
				s.Close()
			}
			b.ReportMetric(float64(slowest.Microseconds()), "slowest-µs")
		})
	}
}

func BenchmarkIdleMaintain(b *testing.B) {
	s := newBench(b, keyspace.DefaultConfig())
	s.set(b, 0)
	for b.Loop() {
		s.Maintain()
	}
}
