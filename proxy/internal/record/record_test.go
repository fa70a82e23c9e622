package record

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// Users' data has these names and values. The file may gain lines, never change them.
func TestVersion1StaysReadable(t *testing.T) {
	golden, err := os.ReadFile("testdata/version1.txt")
	harness.Check(t, err)
	redis := harness.Connect(t, harness.StartRedis(t).Addr)
	rule := mustRule(t, "* idle=auto slack=0 max-life=50d")
	rule.MaxLife *= 365 // so that the stored times never pass it
	for line := range strings.Lines(string(golden)) {
		var key, name, value string
		var want ttipolicy.State
		_, err := fmt.Sscanf(line, "%q %q %q %d %d", &key, &name, &value, &want.Born, &want.Window)
		harness.Check(t, err)
		if got := string(AppendName(nil, []byte(key))); got != name {
			t.Errorf("the record of %q is named %q, want %q", key, got, name)
		}
		if owner, ok := Owner([]byte(name)); !ok || string(owner) != key {
			t.Errorf("Owner(%q) = %q, %v", name, owner, ok)
		}
		if slot.Of([]byte(name)) != slot.Of([]byte(key)) {
			t.Errorf("%q is not in the slot of %q", name, key)
		}
		if got, ok := Parse([]byte(value)); !ok || got != want {
			t.Errorf("Parse(%q) = %+v, %v, want %+v", value, got, ok, want)
		}

		stored := now(redis) + 20_000
		redis.Must("SET", key, "v", "PXAT", strconv.FormatInt(stored, 10))
		redis.Must("SET", name, value, "PXAT", strconv.FormatInt(stored, 10))
		run(redis, Call{Op: Use, Rule: rule, Key: []byte(key), DB: -1, Uses: true})
		redis.Want(value, "GET", name)
		if slid := deadline(redis, key) > stored; slid != (want.Window > 0) {
			t.Errorf("%q with window %d: slid = %v", key, want.Window, slid)
		}
	}
}

func TestOtherNamesAreNoRecords(t *testing.T) {
	for _, name := range []string{"", "tti:", "tti:{", "tti:{}", "tti:session:42", "tti:{1}session:42", "tti:{session:42}"} {
		if _, ok := Owner([]byte(name)); ok {
			t.Errorf("%q is taken for a record", name)
		}
	}
}

func TestParseRejectsDamage(t *testing.T) {
	for _, value := range []string{"", "1", "1 5", "2 5 5", "1 5 5 5", "1 -5 5", "1 5 x", "1 5 99999999999999999999"} {
		if state, ok := Parse([]byte(value)); ok {
			t.Errorf("Parse(%q) = %+v", value, state)
		}
	}
}

func FuzzParseMarker(f *testing.F) {
	for _, seed := range []string{"1 1790000000000 0 0", "1 1 2 3 dump", "1 1 2", "2 1 2 3", "1 -1 2 3", "1 99999999999999999999 0 0"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		m := ParseMarker(value)
		if again := ParseMarker(fmt.Appendf(nil, "1 %d %d %d rest", m.Ended, m.Ends, m.Deadline)); again != m {
			t.Errorf("%q gives %+v, and that gives %+v", value, m, again)
		}
		if _, isRecord := Parse(value); isRecord && m != (lifetime.Marker{}) {
			t.Errorf("%q passes for a record and for a marker", value)
		}
	})
}
