package ttipolicy

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// allStrings returns every string of 1 to length bytes of the alphabet.
func allStrings(alphabet string, length int) []string {
	all := []string{""}
	for i := 0; len(all[i]) < length; i++ {
		for _, c := range []byte(alphabet) {
			all = append(all, all[i]+string([]byte{c}))
		}
	}
	return all[1:]
}

// randomJoin returns from 1 to most of the pieces, joined.
func randomJoin(random *rand.Rand, most int, pieces ...string) (text string) {
	for range 1 + random.IntN(most) {
		text += pieces[random.IntN(len(pieces))]
	}
	return text
}

func TestMatchAgreesWithKeys(t *testing.T) {
	conn := harness.Connect(t, harness.StartRedis(t).Addr)
	keys := slices.Concat(allStrings("abc", 3), allStrings("aA*?[]^-\\\x00\xff", 2), []string{"ababcabc"})
	slices.Sort(keys)
	keys = slices.Compact(keys)
	for _, key := range keys {
		conn.Must("SET", key, "")
	}
	patterns := append(allStrings(`a*?[]^-\`, 3), "[a-c]", "[c-a]", "[^a-b]*", "[a-]", "[a-]]", `[\]]`, `[\a-c]`, "*ab*abc", "\xff*", "[\x00\xff]")
	random := rand.New(rand.NewPCG(1, 2))
	for range 1500 {
		patterns = append(patterns, randomJoin(random, 7, "a", "b", "c", "*", "*", "?", "[", "[", "]", "]", "^", "-", `\`))
	}
	for _, pattern := range patterns {
		got := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !Match([]byte(pattern), []byte(key)) })
		if want := slices.Sorted(slices.Values(conn.Must("KEYS", pattern).Strings())); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, Redis %q", pattern, got, want)
		}
	}
}

// A matcher that retried every star would need some 10^100 steps here.
func TestManyStarsEnd(t *testing.T) {
	pattern, name := strings.Repeat("a*", 100)+"b", strings.Repeat("a", 1000)
	if Match([]byte(pattern), []byte(name)) || !Match([]byte(pattern), []byte(name+"b")) {
		t.Error("the wrong name matches")
	}
}

func BenchmarkMatchManyStars(b *testing.B) {
	for _, size := range []int{100, 1000, 10_000} {
		pattern, name := []byte(strings.Repeat("a*", 40)+"aaaaaaaaab"), []byte(strings.Repeat("a", size))
		b.Run(fmt.Sprint(size, " bytes"), func(b *testing.B) {
			for b.Loop() {
				Match(pattern, name)
			}
		})
	}
}

// Patterns this short that share a name share one of at most six letters.
func TestOverlapAgreesWithMatch(t *testing.T) {
	names := []string{""}
	for i := 0; len(names[i]) < 6; i++ {
		names = append(names, names[i]+"a", names[i]+"b")
	}
	rng, elements := rand.New(rand.NewPCG(1, 2)), []string{"a", "b", "*", "?", "[^a]", `\a`}
	pattern := func() (p []byte) {
		for range rng.IntN(4) {
			p = append(p, elements[rng.IntN(len(elements))]...)
		}
		return p
	}
	for range 3000 {
		a, b := pattern(), pattern()
		want := slices.ContainsFunc(names, func(name string) bool { return Match(a, []byte(name)) && Match(b, []byte(name)) })
		if got := startsAlike(string(a), string(b)) && overlap(a, b); got != want {
			t.Fatalf("%q and %q: got %v, want %v", a, b, got, want)
		}
	}
}
