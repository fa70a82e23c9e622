package scenario

import (
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
)

// burst is about how long the load runs in a warm-up.
const burst = 150 * time.Millisecond

// outcome is a timed load as the clients and the servers saw it.
type outcome struct {
	load.Result
	rig.Usage
	rig *rig.Rig
}

// observe reads the rig's counters around a load.
func observe(r *rig.Rig, work func() (load.Result, error)) (outcome, error) {
	before, err := r.Usage()
	if err != nil {
		return outcome{}, err
	}
	result, err := work()
	if err != nil {
		return outcome{}, err
	}
	after, err := r.Usage()
	if err != nil {
		return outcome{}, err
	}
	return outcome{result, after.Since(before), r}, nil
}

func (o outcome) perRead(count float64) float64 { return count / float64(o.Reads) }

func (o outcome) microsEach(cpu time.Duration) float64 {
	return 1000 * millis(cpu) / float64(o.Commands)
}

// sample returns the figures that every table of speed has.
func (o outcome) sample() report.Sample {
	sample := report.Sample{report.Rate: o.Rate(), report.P50: millis(o.P50), report.P99: millis(o.P99)}
	if len(o.rig.Fronts) > 0 {
		sample[report.ProxyCPU] = o.microsEach(o.Front.CPU)
		sample[report.Resident] = o.Front.Resident / megabyte
	}
	if len(o.rig.Redises) > 0 {
		sample[report.RedisCPU] = o.microsEach(o.Redis.CPU)
		sample[report.RedisResident] = o.Redis.Resident / megabyte
		if o.Reads > 0 {
			sample[report.Renewals] = o.perRead(o.Renewals())
		}
	}
	if o.rig.Kind == rig.Cache {
		sample[report.LocalHits] = 100 * o.perRead(o.LocalHits())
	}
	return sample
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// get returns the read that the rig's clients send.
func get(r *rig.Rig, d load.Data) *load.Command { return load.Get(d, r.Kind == rig.GetEx) }

// prepare writes the keys to addr, then reads each once through every sidecar.
func (s *session) prepare(r *rig.Rig, addr string, d load.Data) error {
	if err := s.fill(addr, d); err != nil {
		return err
	}
	return s.readAll(r, d)
}

func (s *session) readAll(r *rig.Rig, d load.Data) error {
	for _, addr := range r.Addrs {
		if _, err := s.bulk(addr, load.Each(get(r, d), 0, d.Keys)); err != nil {
			return err
		}
	}
	return nil
}

// reads is the usual measurement: redis-benchmark on keys written straight to the store.
func (s *session) reads(shape load.Shape, d load.Data, length time.Duration) measure {
	return func(r *rig.Rig) (report.Sample, error) {
		if err := s.prepare(r, r.Store().Addr, d); err != nil {
			return nil, err
		}
		return s.benchmark(r, load.Benchmark{Shape: shape, Keys: d.Keys}, length)
	}
}

// readsOfOwnWrites is reads on keys written through the proxy.
func (s *session) readsOfOwnWrites(shape load.Shape) measure {
	return func(r *rig.Rig) (report.Sample, error) {
		if err := s.prepare(r, r.Addrs[0], tokens); err != nil {
			return nil, err
		}
		return s.benchmark(r, load.Benchmark{Shape: shape, Keys: tokens.Keys}, s.short())
	}
}

// benchmark aims b at the rig for about length, and checks that its reads hit.
func (s *session) benchmark(r *rig.Rig, b load.Benchmark, length time.Duration) (report.Sample, error) {
	b.Addr, b.Sliding = r.Addrs[0], r.Kind == rig.GetEx
	if r.TLSAddr != "" {
		b.Addr, b.TLS = r.TLSAddr, true
	}
	rate, err := b.Calibrate(s.ctx, min(burst, length))
	if err != nil {
		return nil, err
	}
	// A hiccup in the burst makes the run too short to trust. Then it sizes another.
	const attempts = 3
	for attempt := 1; ; attempt++ {
		o, err := observe(r, func() (load.Result, error) { return b.Run(s.ctx, b.Requests(rate, length), length) })
		if err != nil {
			return nil, err
		}
		if err := o.CheckHits(o.Reads); err != nil || o.Elapsed >= length/2 || attempt == attempts {
			return o.sample(), err
		}
		rate = o.Rate()
	}
}

// drive sends traffic from the built-in client, which checks the replies itself.
func (s *session) drive(r *rig.Rig, t load.Traffic) (outcome, error) {
	return observe(r, func() (load.Result, error) { return t.Drive(s.ctx, r.Addrs...) })
}

// randomReads drives clients over the usual keys for exactly length.
func (s *session) randomReads(r *rig.Rig, shape load.Shape, length time.Duration) (outcome, error) {
	return s.drive(r, load.Traffic{Shape: shape, Scripts: load.Uniform(get(r, tokens), tokens.Keys), Length: length})
}
