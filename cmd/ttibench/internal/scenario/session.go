package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	directGet    = "direct GET"
	directGetEx  = "direct GETEX"
	defaultSlack = load.Window / 100
	megabyte     = 1 << 20
	million      = 1_000_000
)

var (
	fixedRule = load.KeyPattern + " idle=" + strings.TrimSuffix(load.Window.String(), "0s")
	autoRule  = load.KeyPattern + " idle=auto"
	tokens    = load.Data{Keys: 10_000, ValueSize: 256}

	alone     = load.Shape{Clients: 1, Pipeline: 1}
	crowd     = load.Shape{Clients: 50, Pipeline: 1}
	pipelined = load.Shape{Clients: 50, Pipeline: 16}
)

// contender is a target and its name in the table.
type contender struct {
	rig.Target
	name string
}

func contenderOf(kind rig.Kind, rules ...string) contender {
	name, ok := map[rig.Kind]string{rig.Direct: directGet, rig.GetEx: directGetEx, rig.Twemproxy: "twemproxy", rig.HAProxy: "HAProxy"}[kind]
	if !ok {
		name = report.Product + " " + string(kind)
	}
	return contender{rig.Target{Kind: kind, Args: harness.Rules(rules...)}, name}
}

// contenders returns each kind with default settings, ours under one rule.
func contenders(rule string, kinds ...rig.Kind) []contender {
	all := make([]contender, len(kinds))
	for i, kind := range kinds {
		all[i] = contenderOf(kind, rule)
	}
	return all
}

// measure puts a load on a freshly started target.
type measure func(*rig.Rig) (report.Sample, error)

// trial is one row of a table.
type trial struct {
	contender
	load    string
	measure measure
}

// session is one scenario in progress.
type session struct {
	Options
	ctx          context.Context
	name         string
	trials       []trial
	observations []report.Observation
}

// plan adds a trial for each contender that was asked for.
func (s *session) plan(load string, m measure, contenders ...contender) {
	for _, c := range contenders {
		if slices.Contains(s.Targets, c.Kind) {
			s.trials = append(s.trials, trial{c, load, m})
		}
	}
}

// interleave runs all planned trials once before it repeats any, and turns their order
// round each time, so that a drift in the machine's speed favours no target.
func (s *session) interleave() error {
	step := 0
	for run := range s.Runs {
		for _, t := range s.trials {
			step++
			s.progress("%d/%d  %s: %s", step, s.Runs*len(s.trials), t.load, t.name)
			sample, err := s.try(t)
			if err != nil {
				return fmt.Errorf("%s: %s: %w", t.load, t.name, err)
			}
			s.record(run, t.load, t.name, sample)
		}
		slices.Reverse(s.trials)
	}
	return nil
}

func (s *session) try(t trial) (report.Sample, error) {
	r, err := s.start(t.contender)
	if err != nil {
		return nil, err
	}
	sample, err := t.measure(r)
	return sample, errors.Join(err, r.Close())
}

func (s *session) start(c contender) (*rig.Rig, error) {
	if err := s.ctx.Err(); err != nil {
		return nil, err
	}
	c.Binary = s.Binary
	return rig.Start(c.Target)
}

func (s *session) record(run int, load, target string, sample report.Sample) {
	s.observations = append(s.observations, report.Observation{Run: run, Load: load, Target: target, Sample: sample})
}

func (s *session) progress(format string, args ...any) {
	_, _ = fmt.Fprintf(s.Progress, "%s %s\n", s.name, fmt.Sprintf(format, args...))
}

// short is the length of a timed run outside the headline.
func (o Options) short() time.Duration { return o.Length * 2 / 5 }

// count shrinks a large number for a quick run.
func (s *session) count(n int) int {
	if s.Quick {
		return n / 50
	}
	return n
}

// span shortens a long time for a quick run.
func (s *session) span(d time.Duration) time.Duration { return time.Duration(s.count(int(d))) }

func (s *session) sleep(d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-s.ctx.Done():
		return s.ctx.Err()
	}
}

// bulk runs scripts to their end on one deeply pipelined connection.
func (s *session) bulk(addr string, scripts load.Scripts) (load.Result, error) {
	return load.Traffic{Shape: load.Bulk, Scripts: scripts}.Drive(s.ctx, addr)
}

func (s *session) fill(addr string, d load.Data) error {
	_, err := s.bulk(addr, load.Each(load.Set(d), 0, d.Keys))
	return err
}

// spin calls done, without a pause, until it returns true or patience runs out.
func (s *session) spin(until string, done func() (bool, error)) error {
	for start := time.Now(); time.Since(start) < harness.Patience; {
		if ok, err := done(); ok || err != nil {
			return err
		}
		if err := s.ctx.Err(); err != nil {
			return err
		}
	}
	return fmt.Errorf("waited %v in vain until %s", harness.Patience, until)
}
