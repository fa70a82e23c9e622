package backend

import (
	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// Env is what the server shares with its backend.
type Env struct {
	Version string
	Mode    string // proxy, cache or standalone
	Log     *zap.Logger
	Access  AccessControl
	MaxBulk int64
	Budget  *budget.Budget

	// Now returns Unix milliseconds by a clock that never steps. It is cheap, and
	// stands still during a batch of commands.
	Now func() int64
	// Reload reads the rules again and, if they are good, puts them in force.
	Reload func() error

	DryRun      bool // the rules are only counted
	HistoryKeys int  // how many keys' last use and end are remembered

	Rules *ttipolicy.Set
	Stats stats.Stats
}

// SetRules puts rules in force. A pattern that stays keeps its counters.
func (e *Env) SetRules(rules *ttipolicy.Set) {
	e.Rules = rules
	e.Stats.Track(rules)
}

// Rule is [Env.Match] for those who act on a rule, and so gives none in a dry run.
func (e *Env) Rule(db int, key []byte) (*ttipolicy.Rule, *stats.Rule) {
	if e.DryRun {
		return nil, nil
	}
	return e.Match(db, key)
}

// Match returns the rule that matches key, which may be an Off rule, with its
// counters; or nil. No rule applies to a record.
func (e *Env) Match(db int, key []byte) (*ttipolicy.Rule, *stats.Rule) {
	i := e.Rules.Find(db, key)
	if i < 0 {
		return nil, nil
	}
	if _, isRecord := record.Owner(key); isRecord {
		return nil, nil
	}
	return e.Rules.Rule(i), e.Stats.Rules[i]
}

// Snapshot copies the figures.
func (e *Env) Snapshot(gauges stats.Gauges) stats.Snapshot {
	gauges.InFlight, gauges.MaxInFlight = e.Budget.Used(), e.Budget.Limit()
	return stats.Snapshot{Version: e.Version, DryRun: e.DryRun, RuleCount: e.Rules.Len(), Stats: e.Stats.Clone(), Gauges: gauges}
}
