// Package scenario holds the benchmarks: which targets meet which loads, and what is
// measured of them.
package scenario

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
)

// Options are the choices that hold for every scenario.
type Options struct {
	Binary   string        // of ttiproxy
	Runs     int           // of each measurement of speed
	Length   time.Duration // of a headline run; other timed runs last 40% as long
	Targets  []rig.Kind    // the others are left out
	Traces   string        // the directory of the cache traces
	Soak     time.Duration // the length of the soak
	Quick    bool          // shrink the data, to check the tool
	Progress io.Writer
}

// Scenario is one benchmark, with one table.
type Scenario struct {
	Name, Title string
	method      string
	baseline    string // the target that ratios refer to
	once        bool   // it measures sizes or counts, which need no repeating
	run         func(*session) error
}

// All lists the scenarios in the order in which they run.
var All = []*Scenario{
	&headline, &secure, &sliding, &logins, &noSlack, &readOnce, &largeValues, &idle, &delay, &steady, &aof, &rules, &saves, &records,
	&logout, &sidecars, &fleet, &renewals, &cluster, &scale, &memory, &massExpiry, &lingering, &traces, &growth, &churn, &soak,
}

// Default reports whether the scenario runs when none is named.
func (sc *Scenario) Default(o Options) bool { return sc != &soak && (sc != &traces || o.Traces != "") }

// Run measures the scenario. After a failure the section holds what came before it.
func (sc *Scenario) Run(ctx context.Context, o Options) report.Section {
	s := &session{Options: o, ctx: ctx, name: sc.Name}
	section := report.Section{Name: sc.Name, Title: sc.Title, Method: sc.method, Baseline: sc.baseline}
	if sc.once {
		s.Runs = 1
		section.Method += " Run once."
	}
	start := time.Now()
	if err := sc.run(s); err != nil {
		section.Failure = err.Error()
	}
	section.Seconds = time.Since(start).Round(time.Millisecond).Seconds()
	section.Rows = report.Tabulate(s.observations, sc.baseline)
	return section
}

// Method describes what all scenarios have in common.
func Method(o Options) string {
	return fmt.Sprintf("Clients and servers share this machine and talk over loopback TCP. "+
		"Every measurement has fresh servers, with default settings unless its scenario says otherwise. "+
		"Targets take turns, in reverse order on every other run. A cell is the median of the runs (%d), with their range; "+
		"a ratio is taken within each run. A timed run lasts about %v in the headline and %v elsewhere. MB is 2^20 bytes.\n\n"+
		"Unless stated, there are 10,000 keys of 40 bytes with values of 256, written straight to the store with a TTL of 30 minutes, "+
		"and ttiproxy has the one rule `%s`. The load is uniformly random reads by redis-benchmark, "+
		"and the servers' counters must show that all of them hit. The built-in client, where named, has one thread and checks every reply.\n\n"+
		"Warm-up is the same for every target and is in no figure: one read of each key, then a burst of the load that sizes the run "+
		"(a run that ends in under half its time is taken as one more burst). "+
		"It takes each key's first renewal and fills the cache. The rule's slack is %v, so a shorter run has no renewals in it: "+
		"`sliding`, `logins`, `steady`, `aof` and `sidecars` count them over a whole slack, and `slack0` and `read-once` renew at every read.",
		o.Runs, o.Length, o.short(), fixedRule, defaultSlack)
}
