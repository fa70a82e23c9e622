package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/scenario"
)

type flags struct {
	Scenarios []string      `arg:"" optional:"" name:"scenario" help:"What to measure. By default all but soak, and traces only with --traces."`
	Out       string        `default:"bin/bench" help:"Directory for results.md, results.json and the charts."`
	Runs      int           `default:"3" help:"Runs of each measurement of speed."`
	Length    time.Duration `default:"2s" help:"Length of a headline run. Other timed runs last 40% as long."`
	Targets   []rig.Kind    `default:"${kinds}" enum:"${kinds}" help:"Measure only these. In the engine's scenarios Redis is direct."`
	Binary    string        `type:"existingfile" placeholder:"PATH" help:"The ttiproxy to measure. By default TTIBIN, or a build of this checkout."`
	Traces    string        `type:"existingdir" placeholder:"DIR" help:"Directory with web07.trace.xz and web12.trace.xz."`
	Soak      time.Duration `default:"10m" help:"Length of the soak."`
	Quick     bool          `help:"Check that the scenarios work: one short run on little data, whose figures mean nothing."`
}

func parseFlags(args []string) (flags, error) {
	description := "Measures ttiproxy beside Redis, twemproxy and HAProxy, which it starts on loopback.\n\nScenarios:\n"
	for _, sc := range scenario.All {
		description += fmt.Sprintf("\n  %-10s %s", sc.Name, sc.Title)
	}
	var f flags
	parser, err := kong.New(&f, kong.Name("ttibench"), kong.Description(description), kong.Vars{"kinds": commaList(rig.Kinds)})
	if err != nil {
		return f, err
	}
	if _, err := parser.Parse(args); err != nil {
		return f, err
	}
	return f, f.check()
}

func (f flags) check() error {
	for _, name := range f.Scenarios {
		if !slices.ContainsFunc(scenario.All, func(sc *scenario.Scenario) bool { return sc.Name == name }) {
			return fmt.Errorf("there is no scenario %q; --help lists them", name)
		}
	}
	switch {
	case f.Runs < 1:
		return errors.New("--runs must be at least 1")
	case f.Length < 100*time.Millisecond:
		return errors.New("--length must be at least 100ms")
	case f.Soak < time.Second:
		return errors.New("--soak must be at least 1s")
	case len(f.Targets) == 0:
		return errors.New("--targets must name a target")
	}
	return nil
}

func (f flags) options() scenario.Options {
	o := scenario.Options{Binary: f.Binary, Runs: f.Runs, Length: f.Length, Targets: f.Targets, Traces: f.Traces, Soak: f.Soak, Quick: f.Quick}
	if f.Quick {
		o.Runs, o.Length, o.Soak = 1, 200*time.Millisecond, 2*time.Second
	}
	return o
}

func (f flags) scenarios() []*scenario.Scenario {
	return slices.DeleteFunc(slices.Clone(scenario.All), func(sc *scenario.Scenario) bool {
		if len(f.Scenarios) == 0 {
			return !sc.Default(f.options())
		}
		return !slices.Contains(f.Scenarios, sc.Name)
	})
}

// command returns a command line that repeats the measurement, without this machine's paths.
func (f flags) command() string {
	words := []string{"ttibench", "--quick"}
	if !f.Quick {
		words = []string{"ttibench", fmt.Sprintf("--runs %d --length %v", f.Runs, f.Length)}
	}
	if !slices.Equal(f.Targets, rig.Kinds) {
		words = append(words, "--targets", commaList(f.Targets))
	}
	if f.Traces != "" {
		words = append(words, "--traces DIR")
	}
	if slices.Contains(f.Scenarios, "soak") && !f.Quick {
		words = append(words, "--soak", f.Soak.String())
	}
	return strings.Join(append(words, f.Scenarios...), " ")
}

func commaList(kinds []rig.Kind) string {
	names := make([]string, len(kinds))
	for i, kind := range kinds {
		names[i] = string(kind)
	}
	return strings.Join(names, ",")
}
