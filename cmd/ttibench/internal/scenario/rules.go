package scenario

import (
	"fmt"
	"math"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
)

const oneFixedRule = report.Product + ", one fixed rule"

// ruleKinds returns proxy mode under a fixed rule and under the two kinds that keep
// records, each with further fields.
func ruleKinds(fields string) []contender {
	return []contender{
		underRules(oneFixedRule, fixedRule+fields),
		underRules(report.Product+", idle=auto", autoRule+fields),
		underRules(report.Product+", max-life=12h", fixedRule+" max-life=12h"+fields),
	}
}

func underRules(name string, rules ...string) contender {
	c := contenderOf(rig.Proxy, rules...)
	c.name = name
	return c
}

var rules = Scenario{
	Name: "rules", Title: "The cost of rules", baseline: oneFixedRule,
	method: "Proxy mode, with the keys written through it with a TTL. Of the 1,000 rules only the last matches, " +
		"and the others share the keys' first 8 bytes. The short slack puts renewals into the run, far more often than the default would.",
	run: func(s *session) error {
		var others []string
		for i := range 999 {
			others = append(others, fmt.Sprintf("session:tenant%d:* idle=1h", i))
		}
		thousand := underRules(report.Product+", 1,000 rules", append(others, fixedRule)...)
		for _, shape := range []load.Shape{crowd, pipelined} {
			s.plan(shape.String(), s.readsOfOwnWrites(shape), append(ruleKinds(""), thousand)...)
		}
		s.plan(pipelined.String()+", slack=500ms", s.readsOfOwnWrites(pipelined), ruleKinds(" slack=500ms")...)
		return s.interleave()
	},
}

var records = Scenario{
	Name: "records", Title: "What a record costs in Redis", once: true,
	method: "Redis's `used_memory` for 100,000 keys written through proxy mode, " +
		"and how far that exceeds the same keys written directly.",
	run: func(s *session) error {
		d := load.Data{Keys: s.count(100_000), ValueSize: tokens.ValueSize}
		s.plan("writes with a TTL", func(r *rig.Rig) (report.Sample, error) {
			// Redis allocates statistics at each command's first use.
			if _, err := s.usedPerKey(r.Store(), r.Addrs[0], load.Data{Keys: 1}); err != nil {
				return nil, err
			}
			plain, err := s.usedPerKey(r.Store(), r.Store().Addr, d)
			if err != nil {
				return nil, err
			}
			ruled, err := s.usedPerKey(r.Store(), r.Addrs[0], d)
			return report.Sample{report.BytesPerKey: ruled, report.BytesPerRecord: ruled - plain}, err
		}, ruleKinds("")...)
		return s.interleave()
	},
}

// usedPerKey writes d to addr, and returns by how much per key the store then shrinks
// when it is emptied.
func (s *session) usedPerKey(store rig.Server, addr string, d load.Data) (float64, error) {
	if err := s.fill(addr, d); err != nil {
		return 0, err
	}
	// Lookups move a table's resize along, which frees the old table.
	if _, err := s.bulk(store.Addr, load.Each(load.Get(d, false), 0, d.Keys)); err != nil {
		return 0, err
	}
	full, err := usedMemory(store)
	if err != nil {
		return 0, err
	}
	if _, err := store.Do("FLUSHALL", "SYNC"); err != nil {
		return 0, err
	}
	empty, err := usedMemory(store)
	return math.Round((full - empty) / float64(d.Keys)), err
}
