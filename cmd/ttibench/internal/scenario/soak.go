package scenario

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

const soakReadings = 10

var soak = Scenario{
	Name: "soak", Title: "A soak", once: true,
	method: "The three modes run at the same time, each under the login mix from 50 clients (sharing out the 10,000 tokens), so their rates are not comparable with other tables. " +
		"Figures come from `/metrics`.",
	run: func(s *session) (err error) {
		var rigs []*rig.Rig
		for _, c := range contenders(fixedRule, rig.Proxy, rig.Cache, rig.Standalone) {
			if !slices.Contains(s.Targets, c.Kind) {
				continue
			}
			c.Args = append(c.Args, "--http", "127.0.0.1:0")
			r, startErr := s.start(c)
			if startErr != nil {
				return startErr
			}
			defer func() { err = errors.Join(err, r.Close()) }()
			if err := s.fill(r.Store().Addr, tokens); err != nil {
				return err
			}
			rigs = append(rigs, r)
		}
		if len(rigs) == 0 {
			return nil
		}
		return s.soak(rigs)
	},
}

func (s *session) soak(rigs []*rig.Rig) error {
	var addrs []string
	for _, r := range rigs {
		addrs = append(addrs, r.Addrs...)
	}
	traffic := load.Traffic{
		Shape:   load.Shape{Clients: len(rigs) * crowd.Clients, Pipeline: 1},
		Scripts: load.Logins(tokens, false),
		Length:  s.Soak + harness.Patience, // a backstop: the last reading ends it
	}
	finished := errors.New("the soak is over")
	ctx, stop := context.WithCancelCause(s.ctx)
	driven := make(chan error)
	go func() {
		_, err := traffic.Drive(ctx, addrs...)
		stop(err)
		driven <- err
	}()
	stop(cmp.Or(s.watch(ctx, rigs), finished))
	if err := cmp.Or(<-driven, context.Cause(ctx)); !errors.Is(err, finished) {
		return err
	}
	return nil
}

// watch records each rig's metrics at even intervals, until the soak's end or ctx's.
func (s *session) watch(ctx context.Context, rigs []*rig.Rig) error {
	const commands, resident, goroutines = "ttiproxy_commands_total", "process_resident_memory_bytes", "go_goroutines"
	interval := s.Soak / soakReadings
	start := time.Now()
	previous := make([]float64, len(rigs))
	for reading := range soakReadings + 1 {
		elapsed := time.Duration(reading) * interval
		select {
		case <-time.After(time.Until(start.Add(elapsed))):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		s.progress("%v of %v", elapsed, s.Soak)
		for i, r := range rigs {
			now, err := r.Front().Metrics(commands, resident, goroutines)
			if err != nil {
				return err
			}
			sample := report.Sample{report.Resident: now[resident] / megabyte, report.Goroutines: now[goroutines]}
			if reading > 0 {
				sample[report.Rate] = (now[commands] - previous[i]) / interval.Seconds()
			}
			previous[i] = now[commands]
			s.record(0, "after "+elapsed.String(), contenderOf(r.Kind).name, sample)
		}
	}
	return nil
}
