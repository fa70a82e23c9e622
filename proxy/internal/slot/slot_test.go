package slot

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestOfAgreesWithRedis(t *testing.T) {
	keys := []string{"", "123456789", "{}", "{}{a}", "{a}{b}", "{{a}}", "}a{", "a{b", "}{a}"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		key := make([]byte, random.IntN(12))
		for i := range key {
			key[i] = []byte{'{', '}', byte(random.Uint32()), byte(random.Uint32())}[random.IntN(4)]
		}
		keys = append(keys, string(key))
	}
	conn := harness.Connect(t, harness.StartRedis(t, "--cluster-enabled", "yes").Addr)
	for _, key := range keys {
		conn.Send("CLUSTER", "KEYSLOT", key)
	}
	for _, key := range keys {
		if got, want := Of([]byte(key)), conn.Read(); strconv.Itoa(got) != want.String() {
			t.Errorf("%q: got %d, want %v", key, got, want)
		}
	}
}

// Tags are in the names of stored records, so which one a slot gets may never change.
func TestEachSlotHasItsSmallestTag(t *testing.T) {
	seen := make(map[int]bool)
	for n := 1; len(seen) < Count; n++ {
		tag := strconv.Itoa(n)
		if s := Of([]byte(tag)); !seen[s] {
			seen[s] = true
			if got := string(AppendTag([]byte("{"), s)); got != "{"+tag {
				t.Fatalf("slot %d: got %q, want the tag %s", s, got, tag)
			}
		}
	}
}
