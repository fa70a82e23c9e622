package cost

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	window = 30 * time.Minute

	fixed   = "session:* idle=30m"
	auto    = "session:* idle=auto"
	maxLife = "session:* idle=30m max-life=12h"

	// longSlack outlasts any test, so that no second renewal can fall due.
	longSlack = " slack=20m"
)

var (
	kindsOfRule = map[string]string{"fixed": fixed, "auto": auto, "max-life": maxLife}
	value       = strings.Repeat("v", 32)
)

func key(id int) string { return "session:" + strconv.Itoa(10_000+id) }

func save(id int, value string) []string { return []string{"SET", key(id), value, "EX", "1800"} }

// forEach runs test in proxy and cache mode, once for each named case.
func forEach[Case any](t *testing.T, cases map[string]Case, test func(*testing.T, harness.Backend, Case)) {
	t.Parallel()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) { test(t, b, c) })
		})
	}
}

// fleet is proxies on one Redis.
type fleet struct {
	proxies []*harness.Conn
	redis   *harness.Conn
}

func startFleet(t *testing.T, b harness.Backend, size int, rule string) fleet {
	t.Helper()
	stack := b.Start(t, harness.Rules(rule)...)
	f := fleet{[]*harness.Conn{harness.Connect(t, stack.Addr)}, stack.Direct(t, "")}
	for len(f.proxies) < size {
		f.proxies = append(f.proxies, harness.Connect(t, stack.StartSidecar(t).Addr))
	}
	return f
}

// fill writes so many keys through the first proxy.
func (f fleet) fill(keys int) {
	for id := range keys {
		f.proxies[0].Want("OK", save(id, value)...)
	}
}

// writes returns how many changes Redis made during work, which is what it replicates.
func (f fleet) writes(work func()) int64 { return f.growth("rdb_changes_since_last_save", work) }

// received returns how many bytes Redis read during work, less an allowance for the
// probes that a proxy sends whatever its load.
func (f fleet) received(work func()) float64 {
	const probeBytesPerSecond = 200 // twice what cache mode sends
	start := time.Now()
	bytes := f.growth("total_net_input_bytes", work)
	return float64(bytes) - probeBytesPerSecond*float64(len(f.proxies))*time.Since(start).Seconds()
}

func (f fleet) growth(field string, work func()) int64 {
	before := f.redis.InfoInt(field)
	work()
	return f.redis.InfoInt(field) - before
}

// readTogether sends each proxy one pipeline that reads every key so many times. It
// takes no reply before all are sent, so that the proxies race.
func readTogether(proxies []*harness.Conn, keys, times int) {
	var pipeline strings.Builder
	for id := range keys {
		pipeline.WriteString(strings.Repeat(harness.Encode("GET", key(id)), times))
	}
	for _, c := range proxies {
		c.Write(pipeline.String())
	}
	for _, c := range proxies {
		for range keys * times {
			c.Expect(value)
		}
	}
}
