package clients

import (
	"context"
	"os/exec"
	"reflect"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Each client stores a login for this long, and must find it renewed to the window.
const statedTTL = 10 * time.Minute

func TestClients(t *testing.T) {
	harness.ForEach(t, harness.Backends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, harness.Rules("session:* idle=1h", "limited:* idle=1h max-life=1d")...)
		for _, prefix := range []string{"session:", "limited:"} {
			t.Run("go-redis/"+prefix, func(t *testing.T) { testGoRedis(t, stack, prefix+"go") })
			t.Run("rueidis/"+prefix, func(t *testing.T) { testRueidis(t, stack, prefix+"rueidis") })
			t.Run("redis-py/"+prefix, func(t *testing.T) { testRedisPy(t, stack, prefix+"py") })
		}
	})
}

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*harness.Patience)
	t.Cleanup(cancel)
	return ctx
}

// is returns a check of a library call's result, as in is(t, "v")(get()).
func is[T any](t *testing.T, want T) func(T, error) {
	return func(got T, err error) {
		t.Helper()
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v (%v), want %v", got, err, want)
		}
	}
}

// wantRenewed does not wait, since a renewal goes ahead of its read. After a read inside
// MULTI, the caller must first have had the reply to that connection's next command.
func wantRenewed(t *testing.T, stack *harness.Stack, key string) {
	t.Helper()
	if ttl := harness.Connect(t, stack.Addr).Must("PTTL", key).Int; ttl <= statedTTL.Milliseconds() {
		t.Fatalf("%s has %d ms left after a read, want the window", key, ttl)
	}
}

func testRedisPy(t *testing.T, stack *harness.Stack, key string) {
	// Debian's own interpreter is the one that sees python3-redis.
	python := exec.CommandContext(patiently(t), "/usr/bin/python3", "testdata/login.py", stack.Addr, key, string(stack.Backend.Mode()))
	if out, err := python.CombinedOutput(); err != nil {
		t.Fatalf("%v (this test needs: apt-get install python3-redis)\n%s", err, out)
	}
	wantRenewed(t, stack, key)
}
