package scenario

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

const engineMethod = "Standalone mode with no rule, beside Redis, by the built-in client. "

var redisEngine = contender{rig.Target{Kind: rig.Direct}, "Redis"}

// engine returns standalone mode with settings, each as name=value.
func engine(settings ...string) contender {
	c := contenderOf(rig.Standalone)
	for _, setting := range settings {
		c.name += ", " + setting
		c.Args = append(c.Args, "--"+setting)
	}
	return c
}

// engines returns Redis and standalone mode, both with the same settings.
func engines(settings ...string) []contender {
	redis, ours := redisEngine, engine(settings...)
	ours.name = engine().name
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		redis.RedisArgs = append(redis.RedisArgs, "--"+name, value)
	}
	return []contender{redis, ours}
}

func (s *session) smallValues(keys int) load.Data {
	return load.Data{Keys: s.count(keys), ValueSize: 100}
}

func usedMemory(server rig.Server) (float64, error) {
	info, err := server.Info("memory", "used_memory")
	return info["used_memory"], err
}

var memory = Scenario{
	Name: "memory", Title: "The engine: memory after deleting 80% of a million keys", once: true,
	method: engineMethod + "Values of 100 bytes, with a TTL. Bytes per key is the growth of the resident size before the deletions. " +
		"The rest is read once that size has not fallen for 3 s, or after 30 s. Overhead is (resident − idle) / used. " +
		"Redis gets `activedefrag yes` if its build allows it, which Debian's does not.",
	run: func(s *session) error {
		s.plan("1M keys, then 200,000", s.deleteMost,
			redisEngine, engine("activedefrag=yes"), engine("activedefrag=yes", "active-defrag-ignore-bytes=1mb"))
		return s.interleave()
	},
}

func (s *session) deleteMost(r *rig.Rig) (report.Sample, error) {
	store, d := r.Store(), s.smallValues(million)
	if !r.Kind.Ours() {
		if reply, err := store.Do("CONFIG", "SET", "activedefrag", "yes"); err != nil && !reply.IsError() {
			return nil, err
		}
	}
	empty, full, err := memoryAround(store, func() error { return s.fill(store.Addr, d) })
	if err != nil {
		return nil, err
	}
	if _, err := s.bulk(store.Addr, load.Some(load.Del(), d.Keys*4/5, d.Keys)); err != nil {
		return nil, err
	}
	resident, err := s.settledResident(store)
	if err != nil {
		return nil, err
	}
	used, err := usedMemory(store)
	return report.Sample{
		report.BytesPerKey:  (full.Resident - empty.Resident) / float64(d.Keys),
		report.IdleResident: empty.Resident / megabyte,
		report.Used:         used / megabyte,
		report.Resident:     resident / megabyte,
		report.Overhead:     (resident - empty.Resident) / used,
	}, err
}

func (s *session) settledResident(server rig.Server) (float64, error) {
	var lowest float64
	for start, fell := time.Now(), time.Now(); ; {
		now, err := server.Memory()
		if err != nil {
			return 0, err
		}
		if lowest == 0 || now.Resident < 0.995*lowest {
			lowest, fell = now.Resident, time.Now()
		}
		if time.Since(fell) > s.span(3*time.Second) || time.Since(start) > harness.Patience {
			return now.Resident, nil
		}
		if err := s.sleep(100 * time.Millisecond); err != nil {
			return 0, err
		}
	}
}

func memoryAround(server rig.Server, work func() error) (before, after rig.Memory, err error) {
	if before, err = server.Memory(); err != nil {
		return before, after, err
	}
	if err = work(); err != nil {
		return before, after, err
	}
	after, err = server.Memory()
	return before, after, err
}

var growth = Scenario{
	Name: "growth", Title: "The engine: from 1M to 10M keys", once: true,
	method: engineMethod + "One client writes the keys (values of 100 bytes, with a TTL), 200 to a round trip, then reads at random. " +
		"The stall is the longest of the writing round trips, so it includes the work of 200 writes and any wait for a core. " +
		"Bytes per key is the growth of the resident size.",
	run: func(s *session) error {
		for _, millions := range []int{1, 10} {
			s.plan(fmt.Sprintf("%dM keys", millions), s.grow(s.smallValues(millions*million)), engines()...)
		}
		return s.interleave()
	},
}

func (s *session) grow(d load.Data) measure {
	return func(r *rig.Rig) (report.Sample, error) {
		var writes outcome
		empty, full, err := memoryAround(r.Store(), func() (err error) {
			writes, err = s.drive(r, load.Traffic{Shape: load.Bulk, Scripts: load.Each(load.Set(d), 0, d.Keys)})
			return err
		})
		if err != nil {
			return nil, err
		}
		reads, err := s.drive(r, load.Traffic{Shape: load.Bulk, Scripts: load.Uniform(get(r, d), d.Keys), Length: s.short()})
		return report.Sample{
			report.WriteCPU:    writes.microsEach(writes.Front.CPU + writes.Redis.CPU),
			report.ReadCPU:     reads.microsEach(reads.Front.CPU + reads.Redis.CPU),
			report.Stall:       millis(writes.Longest),
			report.BytesPerKey: (full.Resident - empty.Resident) / float64(d.Keys),
		}, err
	}
}

var churn = Scenario{
	Name: "churn", Title: "The engine: memory under churn", once: true,
	method: engineMethod + "With `maxmemory 100mb` and `allkeys-lru`, ten times that much is written to new keys, in equal phases with values of " +
		"100, 4,000, 300, 16,000, 1,000, 200, 8,000 and 500 bytes. Overhead is (peak resident − idle) / maxmemory.",
	run: func(s *session) error {
		limit := s.count(100 * megabyte)
		s.plan("10x maxmemory", func(r *rig.Rig) (report.Sample, error) {
			empty, full, err := memoryAround(r.Store(), func() error {
				_, err := s.bulk(r.Store().Addr, load.Churn(10*limit, []int{100, 4000, 300, 16_000, 1000, 200, 8000, 500}))
				return err
			})
			if err != nil {
				return nil, err
			}
			used, err := usedMemory(r.Store())
			return report.Sample{
				report.IdleResident: empty.Resident / megabyte,
				report.Used:         used / megabyte,
				report.Resident:     full.Resident / megabyte,
				report.PeakResident: full.Peak / megabyte,
				report.Overhead:     (full.Peak - empty.Resident) / float64(limit),
			}, err
		}, engines("maxmemory="+strconv.Itoa(limit), "maxmemory-policy=allkeys-lru")...)
		return s.interleave()
	},
}
