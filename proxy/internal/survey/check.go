package survey

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// CheckOptions control [Check].
type CheckOptions struct {
	Cache   bool          // the proxy is to run in cache mode
	Locked  bool          // the proxy has a requirepass, so its clients cannot log in to Redis
	Sample  int           // the most keys to look at
	Timeout time.Duration // for a reply; 0 is no limit
}

// A CheckReport says whether the proxy can work with an upstream.
type CheckReport struct {
	Upstream  string   `json:"upstream"` // the URL without credentials; empty if there is none
	Topology  string   `json:"topology"` // single, sentinel or cluster
	Reachable bool     `json:"reachable"`
	Primaries []string `json:"primaries"`
	// Inspected is false if the check could not log in to every primary. The
	// fields from Version to Rules then say nothing.
	Inspected bool   `json:"inspected"`
	Version   string `json:"version"`
	Writable  bool   `json:"writable"`
	MayRenew  bool   `json:"may_renew"` // the user has all the rights that the rules need

	Sampled int64       `json:"sampled"`
	Rules   []RuleCount `json:"rules"` // of the sample, in the order of the rules
	// NothingMatches says that keys were sampled, and no rule that slides took any.
	NothingMatches bool `json:"nothing_matches"`
	// SampleFailed says that keys or their TTLs could not be read, so the counts are too low.
	SampleFailed bool `json:"sample_failed"`

	Problems []string `json:"problems"` // what would break the promise, or the proxy
	Warnings []string `json:"warnings"` // what is only worth knowing
}

// NewCheckReport returns a report of nothing, whose lists are empty but not nil.
func NewCheckReport(rules *ttipolicy.Set) CheckReport {
	return CheckReport{Primaries: []string{}, Rules: newRuleCounts(rules), Problems: []string{}, Warnings: []string{}}
}

type checker struct {
	CheckOptions
	endpoint *endpoint.Endpoint
	rules    *ttipolicy.Set
	report   CheckReport

	lacksRights map[*ttipolicy.Rule]bool // rules for which that is already a problem
}

// Check examines an upstream, and changes nothing in it. What is wrong with the
// upstream goes in the report; the only error is that of ctx.
func Check(ctx context.Context, e *endpoint.Endpoint, rules *ttipolicy.Set, o CheckOptions) (CheckReport, error) {
	c := checker{CheckOptions: o, endpoint: e, rules: rules, report: NewCheckReport(rules), lacksRights: make(map[*ttipolicy.Rule]bool)}
	c.report.Upstream, c.report.Topology = e.String(), e.Topology().String()
	if err := c.run(ctx); err != nil && ctx.Err() == nil {
		c.report.Writable, c.report.MayRenew = false, false
		c.stoppedBy(err)
	}
	return c.report, ctx.Err()
}

func (c *checker) problem(format string, args ...any) { note(&c.report.Problems, format, args...) }
func (c *checker) warning(format string, args ...any) { note(&c.report.Warnings, format, args...) }

// note adds a finding once, however many nodes give rise to it.
func note(findings *[]string, format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(*findings, text) {
		*findings = append(*findings, text)
	}
}

func (c *checker) run(ctx context.Context) error {
	shards, err := c.endpoint.Discover(ctx, c.endpoint.Credentials())
	if err != nil {
		return err
	}
	c.report.Primaries = primaries(shards)
	c.report.Writable, c.report.MayRenew = true, true
	unserved := slot.Count
	for _, shard := range shards {
		unserved -= shard.Last - shard.First + 1
	}
	if unserved > 0 {
		c.problem("no node serves %d of the Cluster's slots", unserved)
	}
	var databases []database
	for _, addr := range c.report.Primaries {
		n, err := describe(ctx, c.endpoint, addr)
		if c.report.Reachable = err == nil; err != nil {
			return err
		}
		c.report.Version = n.version
		owned := slices.DeleteFunc(slices.Clone(shards), func(s endpoint.Shard) bool { return s.Addr != addr })
		if err := c.tryHandshake(ctx, addr); err != nil {
			return err
		}
		if err := c.probe(ctx, n, owned[0].First); err != nil {
			return err
		}
		if err := c.tryRules(ctx, addr, owned); err != nil {
			return err
		}
		databases = append(databases, n.databases...)
	}
	c.report.Inspected = true
	c.sample(ctx, databases)
	return nil
}

func (c *checker) stoppedBy(err error) {
	_, wrongTopology := errors.AsType[endpoint.TopologyError](err)
	c.report.Reachable = c.report.Reachable || wrongTopology || errors.Is(err, endpoint.ErrDenied)
	bySentinel := c.endpoint.Topology() == endpoint.Sentinel && len(c.report.Primaries) == 0
	switch {
	case !strings.HasPrefix(endpoint.Refusal(err), "NOAUTH") || c.endpoint.Credentials() != (endpoint.Credentials{}) || bySentinel:
		c.problem("%v", err)
	case c.Locked:
		c.problem("Redis needs a password, and with requirepass set the proxy passes on no client's; give Redis's password as upstream-password")
	default:
		c.warning("Redis needs a password, which each client must send, so nothing was tried; to check the server and a user's rights, give upstream-user and upstream-password")
	}
}

func (c *checker) sample(ctx context.Context, databases []database) {
	s := scanner{endpoint: c.endpoint}
	for db, share := range shares(databases, c.Sample, &c.report.Sampled) {
		err := s.scan(ctx, db, share, func(conn *endpoint.Conn, names []string) error {
			matches, unreadable, err := findMatches(ctx, conn, c.rules, db.number, names)
			if err != nil {
				return err
			}
			if unreadable > 0 {
				c.report.SampleFailed = true
				c.warning("the TTL of some sampled keys could not be read")
			}
			tally(c.report.Rules, c.rules, matches)
			c.report.Sampled += int64(len(names))
			return nil
		})
		if err != nil {
			c.report.SampleFailed = true
			c.warning("database %d could not be sampled: %v", db.number, err)
		}
	}
	c.report.NothingMatches = c.report.Sampled > 0 && nothingMatches(c.report.Rules, c.rules)
	c.report.Warnings = append(c.report.Warnings, ruleWarnings(c.report.Rules, c.rules, c.report.Sampled, "sampled")...)
	for i, count := range c.report.Rules {
		if count.WithoutTTL > 0 && c.rules.Rule(i).LongestTTL() > 0 {
			c.warning("rule %q: %d of its sampled keys have no TTL; \"ttiproxy adopt\" gives them one", c.rules.Rule(i).Match, count.WithoutTTL)
		}
	}
}
