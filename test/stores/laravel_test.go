package stores

import (
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Laravel's throttles and locks have the prefix of its logins.
func TestLaravelThrottleAndLockKeepTheirTTLs(t *testing.T) {
	t.Parallel()
	f := laravel.behindProxies(t, laravel.rule("30m"), longTTL)
	b := f.visitor()
	b.LogIn()
	get := func(path string) string {
		status, page, err := b.Request(http.MethodGet, path)
		harness.Check(t, err)
		if status != http.StatusOK {
			t.Fatalf("GET %s: status %d: %.500s", path, status, page)
		}
		return page
	}
	wantShort := func(what string, ms int64) {
		if left := time.Duration(ms) * time.Millisecond; left <= 0 || left > time.Minute {
			t.Errorf("%s has %v to live, Laravel asked for a minute at most", what, left)
		}
	}

	for range 4 { // each takes the lock that the one before released
		ms, err := strconv.ParseInt(get("/locked"), 10, 64)
		harness.Check(t, err)
		wantShort("the lock", ms)
		get("/throttled")
	}
	f.redis.Must("SELECT", "1")
	throttles := f.redis.Must("KEYS", "laravel_*").Strings()
	if len(throttles) != 2 {
		t.Fatalf("the cache holds %q, want a throttle's counter and timer", throttles)
	}
	for _, key := range throttles {
		wantShort(key, f.redis.Must("PTTL", key).Int)
	}
}
