package survey

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// What PTTL replies for a key without a TTL, and for one that does not exist.
const noTTL, noKey = -1, -2

// RuleCount counts the keys that one rule takes.
type RuleCount struct {
	Rule       string `json:"rule"`
	Keys       int64  `json:"keys"`
	WithoutTTL int64  `json:"without_ttl"`
	Adopted    int64  `json:"adopted,omitempty"`
}

func newRuleCounts(rules *ttipolicy.Set) []RuleCount {
	counts := make([]RuleCount, rules.Len())
	for i := range counts {
		counts[i].Rule = rules.Rule(i).String()
	}
	return counts
}

// A match is a key that matches a rule.
type match struct {
	name string
	rule int
	ttl  int64 // as PTTL says it, or 0 if it could not be read
}

// findMatches returns those of the keys that match a rule, and how many of their TTLs could not be read.
func findMatches(ctx context.Context, conn *endpoint.Conn, rules *ttipolicy.Set, db int, names []string) (matches []match, unreadable int64, err error) {
	pipe := conn.Pipeline()
	var ttls []*redis.Cmd
	for _, name := range names {
		if rule := rules.Find(db, []byte(name)); rule >= 0 {
			matches = append(matches, match{name: name, rule: rule})
			ttls = append(ttls, pipe.Do(ctx, "pttl", name))
		}
	}
	_, _ = pipe.Exec(ctx) // each command has its own error
	for i, reply := range ttls {
		if matches[i].ttl, err = reply.Int64(); concernsOneKey(err) {
			unreadable++
		} else if err != nil {
			return nil, 0, conn.Explain(err)
		}
	}
	return matches, unreadable, nil
}

func tally(counts []RuleCount, matches []match) {
	for _, key := range matches {
		counts[key.rule].Keys++
		if key.ttl == noTTL {
			counts[key.rule].WithoutTTL++
		}
	}
}
