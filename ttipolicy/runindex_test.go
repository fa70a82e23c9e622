package ttipolicy

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func wantHiddenAsByEveryPair(t *testing.T, rules []Rule) {
	t.Helper()
	set := NewSet(rules...)
	for i := range rules {
		want := slices.IndexFunc(rules[:i], func(earlier Rule) bool { return earlier.takesAll(&rules[i]) })
		if got := set.HiddenBy(i); got != want {
			t.Fatalf("rule %d: got %d, want %d of %v", i, got, want, rules)
		}
	}
}

func TestHiddenByAgreesWithComparingEveryPair(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 3000 {
		wantHiddenAsByEveryPair(t, randomRules(random))
	}
}

func FuzzHiddenBy(f *testing.F) {
	f.Add(`*:a:* b*:a:[c]\* *b?\ s:*_LOCK s:* s:x`)
	f.Fuzz(func(t *testing.T, patterns string) {
		var rules []Rule
		for pattern := range strings.FieldsSeq(patterns) {
			rules = append(rules, Rule{Match: pattern})
		}
		wantHiddenAsByEveryPair(t, rules)
	})
}

func TestHiddenByComparesFewPairs(t *testing.T) {
	const n = 10000
	for _, pattern := range []string{
		"tenant%d:session:*", "*:tenant%d:session:*", "session:*:tenant%d", "*:session:*:t%d:*", "*t%d:*:a-long-common-part", "[ab]?:%05d*",
	} {
		rules := make([]Rule, n+1)
		for i := range n {
			rules[i].Match = fmt.Sprintf(pattern, i)
		}
		rules[n].Match = strings.Replace(rules[n/2].Match, "*", "x*y", 1)
		set, pairs := NewSet(rules...), 0
		for i := range rules {
			set.byRun.first(rules[i].Match, i, func(int) bool { pairs++; return false })
		}
		if by := set.HiddenBy(n); pairs > 5*n || by != n/2 {
			t.Errorf("%s: %d pairs are compared, and the last rule is hidden by %d", pattern, pairs, by)
		}
	}
}
