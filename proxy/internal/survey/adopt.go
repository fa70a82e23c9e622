package survey

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// expireIfImmortal stands in for PEXPIRE NX, which came with Redis 7.0.
const expireIfImmortal = `if redis.call('pttl', KEYS[1]) == -1 then return redis.call('pexpire', KEYS[1], ARGV[1]) end return 0`

// AdoptOptions control [Adopt].
type AdoptOptions struct {
	Apply    bool              // false only counts
	Rate     int               // the most keys to scan in a second; 0 is no limit
	Progress func(AdoptReport) // if set, called after each batch with the counts so far
}

// An AdoptReport counts what [Adopt] found and did. As with any SCAN, a key may be
// counted twice if Redis resizes its table meanwhile; none is adopted twice.
type AdoptReport struct {
	Applied   bool        `json:"applied"`
	Total     int64       `json:"total"`              // keys and records in the databases to scan, at the start
	Scanned   int64       `json:"scanned"`            // keys so far
	Adoptable int64       `json:"adoptable"`          // without a TTL, under a rule that has one to give
	Adopted   int64       `json:"adopted"`            // given a TTL
	Failed    int64       `json:"failed"`             // forbidden to the user, or moving to another node
	Rules     []RuleCount `json:"rules"`              // in the order of the rules
	Warnings  []string    `json:"warnings,omitempty"` // about the rules, once the scan is complete
}

// Adopt gives a TTL to each key that matches a rule and has none. The report is good also with
// an error, as far as the scan came.
func Adopt(ctx context.Context, e *endpoint.Endpoint, rules *ttipolicy.Set, o AdoptOptions) (AdoptReport, error) {
	a := adopter{AdoptOptions: o, rules: rules, report: AdoptReport{Applied: o.Apply, Rules: newRuleCounts(rules)}}
	err := a.run(ctx, e)
	if err == nil {
		a.report.Warnings = ruleWarnings(a.report.Rules, rules, a.report.Scanned, "scanned")
	}
	return a.report, err
}

type adopter struct {
	AdoptOptions
	rules    *ttipolicy.Set
	report   AdoptReport
	scripted bool // the upstream lacks PEXPIRE NX
}

func (a *adopter) run(ctx context.Context, e *endpoint.Endpoint) error {
	databases, err := a.plan(ctx, e)
	if err != nil {
		return err
	}
	s := scanner{endpoint: e, rate: a.Rate}
	for _, db := range databases {
		err := s.scan(ctx, db, math.MaxInt, func(conn *endpoint.Conn, names []string) error {
			return a.visit(ctx, conn, db.number, names)
		})
		if err != nil {
			return fmt.Errorf("database %d: %w", db.number, err)
		}
	}
	if a.report.Failed > 0 {
		return fmt.Errorf("%d keys were left as they are: the user may not run PTTL or PEXPIRE on them, or their slots were moving", a.report.Failed)
	}
	return nil
}

// plan returns the databases that hold keys and that some rule concerns.
func (a *adopter) plan(ctx context.Context, e *endpoint.Endpoint) (databases []database, err error) {
	nodes, err := describeAll(ctx, e)
	for _, n := range nodes {
		for _, db := range n.databases {
			if a.concerns(db.number) {
				databases = append(databases, db)
				a.report.Total += db.keys
			}
		}
	}
	return databases, err
}

func (a *adopter) concerns(db int) bool {
	for i := range a.rules.Len() {
		if ruleDB := a.rules.Rule(i).DB; ruleDB == ttipolicy.AnyDB || ruleDB == db {
			return true
		}
	}
	return false
}

func (a *adopter) visit(ctx context.Context, conn *endpoint.Conn, db int, names []string) error {
	matches, unreadable, err := findMatches(ctx, conn, a.rules, db, names)
	if err != nil {
		return err
	}
	tally(a.report.Rules, a.rules, matches)
	adoptable := slices.DeleteFunc(matches, func(key match) bool {
		return key.ttl != resp.NoTTL || a.rules.Rule(key.rule).LongestTTL() == 0
	})
	a.report.Scanned += int64(len(names))
	a.report.Failed += unreadable
	a.report.Adoptable += int64(len(adoptable))
	if a.Apply {
		if err := a.expire(ctx, conn, adoptable); err != nil {
			return err
		}
	}
	if a.Progress != nil {
		soFar := a.report
		soFar.Rules = slices.Clone(soFar.Rules)
		a.Progress(soFar)
	}
	return nil
}

// expire gives each key its TTL, unless it has got one since it was scanned.
func (a *adopter) expire(ctx context.Context, conn *endpoint.Conn, keys []match) (failure error) {
	pipe := conn.Pipeline()
	replies, loaded := make([]*redis.Cmd, len(keys)), false
	for i, key := range keys {
		rule := a.rules.Rule(key.rule)
		life := rule.Decide(0, ttipolicy.State{}, ttipolicy.Used, rand.Uint64()).Deadline // at time 0, a deadline is a TTL
		if rule.Recorded() {                                                              // its max-life counts from now
			call := record.Call{Op: record.Adopt, Rule: rule, Key: []byte(key.name), DB: -1, Uses: true, Random: rand.Uint64(), Loaded: loaded}
			replies[i], loaded = pipe.Do(ctx, arguments(call.Append(nil))...), true
		} else if a.scripted {
			replies[i] = pipe.Do(ctx, "eval", expireIfImmortal, 1, key.name, life)
		} else {
			replies[i] = pipe.Do(ctx, "pexpire", key.name, life, "nx")
		}
	}
	_, _ = pipe.Exec(ctx) // each reply has its own error
	var again []match
	for i, reply := range replies {
		switch set, err := reply.Int64(); {
		case err == nil:
			a.report.Adopted += set
			a.report.Rules[keys[i].rule].Adopted += set
		case !a.scripted && strings.HasPrefix(err.Error(), "ERR wrong number of arguments"): // Redis 6.2 has no NX
			again = append(again, keys[i])
		case concernsOneKey(err):
			a.report.Failed++
		case failure == nil:
			failure = conn.Explain(err)
		}
	}
	if again != nil && failure == nil {
		a.scripted = true
		return a.expire(ctx, conn, again)
	}
	return failure
}

// arguments returns the words of a command in wire form, as go-redis takes them.
func arguments(frame resp.Reply) (words []any) {
	for _, run, _ := frame.Elements(); len(run) > 0; {
		frame, run = resp.Cut(run)
		words = append(words, frame.Text())
	}
	return words
}
