package scenario

import (
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
)

var headline = Scenario{
	Name: "headline", Title: "Reads", baseline: directGet,
	method: "Every key is under a rule, but its renewal falls in the warm-up; see `steady` and `aof`. " +
		"Direct GETEX renews at every read. Direct GET, twemproxy and HAProxy (TCP mode) slide nothing.",
	run: func(s *session) error {
		for _, shape := range []load.Shape{alone, crowd, pipelined} {
			s.plan(shape.String(), s.reads(shape, tokens, s.Length), contenders(fixedRule, rig.Kinds...)...)
		}
		return s.interleave()
	},
}

var secure = Scenario{
	Name: "tls", Title: "Reads with TLS to Redis", baseline: directGet,
	method: "As the headline, but Redis is reached by TLS. A direct client speaks that itself; a proxy's clients speak plain text.",
	run: func(s *session) error {
		for _, shape := range []load.Shape{alone, crowd, pipelined} {
			for _, c := range contenders(fixedRule, rig.Direct, rig.HAProxy, rig.Proxy, rig.Cache) {
				c.TLS = true
				s.plan(shape.String(), s.reads(shape, tokens, s.Length), c)
			}
		}
		return s.interleave()
	},
}

var sliding = Scenario{
	Name: "sliding", Title: "Reads with their renewals", baseline: directGet,
	method: "A tenth of the keys and a tenth of the slack, so that a short run has as many renewals for each read as a long one " +
		"with the defaults. TLS is as in `tls`, which twemproxy lacks.",
	run: func(s *session) error {
		d, rule := load.Data{Keys: tokens.Keys / 10, ValueSize: tokens.ValueSize}, fixedRule+" slack="+load.Millis(defaultSlack/10)+"ms"
		for _, shape := range []load.Shape{alone, crowd} {
			s.plan(shape.String(), s.reads(shape, d, s.Length), contenders(rule, rig.Direct, rig.Twemproxy, rig.HAProxy, rig.Proxy, rig.Cache)...)
			for _, c := range contenders(rule, rig.Direct, rig.HAProxy, rig.Proxy, rig.Cache) {
				c.TLS = true
				s.plan(shape.String()+", TLS", s.reads(shape, d, s.Length), c)
			}
		}
		return s.interleave()
	},
}

var logins = Scenario{
	Name: "logins", Title: "A login mix", baseline: directGet, once: true,
	method: "The built-in client sends 90% reads, 5% updates, 2.5% logouts and 2.5% logins. " +
		"Each client picks among its own 200 tokens by Zipf's law (s = 1.1). Writes set a TTL. " +
		"There is no warm-up, and a run lasts exactly one slack, so it has its share of renewals.",
	run: func(s *session) error {
		s.plan(crowd.String(), func(r *rig.Rig) (report.Sample, error) {
			if err := s.fill(r.Store().Addr, tokens); err != nil {
				return nil, err
			}
			o, err := s.drive(r, load.Traffic{Shape: crowd, Scripts: load.Logins(tokens, r.Kind == rig.GetEx), Length: s.span(defaultSlack)})
			if err != nil {
				return nil, err
			}
			return o.sample(), nil
		}, contenders(fixedRule, rig.Kinds...)...)
		return s.interleave()
	},
}

var noSlack = Scenario{
	Name: "slack0", Title: "Worst case: every read renews", baseline: directGetEx,
	method: "The rule has `slack=0`.",
	run: func(s *session) error {
		for _, shape := range []load.Shape{crowd, pipelined} {
			s.plan(shape.String(), s.reads(shape, tokens, s.short()),
				contenders(fixedRule+" slack=0", rig.GetEx, rig.Proxy, rig.Cache, rig.Standalone)...)
			s.plan(shape.String(), s.reads(shape, tokens, s.short()), underRules(report.Product+", max-life=12h", fixedRule+" slack=0 max-life=12h"))
		}
		return s.interleave()
	},
}

var readOnce = Scenario{
	Name: "read-once", Title: "Worst case: a million tokens, each read once", baseline: directGetEx,
	method: "The built-in client reads each key once, with no warm-up, so every read renews and no copy is of use.",
	run: func(s *session) error {
		d := load.Data{Keys: s.count(million), ValueSize: tokens.ValueSize}
		s.plan(pipelined.String(), func(r *rig.Rig) (report.Sample, error) {
			if err := s.fill(r.Store().Addr, d); err != nil {
				return nil, err
			}
			o, err := s.drive(r, load.Traffic{Shape: pipelined, Scripts: load.Each(get(r, d), 0, d.Keys)})
			if err != nil {
				return nil, err
			}
			return o.sample(), nil
		}, contenders(fixedRule, rig.GetEx, rig.Proxy, rig.Cache)...)
		return s.interleave()
	},
}

var largeValues = Scenario{
	Name: "large", Title: "Values of 64 kB", baseline: directGet,
	method: "500 keys with values of 65,536 bytes.",
	run: func(s *session) error {
		s.plan(crowd.String(), s.reads(crowd, load.Data{Keys: s.count(500), ValueSize: 64 << 10}, s.short()),
			contenders(fixedRule, rig.Direct, rig.Twemproxy, rig.HAProxy, rig.Proxy, rig.Cache, rig.Standalone)...)
		return s.interleave()
	},
}

var delay = Scenario{
	Name: "delay", Title: "Redis 1 ms away", baseline: directGet,
	method: "A relay in front of Redis adds 1 ms to each round trip, for direct clients too.",
	run: func(s *session) error {
		for _, c := range contenders(fixedRule, rig.Direct, rig.Proxy, rig.Cache) {
			c.Delay = time.Millisecond
			s.plan(alone.String(), s.reads(alone, tokens, s.short()), c)
		}
		return s.interleave()
	},
}

var steady = Scenario{
	Name: "steady", Title: "One client, with its renewals", baseline: directGet, once: true,
	method: "The built-in client reads for exactly one slack with no warm-up, so each key that it reads is renewed " +
		"once, and in cache mode fetched once, as in a steady state. The slower the client, the more that weighs.",
	run: func(s *session) error {
		wholeSlack := func(r *rig.Rig) (report.Sample, error) {
			if err := s.fill(r.Store().Addr, tokens); err != nil {
				return nil, err
			}
			o, err := s.randomReads(r, alone, s.span(defaultSlack))
			if err != nil {
				return nil, err
			}
			return o.sample(), nil
		}
		s.plan(alone.String(), wholeSlack, contenders(fixedRule, rig.Direct, rig.Twemproxy, rig.Proxy, rig.Cache)...)
		for _, c := range contenders(fixedRule, rig.Direct, rig.Proxy, rig.Cache) {
			c.Delay = time.Millisecond
			s.plan(alone.String()+", Redis 1 ms away", wholeSlack, c)
		}
		return s.interleave()
	},
}

var scale = Scenario{
	Name: "scale", Title: "Ten times the keys, clients, value size and pipeline depth", baseline: directGet,
	method: "Each load multiplies one dimension of the first by ten.",
	run: func(s *session) error {
		plan := func(name string, shape load.Shape, d load.Data) {
			s.plan(name, s.reads(shape, d, s.short()), contenders(fixedRule, rig.Direct, rig.Proxy, rig.Cache, rig.Standalone)...)
		}
		plan(pipelined.String(), pipelined, tokens)
		plan("10x keys", pipelined, load.Data{Keys: 10 * tokens.Keys, ValueSize: tokens.ValueSize})
		plan("10x clients", load.Shape{Clients: 10 * pipelined.Clients, Pipeline: pipelined.Pipeline}, tokens)
		plan("10x value size", pipelined, load.Data{Keys: tokens.Keys, ValueSize: 10 * tokens.ValueSize})
		plan("10x pipeline depth", load.Shape{Clients: pipelined.Clients, Pipeline: 10 * pipelined.Pipeline}, tokens)
		return s.interleave()
	},
}
