package load

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestQuantilesAreWithinOnePercentAndNeverLow(t *testing.T) {
	var h Histogram
	var all []time.Duration
	random := seeded(0)
	for range 10_000 {
		d := time.Duration(math.Exp(30 * random.Float64()))
		h.Add(d)
		all = append(all, d)
	}
	slices.Sort(all)
	for _, rank := range []int{1, 100, 1900, 5000, 9900} {
		got, want := h.Quantile((float64(rank)-0.5)/10_000), all[rank-1]
		if got < want || got > want+want/100 {
			t.Errorf("rank %d: got %v, want %v", rank, got, want)
		}
	}
	if got := h.Quantile(1); got != all[len(all)-1] {
		t.Errorf("longest: got %v, want %v", got, all[len(all)-1])
	}
}

func TestParseBenchmark(t *testing.T) {
	const header = `"test","rps","avg_latency_ms","min_latency_ms","p50_latency_ms","p95_latency_ms","p99_latency_ms","max_latency_ms"` + "\n"
	row := func(rate string) string {
		return `"GET k","` + rate + `","1.224","0.088","1.047","3.575","6.767","10.431"` + "\n"
	}

	got, err := parseBenchmark("Cluster has 3 master nodes:\n\n"+header+row("20000.00"), 10_000)
	want := Result{10_000, 10_000, 500 * time.Millisecond, 1047 * time.Microsecond, 6767 * time.Microsecond, 10_431 * time.Microsecond}
	if err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := parseBenchmark(header+row("inf"), 100); err != nil || got.Elapsed != time.Millisecond {
		t.Errorf("a run too short to time: got %+v, %v", got, err)
	}
	for _, bad := range []string{"", header, `"GET","20000.00"`, header + row("x"), header + row("0.00"), header + row("nan"), "\"test\",\"rps\"\n\"GET\",\"1\"\n"} {
		if _, err := parseBenchmark(bad, 1); err == nil {
			t.Errorf("accepted %q", bad)
		}
	}
}

func TestTraces(t *testing.T) {
	if got, err := decodeTrace([]byte{0, 0, 1, 2, 0, 0, 0, 7}); err != nil || !slices.Equal(got, Trace{258, 7}) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, bad := range [][]byte{nil, {1, 2, 3, 4, 5}} {
		if _, err := decodeTrace(bad); err == nil {
			t.Errorf("accepted %v", bad)
		}
	}
	// With room for two, first-in-first-out would evict 1 for 3, and hit once.
	for room, want := range map[int]int{1: 0, 2: 2, 3: 3} {
		if got := (Trace{1, 2, 1, 3, 1, 2}).ExactLRU(room); got != want {
			t.Errorf("room for %d: got %d hits, want %d", room, got, want)
		}
	}
}

func TestScriptsAgainstRedis(t *testing.T) {
	addr := harness.StartRedis(t).Addr
	redis := harness.Connect(t, addr)
	d := Data{Keys: 100, ValueSize: 70_000} // larger than the read buffer
	drive := func(scripts Scripts) Result {
		t.Helper()
		result, err := Traffic{Shape: Shape{Clients: 3, Pipeline: 4}, Scripts: scripts}.Drive(t.Context(), addr)
		harness.Check(t, err)
		return result
	}

	if got := drive(Each(Set(d), 0, d.Keys)); got.Commands != 100 || got.Reads != 0 {
		t.Errorf("writes: %+v", got)
	}
	redis.Want("100", "DBSIZE")
	redis.Want("70000", "STRLEN", Key(99))
	if got := drive(Each(Get(d, true), 0, d.Keys)); got.Reads != 100 || redis.Calls("getex") != 100 {
		t.Errorf("reads: %+v", got)
	}
	drive(Some(Del(), 80, d.Keys))
	redis.Want("20", "DBSIZE")
	if got := drive(Churn(6000, []int{10, 100})); got.Commands != 300+30 {
		t.Errorf("churn: %+v", got)
	}
}

func TestLoginMixHasItsSharesAndReadsOnlyLiveTokens(t *testing.T) {
	const clients, each = 2, 20_000
	d := Data{Keys: 10}
	live := map[int]bool{}
	for id := range d.Keys {
		live[id] = true
	}
	shares := map[string]float64{}
	for client := range clients {
		script := Logins(d, false)(client, clients)
		for range each {
			c, id := script()
			if id%clients != client || c.name != "SET" && !live[id] {
				t.Fatalf("client %d sent %s for token %d", client, c.name, id)
			}
			live[id] = c.name != "DEL"
			shares[c.name] += 100.0 / clients / each
		}
	}
	for name, want := range map[string]float64{"GET": 90, "SET": 7.5, "DEL": 2.5} {
		if math.Abs(shares[name]-want) > 0.5 {
			t.Errorf("%s is %.1f%%, want %v%%", name, shares[name], want)
		}
	}
}

func TestAWrongReplyFailsTheRun(t *testing.T) {
	addr := harness.StartRedis(t).Addr
	redis := harness.Connect(t, addr)
	redis.Must("SET", Key(1), "vvx")
	redis.Must("SADD", Key(2), "member")
	for id, want := range []string{"missed a key", "a value that was not written", "WRONGTYPE"} {
		_, err := Traffic{Shape: Bulk, Scripts: Each(Get(Data{ValueSize: 3}, false), id, id+1)}.Drive(t.Context(), addr)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	_, err := Benchmark{Shape: Bulk, Addr: addr, Keys: 3}.Run(t.Context(), 1000, 0)
	if err == nil || !strings.Contains(err.Error(), "WRONGTYPE") {
		t.Errorf("redis-benchmark: got %v", err)
	}
}
