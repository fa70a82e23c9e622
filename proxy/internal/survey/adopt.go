package survey

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// maxBatch keeps each step of a scan short for Redis's other clients.
const maxBatch = 500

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
	Total     int64       `json:"total"`     // keys and records in the databases to scan, at the start
	Scanned   int64       `json:"scanned"`   // keys so far
	Adoptable int64       `json:"adoptable"` // without a TTL, under a rule that has one to give
	Adopted   int64       `json:"adopted"`   // given a TTL
	Failed    int64       `json:"failed"`    // forbidden to the user, or moving to another node
	Rules     []RuleCount `json:"rules"`     // in the order of the rules
}

// Adopt gives a TTL to each ruled key that has none. The report is good also with
// an error, as far as the scan came.
func Adopt(ctx context.Context, e *endpoint.Endpoint, rules *ttipolicy.Set, o AdoptOptions) (AdoptReport, error) {
	a := adopter{AdoptOptions: o, rules: rules, report: AdoptReport{Applied: o.Apply, Rules: newRuleCounts(rules)}}
	err := a.run(ctx, e)
	return a.report, err
}

type adopter struct {
	AdoptOptions
	rules    *ttipolicy.Set
	report   AdoptReport
	scripted bool      // the upstream lacks PEXPIRE NX
	resume   time.Time // when the rate allows the next batch
}

func (a *adopter) run(ctx context.Context, e *endpoint.Endpoint) error {
	databases, err := a.plan(ctx, e)
	if err != nil {
		return err
	}
	for _, db := range databases {
		err := withConn(ctx, e, db.addr, db.number, func(conn *endpoint.Conn) error {
			return a.sweep(ctx, &scanner{conn: conn, db: db.number, rules: a.rules})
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
	shards, err := e.Discover(ctx, e.Credentials())
	if err != nil {
		return nil, err
	}
	for _, addr := range primaries(shards) {
		n, err := describe(ctx, e, addr)
		if err != nil {
			return nil, err
		}
		for _, db := range n.databases {
			if a.concerns(db.number) {
				databases = append(databases, db)
				a.report.Total += db.keys
			}
		}
	}
	return databases, nil
}

func (a *adopter) concerns(db int) bool {
	for i := range a.rules.Len() {
		if ruleDB := a.rules.Rule(i).DB; ruleDB == ttipolicy.AnyDB || ruleDB == db {
			return true
		}
	}
	return false
}

func (a *adopter) sweep(ctx context.Context, s *scanner) error {
	size := maxBatch
	if a.Rate > 0 {
		size = min(max(a.Rate/10, 1), maxBatch)
	}
	for !s.done {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Until(a.resume)):
		}
		began := time.Now()
		b, err := s.next(ctx, size, math.MaxInt)
		if err != nil {
			return err
		}
		if a.Rate > 0 { // a batch of records alone has cost Redis its size too
			a.resume = began.Add(time.Duration(max(b.scanned, int64(size))) * time.Second / time.Duration(a.Rate))
		}
		b.tally(a.report.Rules)
		adoptable := slices.DeleteFunc(b.ruled, func(key ruledKey) bool {
			return !key.immortal || firstLife(a.rules.Rule(key.rule), 0) == 0
		})
		a.report.Scanned += b.scanned
		a.report.Failed += b.unreadable
		a.report.Adoptable += int64(len(adoptable))
		if a.Apply {
			if err := a.expire(ctx, s.conn, adoptable); err != nil {
				return err
			}
		}
		if a.Progress != nil {
			soFar := a.report
			soFar.Rules = slices.Clone(soFar.Rules)
			a.Progress(soFar)
		}
	}
	return nil
}

// firstLife returns the TTL in milliseconds for a key that has none, as if it were
// created and used now. It is 0 if the rule has none to give.
func firstLife(rule *ttipolicy.Rule, random uint64) int64 {
	const now = 1 // any time but 0, which stands for "none"
	return max(rule.Decide(now, ttipolicy.State{}, ttipolicy.Used, random).Deadline-now, 0)
}

// expire gives each key its TTL, unless it has got one since it was scanned.
func (a *adopter) expire(ctx context.Context, conn *endpoint.Conn, keys []ruledKey) (failure error) {
	pipe := conn.Pipeline()
	replies, loaded := make([]*redis.Cmd, len(keys)), false
	for i, key := range keys {
		rule := a.rules.Rule(key.rule)
		if life := firstLife(rule, rand.Uint64()); rule.Recorded() { // its max-life counts from now
			call := record.Call{Op: record.Adopt, Rule: rule, Key: []byte(key.name), DB: -1, Uses: true, Random: rand.Uint64(), Loaded: loaded}
			replies[i], loaded = pipe.Do(ctx, arguments(call.Append(nil))...), true
		} else if a.scripted {
			replies[i] = pipe.Do(ctx, "eval", expireIfImmortal, 1, key.name, life)
		} else {
			replies[i] = pipe.Do(ctx, "pexpire", key.name, life, "nx")
		}
	}
	_, _ = pipe.Exec(ctx) // each reply has its own error
	var again []ruledKey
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
