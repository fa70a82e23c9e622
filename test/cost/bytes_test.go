package cost

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestBytesPerReadUnderAuto(t *testing.T) {
	const keys, times = 200, 4
	ways := map[string]func([]*harness.Conn){
		"pipelined": func(proxies []*harness.Conn) { readTogether(proxies, keys, times) },
		"lone": func(proxies []*harness.Conn) {
			for _, c := range proxies {
				for i := range keys * times {
					c.Want(value, "GET", key(i/times))
				}
			}
		},
	}
	forEach(t, ways, func(t *testing.T, b harness.Backend, read func([]*harness.Conn)) {
		f := startFleet(t, b, 3, auto+longSlack)
		f.fill(keys)
		readers := f.proxies[1:] // the writer has no renewal to send
		if got := f.received(func() { read(readers) }) / float64(len(readers)*keys*times); got > 80 {
			t.Errorf("%.0f bytes per read, want at most 80", got)
		}
	})
}

func TestBytesOfALoneSetUnderMaxLife(t *testing.T) {
	const sets = 100
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		f := startFleet(t, b, 1, maxLife)
		f.proxies[0].Want("OK", save(sets, value)...) // brings Redis the script
		for _, keys := range []string{"new", "existing"} {
			if got := f.received(func() { f.fill(sets) }) / sets; got > 400 {
				t.Errorf("%.0f bytes per SET of %s keys, want at most 400", got, keys)
			}
		}
	})
}

func TestBytesOfALongTransactionUnderAuto(t *testing.T) {
	// A shorter transaction is the harder case: the script's text weighs more in it.
	const sets = 1000
	t.Parallel()
	var transaction strings.Builder
	transaction.WriteString(harness.Encode("MULTI"))
	for id := range sets {
		transaction.WriteString(harness.Encode(save(id, strings.Repeat("v", 120))...))
	}
	transaction.WriteString(harness.Encode("EXEC"))

	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		f := startFleet(t, b, 1, auto)
		c := f.proxies[0]
		received := f.received(func() {
			c.Write(transaction.String())
			c.Expect("OK")
			c.Expect(slices.Repeat([]string{"QUEUED"}, sets)...)
			c.Expect(fmt.Sprint(slices.Repeat([]string{"OK"}, sets)))
		})
		if got := received / float64(transaction.Len()); got > 8 {
			t.Errorf("Redis received %.1f times what the client sent, want at most 8", got)
		}
	})
}

func TestASaveOfAKnownKeyUnderATombstoneRunsNoScript(t *testing.T) {
	const sets = 100
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		f := startFleet(t, b, 1, fixed+longSlack+" tombstone=5m")
		f.fill(sets)
		if got := f.received(func() { f.fill(sets) }) / sets; got > 120 {
			t.Errorf("%.0f bytes per SET, want at most 120", got)
		}
	})
}
