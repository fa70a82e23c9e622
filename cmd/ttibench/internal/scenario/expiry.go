package scenario

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

var expiringEngines = []contender{redisEngine, engine(), engine("expiry-strategy=timer")}

var massExpiry = Scenario{
	Name: "expiry", Title: "The engine: a million keys expire in one millisecond",
	method: engineMethod + "From that moment one client sends DBSIZE, without a pause, until it is 0. The stall is its longest round trip.",
	run: func(s *session) error {
		s.plan("1M keys", s.expireAll, expiringEngines...)
		return s.interleave()
	},
}

func (s *session) expireAll(r *rig.Rig) (report.Sample, error) {
	store, d := r.Store(), s.smallValues(million)
	// The deadline must be named before the keys are written, so time a tenth of them.
	tenth, err := s.bulk(store.Addr, load.Each(load.Set(d), 0, d.Keys/10))
	if err != nil {
		return nil, err
	}
	deadline := time.Now().Add(17*tenth.Elapsed + 500*time.Millisecond).Truncate(time.Millisecond)
	set := load.SetWith(d, "PXAT", strconv.FormatInt(deadline.UnixMilli(), 10))
	if _, err := s.bulk(store.Addr, load.Each(set, 0, d.Keys)); err != nil {
		return nil, err
	}
	c, err := harness.Dial(store.Addr)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	if time.Now().After(deadline) {
		return nil, errors.New("the keys expired before all were written: the machine is too busy")
	}
	if err := s.sleep(time.Until(deadline) - 5*time.Millisecond); err != nil {
		return nil, err
	}

	var stall time.Duration
	if err := s.spin("all keys are gone", func() (bool, error) {
		start := time.Now()
		size, err := rig.Do(c, "DBSIZE")
		stall = max(stall, time.Since(start))
		return size.Int == 0, err
	}); err != nil {
		return nil, err
	}
	sample := report.Sample{report.Stall: millis(stall), report.TimeToClear: time.Since(deadline).Seconds()}
	expired, err := expiredKeys(store)
	if err == nil && expired != d.Keys {
		err = fmt.Errorf("DBSIZE is 0, but expired_keys is %d of %d", expired, d.Keys)
	}
	return sample, err
}

func expiredKeys(server rig.Server) (int, error) {
	info, err := server.Info("stats", "expired_keys")
	return int(info["expired_keys"]), err
}

var lingering = Scenario{
	Name: "lingering", Title: "The engine: expired keys that nobody reads", once: true,
	method: engineMethod + "50,000 random keys of a million expire. What is still held 10 s later is told by `expired_keys`.",
	run: func(s *session) error {
		s.plan("50,000 of 1M keys", s.expireSome, expiringEngines...)
		return s.interleave()
	},
}

func (s *session) expireSome(r *rig.Rig) (report.Sample, error) {
	const ttl = 100 * time.Millisecond
	store, d := r.Store(), s.smallValues(million)
	if err := s.fill(store.Addr, d); err != nil {
		return nil, err
	}
	doomed, err := s.bulk(store.Addr, load.Some(load.SetWith(d, "PX", load.Millis(ttl)), d.Keys/20, d.Keys))
	if err != nil {
		return nil, err
	}
	if err := s.sleep(ttl + s.span(10*time.Second)); err != nil {
		return nil, err
	}
	expired, err := expiredKeys(store)
	return report.Sample{report.ExpiredHeld: float64(doomed.Commands - expired)}, err
}
