package stores

import (
	"net/http"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

const lockExpire = 5 * time.Second

// abandonedLock is the lock of a PHP worker that died, and a browser whose every
// request contends for it.
type abandonedLock struct {
	key      string
	deadline int64 // Unix ms, as the worker left it
	redis    *harness.Conn
	proxy    *harness.Conn
	visitor  *browser.Browser
}

func abandonLock(t *testing.T, backend harness.Backend, rules []string, expire time.Duration) abandonedLock {
	stack := backend.Start(t, rules...)
	locking := phpSite(
		"redis.session.locking_enabled=1", "redis.session.lock_expire="+seconds(expire), "redis.session.lock_retries=1",
	)
	l := abandonedLock{redis: harness.Connect(t, stack.Nodes[0].Addr), proxy: harness.Connect(t, stack.Addr)}
	l.visitor = browser.Open(t, locking.start(t, stack.Addr, time.Hour))
	survivor := locking.start(t, stack.Addr, time.Hour)
	browser.Open(t, survivor)

	l.visitor.LogIn()
	l.redis.Want("[]", "KEYS", "PHPREDIS_SESSION:*_LOCK") // a finished request unlocks
	if _, _, err := l.visitor.Request(http.MethodGet, "/crash"); err == nil {
		t.Fatal("the worker outlived its crash")
	}
	locks := l.redis.Must("KEYS", "PHPREDIS_SESSION:*_LOCK").Strings()
	if len(locks) != 1 {
		t.Fatalf("the crash left %d locks, want 1", len(locks))
	}
	l.key = locks[0]
	l.deadline = l.redis.Deadline(l.key)
	l.visitor.MoveTo(survivor)
	return l
}

// contend makes a request and returns the lock's deadline after it, or -2 if it is gone.
func (l abandonedLock) contend(t *testing.T) int64 {
	_, _, err := l.visitor.Request(http.MethodGet, "/")
	harness.Check(t, err)
	return l.redis.Deadline(l.key)
}

func TestPHPLockExpiresOnTime(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, backend harness.Backend) {
		lock := abandonLock(t, backend, harness.Rules(php.rule("1h")), lockExpire)
		if left := time.Until(time.UnixMilli(lock.deadline)); left > lockExpire {
			t.Fatalf("the lock has %v to live, PHP asked for %v", left, lockExpire)
		}
		harness.Eventually(t, "the lock to expire", func() bool {
			deadline := lock.contend(t)
			if deadline != lock.deadline && deadline != -2 {
				t.Fatalf("contention moved the lock's deadline from %d to %d", lock.deadline, deadline)
			}
			return deadline == -2
		})
		if !lock.visitor.LoggedIn() {
			t.Fatal("the login went with the lock")
		}
	})
}

// A refused SET NX renews nothing under any rule, but a read of the lock would.
func TestPHPLockNeedsItsExemption(t *testing.T) {
	t.Parallel()
	for rule, wantSlide := range map[string]bool{"PHPREDIS_SESSION:* idle=1h": true, php.rule("1h"): false} {
		lock := abandonLock(t, harness.BackendProxy, harness.Rules(rule), time.Minute)
		lock.proxy.Must("GET", lock.key)
		if deadline := lock.contend(t); (deadline != lock.deadline) != wantSlide {
			t.Errorf("under %q the lock's deadline went from %d to %d", rule, lock.deadline, deadline)
		}
	}
}
