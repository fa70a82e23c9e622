package stores

import (
	"fmt"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

// window is both the TTL that the applications state and the rules' idle time.
const window = 3 * time.Second

// startSite runs the server that command gives for a free address, and returns it.
func startSite(t *testing.T, command func(addr string) *exec.Cmd) string {
	t.Helper()
	port, err := harness.FreePort()
	harness.Check(t, err)
	addr := fmt.Sprintf("127.0.0.1:%d", port)
	server, err := harness.Launch(command(addr))
	if err != nil {
		t.Fatalf("%v; make test-deploy installs what is needed", err)
	}
	t.Cleanup(func() {
		server.Kill()
		if logs := server.Logs(); t.Failed() {
			t.Logf("end of the site's log:\n%s", logs[max(0, len(logs)-2000):])
		}
	})
	// Django's start-up alone can outlast one wait on a busy machine.
	for range 4 {
		if harness.Poll(func() bool { return server.Exited() || browser.Listening(addr) }) {
			break
		}
	}
	return addr
}

// testRecipe runs one application, unchanged, against plain Redis and against the
// proxy with the flags that rules gives.
func testRecipe(t *testing.T, start func(t *testing.T, redisAddr string) string, rules func(idle string) []string) {
	t.Run("plain Redis logs an active user out", func(t *testing.T) {
		t.Parallel()
		if browser.Open(t, start(t, harness.StartRedis(t).Addr)).SurvivesActivity(window) {
			t.Fatal("the login slid without the proxy")
		}
	})
	for _, c := range []struct {
		backend harness.Backend
		idle    string
	}{
		{harness.BackendProxy, window.String()},
		{harness.BackendProxy, "auto"},
		{harness.BackendCache, window.String()},
		{harness.BackendStandalone, window.String()},
	} {
		t.Run(fmt.Sprintf("%s idle=%s", c.backend, c.idle), func(t *testing.T) {
			t.Parallel()
			b := browser.Open(t, start(t, c.backend.Start(t, rules(c.idle)...).Addr))
			b.WantSliding(window)
			b.LogIn()
			b.LogOut()
		})
	}
}

func seconds(d time.Duration) string { return strconv.Itoa(int(d / time.Second)) }
