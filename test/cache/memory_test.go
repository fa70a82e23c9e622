package cache

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const batch = 100

// forBatches pipelines one command for each of n keys, and checks each reply.
func forBatches(c *harness.Conn, n int, command func(key string) (args []string, want string)) {
	for first := 0; first < n; first += batch {
		var raw strings.Builder
		var wants []string
		for i := first; i < min(n, first+batch); i++ {
			args, want := command("s:" + strconv.Itoa(i))
			raw.WriteString(harness.Encode(args...))
			wants = append(wants, want)
		}
		c.Write(raw.String())
		c.Expect(wants...)
	}
}

func storeTokens(c *harness.Conn, n int, padding string) {
	forBatches(c, n, func(key string) ([]string, string) { return []string{"SET", key, key + padding}, "OK" })
}

func readTokens(c *harness.Conn, n int, padding string) {
	forBatches(c, n, func(key string) ([]string, string) { return []string{"GET", key}, key + padding })
}

func TestMaxmemoryBoundsCopiesAndNothingElse(t *testing.T) {
	const keys, limit = 1500, 1 << 20
	padding := strings.Repeat("x", 2000)
	for _, policy := range []string{"allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-lru", "volatile-ttl", "noeviction"} {
		t.Run(policy, func(t *testing.T) {
			_, c, direct := start(t, "--maxmemory", "1mb", "--maxmemory-policy", policy)
			storeTokens(c, keys, padding)
			for range 2 {
				readTokens(c, keys, padding)
			}
			c.Want("OK", "SET", "s:one-more", padding)
			direct.Want(strconv.Itoa(keys+1), "DBSIZE")

			used, copies := c.InfoInt("tti_cache_used_memory"), c.InfoInt("tti_cache_keys")
			// As in Redis, the limit may be passed by the entry that crosses it.
			if used > limit+2*int64(len(padding)) || copies == 0 || copies*int64(len(padding)) > used {
				t.Errorf("%d copies in %d bytes, with a limit of %d", copies, used, limit)
			}
			if evictions := c.InfoInt("tti_cache_evictions"); (evictions == 0) != (policy == "noeviction") {
				t.Errorf("%d evictions", evictions)
			}
		})
	}
}

func TestAHugeValuePassesThrough(t *testing.T) {
	s, c, direct := start(t, "--maxmemory", "1mb")
	huge := strings.Repeat("x", 2<<20)
	direct.Must("MSET", "s:huge", huge, "s:small", "v")
	s.warm(c, "GET", "s:small")
	for range 3 {
		c.Want(huge, "GET", "s:huge")
	}
	if got := fmt.Sprint(c.InfoInt("tti_cache_keys"), c.InfoInt("tti_cache_evictions")); got != "1 0" {
		t.Errorf("copies and evictions: got %s, want 1 0", got)
	}
}

func TestTheEngineIsConfiguredApartFromRedis(t *testing.T) {
	const keys = 1000
	padding := strings.Repeat("x", 2000)
	_, c, direct := start(t)
	c.Want("[maxmemory 67108864]", "TTI.CONFIG", "GET", "maxmemory")
	c.Want("[maxmemory-policy allkeys-lru]", "TTI.CONFIG", "GET", "maxmemory-policy")
	c.Want("-ERR", "TTI.CONFIG", "SET", "maxmemory-policy", "sometimes")
	storeTokens(direct, keys, padding)
	for range 2 {
		readTokens(c, keys, padding)
	}
	if used := c.InfoInt("tti_cache_used_memory"); used < 1<<20 {
		t.Fatalf("only %d bytes of copies to begin with", used)
	}

	c.Want("OK", "TTI.CONFIG", "SET", "maxmemory", "1mb")
	c.Want("[maxmemory 1048576]", "TTI.CONFIG", "GET", "maxmemory")
	c.Want("[maxmemory 0]", "CONFIG", "GET", "maxmemory")
	harness.Eventually(t, "copies shrink to the new limit", func() bool { return c.InfoInt("tti_cache_used_memory") <= 1<<20 })
	direct.Want(strconv.Itoa(keys), "DBSIZE")
}
