package scenario

import (
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
)

const directSet = "direct SET"

var saves = Scenario{
	Name: "saves", Title: "Saves under each kind of rule", baseline: directSet,
	method: "Proxy mode. The built-in client sends lone `SET key value EX 1800` for random keys. " +
		"The warm-up writes each key once, the same way, and has no burst.",
	run: func(s *session) error {
		s.plan(crowd.String(), s.randomSaves,
			contender{rig.Target{Kind: rig.Direct}, directSet},
			underRules(oneFixedRule, fixedRule),
			underRules(report.Product+", idle=auto", autoRule),
			underRules(report.Product+", max-life=12h", fixedRule+" max-life=12h"),
			underRules(report.Product+", tombstone=5m", fixedRule+" tombstone=5m"),
			underRules(report.Product+", max-life=12h tombstone=5m", fixedRule+" max-life=12h tombstone=5m"),
		)
		return s.interleave()
	},
}

func (s *session) randomSaves(r *rig.Rig) (report.Sample, error) {
	set := load.SetWith(tokens, "EX", windowSeconds)
	if _, err := s.drive(r, load.Traffic{Shape: crowd, Scripts: load.Each(set, 0, s.count(tokens.Keys))}); err != nil {
		return nil, err
	}
	o, err := s.drive(r, load.Traffic{Shape: crowd, Scripts: load.Uniform(set, s.count(tokens.Keys)), Length: s.short()})
	if err != nil {
		return nil, err
	}
	sample := o.sample()
	sample[report.Received] = o.Received() / float64(o.Commands)
	return sample, nil
}
