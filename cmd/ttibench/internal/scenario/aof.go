package scenario

import (
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
)

var aof = Scenario{
	Name: "aof", Title: "Renewals and AOF bytes over a whole slack", once: true,
	method: "Redis has `appendonly yes`, with rewriting off. The built-in client reads with no warm-up. " +
		"Through ttiproxy it runs for exactly one slack, so each key's renewal is counted once, as in a steady state. " +
		"The cost of a direct read does not depend on time, so those runs are short.",
	run: func(s *session) error {
		for _, c := range contenders(fixedRule, rig.Direct, rig.GetEx, rig.Proxy, rig.Cache) {
			c.RedisArgs = []string{"--appendonly", "yes", "--auto-aof-rewrite-percentage", "0"}
			s.plan(crowd.String(), s.appendedBytes, c)
		}
		return s.interleave()
	},
}

func (s *session) appendedBytes(r *rig.Rig) (report.Sample, error) {
	const size = "aof_current_size"
	if _, err := r.Store().Info("persistence", size); err != nil {
		return nil, err
	}
	if err := s.fill(r.Store().Addr, tokens); err != nil {
		return nil, err
	}
	length := s.short()
	if r.Kind.Ours() {
		length = s.span(defaultSlack)
	}
	o, err := s.randomReads(r, crowd, length)
	if err != nil {
		return nil, err
	}
	sample := o.sample()
	// Redis holds back what it appends while an fsync is in progress.
	sample[report.AOFBytes] = o.perRead(o.Redis.Info[size] + o.Redis.Info["aof_buffer_length"])
	return sample, nil
}
