package ttipolicy

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func randomRules(random *rand.Rand) []Rule {
	rules := make([]Rule, 1+random.IntN(12))
	for i := range rules {
		rules[i].Match = randomJoin(random, 4, "a", "a", "b", "ab", "*", "*", "?", "[ab]", "[^a]", `\*`, `\a`, `\`)
		rules[i].DB = []int{AnyDB, AnyDB, 0, 1}[random.IntN(4)]
	}
	return rules
}

func (r *Rule) takes(db int, key string) bool {
	return (r.DB == AnyDB || r.DB == db) && Match([]byte(r.Match), []byte(key))
}

func TestSetAgreesWithALinearScan(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	keys := append(allStrings(`ab*\`, 4), "")
	hidden := 0
	for range 200 {
		rules := randomRules(random)
		set := NewSet(rules...)
		hiddenBy := make([]int, set.Len())
		for i := range hiddenBy {
			if hiddenBy[i] = set.HiddenBy(i); hiddenBy[i] >= 0 {
				hidden++
			}
		}
		for db := range 2 {
			for _, key := range keys {
				want := slices.IndexFunc(rules, func(r Rule) bool { return r.takes(db, key) })
				if got := set.Find(db, []byte(key)); got != want {
					t.Fatalf("%q in database %d: got rule %d, want %d of %v", key, db, got, want, rules)
				}
				for i, by := range hiddenBy {
					if by >= 0 && rules[i].takes(db, key) && !rules[by].takes(db, key) {
						t.Fatalf("%q is said to hide %q, but leaves it %q", rules[by].Match, rules[i].Match, key)
					}
				}
			}
		}
	}
	if hidden == 0 {
		t.Error("no rule was hidden, so HiddenBy went untested")
	}
}

func TestHiddenBy(t *testing.T) {
	for pair, hidden := range map[[2]string]bool{
		{"session:*", "session:*_LOCK"}: true,
		{"session:*_LOCK", "session:*"}: false,
		{"s:[a-f]?", "s:c[0-9]"}:        true,
		{"s:?", "s:*"}:                  false,
		{"*", "s:* db=1"}:               true,
		{"s:* db=1", "s:* db=1"}:        true,
		{"* db=1", "s:*"}:               false,
	} {
		set := NewSet(mustParse(t, pair[0]+" idle=1m"), mustParse(t, pair[1]+" idle=1m"))
		if got := set.HiddenBy(1) == 0; got != hidden {
			t.Errorf("%q: got %v", pair, got)
		}
	}
}

func tenantRules(n int) *Set {
	rules := make([]Rule, n)
	for i := range rules {
		rules[i] = Rule{Match: fmt.Sprintf("tenant%d:session:*", n-1-i), DB: AnyDB}
	}
	return NewSet(rules...)
}

func TestFindDoesNotAllocate(t *testing.T) {
	set, key := tenantRules(1000), []byte("tenant0:session:abcdef")
	if allocs := testing.AllocsPerRun(100, func() { set.Find(0, key) }); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func BenchmarkFind(b *testing.B) {
	for _, n := range []int{1, 1000} {
		set, key := tenantRules(n), []byte("tenant0:session:abcdef")
		b.Run(fmt.Sprint(n, " rules"), func(b *testing.B) {
			for b.Loop() {
				set.Find(0, key)
			}
		})
	}
}

func TestStrands(t *testing.T) {
	parse := func(texts string) *Set {
		var rules []Rule
		for text := range strings.SplitSeq(texts, "; ") {
			rule, err := ParseRule(text)
			if err != nil {
				t.Fatal(err)
			}
			rules = append(rules, rule)
		}
		return NewSet(rules...)
	}
	for _, c := range []struct {
		old, next string
		strands   bool
	}{
		{"s:* idle=1m", "s:* idle=auto", true},
		{"s:* idle=1m max-life=1h", "s:* idle=auto max-life=1h", true},
		{"s:* idle=1m", "*:x idle=auto; s:* idle=1m", true},
		{"s:* idle=1m; * idle=auto", "* idle=auto", true},
		{"s:* idle=1m db=1", "s:* idle=auto", true},
		{"s:* idle=1m db=1", "s:* idle=auto db=2", false},
		{"s:* idle=1m", "s:* idle=1m; * idle=auto", false},
		{"s:* idle=1m", "s:* idle=off; * idle=auto", false},
		{"s:* idle=1m", "t:* idle=auto", false},
		{"s:* idle=auto; * idle=1m", "s:* idle=auto slack=0; * idle=2m", false},
		{"s:* idle=auto", "s:* idle=1m", false},
		{"s:* idle=off", "s:* idle=auto", false},
	} {
		if fixed, _ := parse(c.next).Strands(parse(c.old)); (fixed != nil) != c.strands {
			t.Errorf("from %q to %q: got %v, want %v", c.old, c.next, fixed, c.strands)
		}
	}
}
