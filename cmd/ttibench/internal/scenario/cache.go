package scenario

import (
	"errors"
	"fmt"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

var logout = Scenario{
	Name: "logout", Title: "How soon a logout elsewhere is seen",
	method: "For each of 2,000 keys: the time from sending DEL straight to Redis until a client that polls the sidecar gets a null. " +
		"In cache mode `TTI.INFO` must first show a copy. Proxy mode keeps none, so its row is the cost of the two round trips.",
	run: func(s *session) error {
		s.plan("a healthy link", s.logouts, contenders(fixedRule, rig.Proxy, rig.Cache)...)
		return s.interleave()
	},
}

func (s *session) logouts(r *rig.Rig) (report.Sample, error) {
	d := load.Data{Keys: s.count(2000), ValueSize: tokens.ValueSize}
	if err := s.prepare(r, r.Store().Addr, d); err != nil {
		return nil, err
	}
	sidecar, err := harness.Dial(r.Addrs[0])
	if err != nil {
		return nil, err
	}
	defer sidecar.Close()
	redis, err := harness.Dial(r.Store().Addr)
	if err != nil {
		return nil, err
	}
	defer redis.Close()

	var seen load.Histogram
	for id := range d.Keys {
		key := load.Key(id)
		if r.Kind == rig.Cache {
			if err := s.spin("the key is cached", func() (bool, error) { return readIntoCache(sidecar, key) }); err != nil {
				return nil, err
			}
		}
		start := time.Now()
		if reply, err := rig.Do(redis, "DEL", key); err != nil {
			return nil, err
		} else if reply.Int != 1 {
			return nil, errors.New("DEL missed a key that was written")
		}
		if err := s.spin("the logout is seen", func() (bool, error) {
			reply, err := rig.Do(sidecar, "GET", key)
			return reply.Null, err
		}); err != nil {
			return nil, err
		}
		seen.Add(time.Since(start))
	}
	return report.Sample{report.P50: millis(seen.Quantile(0.5)), report.P99: millis(seen.Quantile(0.99))}, nil
}

func readIntoCache(sidecar *harness.Client, key string) (cached bool, err error) {
	if _, err := rig.Do(sidecar, "GET", key); err != nil {
		return false, err
	}
	info, err := rig.Do(sidecar, "TTI.INFO", key)
	return info.Map()["cached"].Int == 1, err
}

var sidecars = Scenario{
	Name: "sidecars", Title: "Local hits with 1 and 10 sidecars", once: true,
	method: "Cache mode. The built-in client spreads 50 clients over sidecars that share one Redis and the same tokens; CPU and memory are their sum. " +
		"\"Between renewals\" follows two reads of each key through each sidecar. \"A whole slack\" has no warm-up and lasts exactly the default slack, " +
		"so it has each sidecar's renewal of each key, and the refills that these cause. \"slack=1s\" lasts three slacks, after the warm-up.",
	run: func(s *session) error {
		plan := func(name, rule string, warmUps int, length time.Duration) {
			for _, count := range []int{1, 10} {
				c := contenderOf(rig.Cache, rule)
				c.Sidecars, c.name = count, fmt.Sprintf("%d × %s", count, c.name)
				s.plan(name, s.localHits(warmUps, length), c)
			}
		}
		plan("between renewals", fixedRule, 2, s.short())
		plan("a whole slack", fixedRule, 0, s.span(defaultSlack))
		plan("slack=1s", fixedRule+" slack=1s", 2, s.span(3*time.Second))
		return s.interleave()
	},
}

func (s *session) localHits(warmUps int, length time.Duration) measure {
	return func(r *rig.Rig) (report.Sample, error) {
		if err := s.fill(r.Store().Addr, tokens); err != nil {
			return nil, err
		}
		for range warmUps {
			if err := s.readAll(r, tokens); err != nil {
				return nil, err
			}
		}
		o, err := s.randomReads(r, crowd, length)
		if err != nil {
			return nil, err
		}
		sample := o.sample()
		sample[report.RedisCommands] = o.perRead(o.Redis.Info["total_commands_processed"])
		return sample, nil
	}
}
