package survey

import (
	"context"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// RuleCount counts the keys that one rule takes.
type RuleCount struct {
	Rule       string `json:"rule"`
	Keys       int64  `json:"keys"`
	WithoutTTL int64  `json:"without_ttl"`
	LongerTTL  int64  `json:"longer_ttl"` // with a TTL that their next use will shorten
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

func tally(counts []RuleCount, rules *ttipolicy.Set, matches []match) {
	for _, key := range matches {
		count := &counts[key.rule]
		count.Keys++
		if key.ttl == resp.NoTTL {
			count.WithoutTTL++
		} else if longest := rules.Rule(key.rule).LongestTTL(); longest > 0 && key.ttl > longest {
			count.LongerTTL++
		}
	}
}

// ruleWarnings tells of rules that will do less or more than is likely meant, going by the
// counts of so many keys, which were "sampled" or "scanned".
func ruleWarnings(counts []RuleCount, rules *ttipolicy.Set, keys int64, how string) (warnings []string) {
	for i, count := range counts {
		rule := rules.Rule(i)
		warn := func(when bool, format string, args ...any) {
			if when {
				warnings = append(warnings, fmt.Sprintf("rule %q", rule.Match)+fmt.Sprintf(format, args...))
			}
		}
		warn(keys > 0 && count.Keys == 0 && rule.Mode != ttipolicy.Off,
			` matches none of the %d %s keys; "ttiproxy discover" shows their patterns`, keys, how)
		warn(count.WithoutTTL > 0 && rule.Mode == ttipolicy.Auto && rule.MaxLife == 0,
			": %d of its %s keys have no TTL, and idle=auto gives them none", count.WithoutTTL, how)
		limit, remedy := "idle="+ttipolicy.FormatDuration(rule.Idle), "idle=auto keeps the TTL that the application sets"
		if rule.MaxLife > 0 && (rule.Mode == ttipolicy.Auto || rule.MaxLife <= rule.Idle) {
			limit, remedy = "max-life="+ttipolicy.FormatDuration(rule.MaxLife), "raise max-life to keep them"
		}
		warn(count.LongerTTL > 0, `: %d of its %s keys have a TTL longer than %s, which will be shortened at their next use `+
			`and would end a "remember me" login early; %s`, count.LongerTTL, how, limit, remedy)
	}
	return warnings
}

// nothingMatches reports whether there are rules that slide, and none of them took a key.
func nothingMatches(counts []RuleCount, rules *ttipolicy.Set) (nothing bool) {
	for i, count := range counts {
		if rules.Rule(i).Mode != ttipolicy.Off {
			if count.Keys > 0 {
				return false
			}
			nothing = true
		}
	}
	return nothing
}
