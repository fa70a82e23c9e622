// Package stats holds the counters behind INFO and the metrics.
package stats

import (
	"strconv"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// Stats holds every counter of one server.
type Stats struct {
	Commands            uint64
	Clients             int
	Connections         uint64
	RejectedConnections uint64

	Rules          []*Rule // by the index of the rule; rules with one label share theirs
	retired        Rule    // what rules that are gone had counted
	DamagedRecords uint64
	NoRoom         uint64 // commands and replies refused by the budget

	Reloads, FailedReloads uint64 // successes and failures
	LastReloadFailed       bool

	UpstreamErrors  uint64 // connections lost or refused
	UpstreamLatency Latencies
	DroppedClients  [len(DropCauses)]uint64 // by cause

	CacheHits, CacheMisses, CacheInvalidations uint64
}

// Track gives each of the rules its counters. A pattern that stays keeps them.
func (s *Stats) Track(rules *ttipolicy.Set) {
	old := s.ByLabel()
	current := make(map[string]*Rule)
	s.Rules = make([]*Rule, rules.Len())
	for i := range s.Rules {
		rule := rules.Rule(i)
		label := strconv.QuoteToGraphic(rule.Match)
		if label = label[1 : len(label)-1]; rule.DB != ttipolicy.AnyDB {
			label += " db=" + strconv.Itoa(rule.DB)
		}
		if current[label] == nil {
			if current[label] = old[label]; current[label] == nil {
				current[label] = &Rule{Label: label}
			}
			delete(old, label)
		}
		s.Rules[i] = current[label]
	}
	for _, gone := range old {
		s.retired.Add(gone)
	}
}

// ByLabel returns the counters of the rules in force, each once.
func (s *Stats) ByLabel() map[string]*Rule {
	byLabel := make(map[string]*Rule, len(s.Rules))
	for _, r := range s.Rules {
		byLabel[r.Label] = r
	}
	return byLabel
}

// Total sums the counters of all rules since the start.
func (s *Stats) Total() Rule {
	total := s.retired
	for _, r := range s.ByLabel() {
		total.Add(r)
	}
	return total
}

// A DropCause says why a client lost its connection because of the upstream.
type DropCause uint8

// The causes are explained in docs/failures.md.
const (
	Unreachable DropCause = iota
	ConnectionLost
	Timeout
	OutOfStep
	NotPrimary
	TurnedAway
	LoginRefused
	Misconfigured
	StateLost
)

// DropCauses holds the label of each cause.
var DropCauses = [...]string{
	"unreachable", "connection_lost", "timeout", "out_of_step", "not_primary", "turned_away", "login_refused", "misconfigured", "state_lost",
}

// Gauges is a backend's present state.
type Gauges struct {
	UpstreamUp            bool // true without an upstream
	UpstreamConnections   int
	DictionaryKeys        int // in the list of recently renewed keys
	InFlight, MaxInFlight int // bytes

	// The keys are the local cache's, or the standalone store's. The memory also counts the list of
	// recently renewed keys.
	EngineKeys               int
	UsedMemory, MaxMemory    int64
	ExpiredKeys, EvictedKeys uint64
}

// A Snapshot is a copy of all figures, for other goroutines.
type Snapshot struct {
	Version   string
	DryRun    bool
	RuleCount int
	Stats     Stats
	Gauges    Gauges
}

// Clone returns a copy that shares nothing with s.
func (s *Stats) Clone() Stats {
	clone := *s
	clone.Rules = make([]*Rule, len(s.Rules))
	for i, r := range s.Rules {
		clone.Rules[i] = new(*r)
	}
	return clone
}
