package stores

import (
	"net/http"
	"os/exec"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

const lockExpire = 5 * time.Second

func phpRules(idle string) []string {
	return harness.Rules("PHPREDIS_SESSION:*_LOCK idle=off", "PHPREDIS_SESSION:* idle="+idle)
}

func startPHP(t *testing.T, redisAddr string, settings ...string) string {
	args := []string{"-d", "session.save_handler=redis", "-d", `session.save_path="tcp://` + redisAddr + `"`}
	for _, setting := range settings {
		args = append(args, "-d", setting)
	}
	return startSite(t, func(addr string) *exec.Cmd {
		return exec.Command("php", append(args, "-S", addr, "testdata/site.php")...)
	})
}

func TestPHP(t *testing.T) {
	t.Parallel()
	testRecipe(t, func(t *testing.T, redisAddr string) string {
		return startPHP(t, redisAddr, "session.gc_maxlifetime="+seconds(window))
	}, phpRules)
}

// abandonedLock is the lock of a PHP worker that died, and a browser whose every
// request contends for it.
type abandonedLock struct {
	key      string
	deadline int64 // Unix ms, as the worker left it
	redis    *harness.Conn
	visitor  *browser.Browser
}

func abandonLock(t *testing.T, backend harness.Backend, rules []string) abandonedLock {
	stack := backend.Start(t, rules...)
	locking := []string{
		"redis.session.locking_enabled=1", "redis.session.lock_expire=" + seconds(lockExpire),
		"redis.session.lock_retries=1", "session.gc_maxlifetime=3600",
	}
	l := abandonedLock{redis: harness.Connect(t, stack.Nodes[0].Addr)}
	l.visitor = browser.Open(t, startPHP(t, stack.Addr, locking...))
	survivor := startPHP(t, stack.Addr, locking...)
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
	l.deadline = l.redis.Must("PEXPIRETIME", l.key).Int
	l.visitor.MoveTo(survivor)
	return l
}

// contend makes a request and returns the lock's deadline after it, or -2 if it is gone.
func (l abandonedLock) contend(t *testing.T) int64 {
	_, _, err := l.visitor.Request(http.MethodGet, "/")
	harness.Check(t, err)
	return l.redis.Must("PEXPIRETIME", l.key).Int
}

func TestPHPLockExpiresOnTime(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, backend harness.Backend) {
		lock := abandonLock(t, backend, phpRules("1h"))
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

func TestPHPLockNeedsItsExclusion(t *testing.T) {
	t.Parallel()
	lock := abandonLock(t, harness.BackendProxy, harness.Rules("PHPREDIS_SESSION:* idle=1h"))
	if deadline := lock.contend(t); deadline <= lock.deadline {
		t.Fatalf("the deadline went from %d to %d; docs/recipes.md warns that it slides", lock.deadline, deadline)
	}
}
