package scenario

import (
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
)

var renewals = Scenario{
	Name: "renewals", Title: "What one renewal costs Redis",
	method: "Proxy mode. The built-in client reads each of 50,000 keys once through a proxy that has not seen it, and then once more. " +
		"Only the first pass has renewals, so their cost is the difference in Redis's CPU time. The other figures are the first pass's.",
	run: func(s *session) error {
		script, plain := underRules("conditional script", fixedRule), underRules("plain PEXPIRE", fixedRule)
		plain.Args = append(plain.Args, "--coalesce-renewals=false")
		script.Sidecars, plain.Sidecars = 2, 2
		s.plan(pipelined.String()+", keys that are due", s.renewalCost(false), script, plain)
		s.plan(pipelined.String()+", keys that another proxy renewed", s.renewalCost(true), script, plain)
		return s.interleave()
	},
}

func (s *session) renewalCost(renewedElsewhere bool) measure {
	return func(r *rig.Rig) (report.Sample, error) {
		d := load.Data{Keys: s.count(50_000), ValueSize: tokens.ValueSize}
		pass := func(addr string) (outcome, error) {
			t := load.Traffic{Shape: pipelined, Scripts: load.Each(get(r, d), 0, d.Keys)}
			return observe(r, func() (load.Result, error) { return t.Drive(s.ctx, addr) })
		}
		if err := s.fill(r.Store().Addr, d); err != nil {
			return nil, err
		}
		if renewedElsewhere {
			if _, err := pass(r.Addrs[1]); err != nil {
				return nil, err
			}
		}
		first, err := pass(r.Addrs[0])
		if err != nil {
			return nil, err
		}
		second, err := pass(r.Addrs[0])
		return report.Sample{
			report.RenewalCPU:    first.microsEach(first.Redis.CPU - second.Redis.CPU),
			report.RedisCPU:      first.microsEach(first.Redis.CPU),
			report.WritesPerRead: first.perRead(first.Writes()),
			report.Received:      first.perRead(first.Received()),
		}, err
	}
}
