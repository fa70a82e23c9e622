// Package security checks from outside who gets in, over what transport, and that no
// secret gets out.
package security

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const rule = "s:* idle=1h"

// Every password, key and value that must not leak contains marker.
const (
	marker        = "hunter2"
	redisPassword = "redis-" + marker
	doorPassword  = "door-" + marker
	wrongPassword = "wrong-" + marker
)

// startProxy starts ttiproxy at its most talkative, and fails the test if its log
// ever holds a secret.
func startProxy(t *testing.T, args ...string) *harness.Proxy {
	t.Helper()
	p := harness.StartProxy(t, slices.Concat(args, []string{"--rule", rule, "--log-level", "debug"})...)
	t.Cleanup(func() { wantNoSecret(t, "the log", p.Logs()) })
	return p
}

func wantNoSecret(t *testing.T, where, text string) {
	t.Helper()
	for line := range strings.Lines(text) {
		if strings.Contains(line, marker) {
			t.Errorf("%s holds a secret: %.300s", where, line)
			return
		}
	}
}

func inModes(t *testing.T, modes []harness.Mode, test func(*testing.T, harness.Mode)) {
	t.Parallel()
	for _, mode := range modes {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			test(t, mode)
		})
	}
}

// connectAs connects and authenticates with a password, or a user and a password.
func connectAs(t *testing.T, addr string, credentials ...string) *harness.Conn {
	t.Helper()
	c := harness.Connect(t, addr)
	c.Want("OK", append([]string{"AUTH"}, credentials...)...)
	return c
}

// addUser also resets the channels, all of which Redis 6.2 grants by default.
func addUser(admin *harness.Conn, user, rights string) {
	admin.Must(append([]string{"ACL", "SETUSER", user, "reset", "resetchannels", "on", ">" + user + marker}, strings.Fields(rights)...)...)
}

// try runs one command on a new connection. A closed connection reads as an error reply.
func try(addr string, args ...string) string {
	c, err := harness.Dial(addr)
	if err != nil {
		return "-" + err.Error()
	}
	return tryOn(c, args...)
}

func tryOn(c *harness.Client, args ...string) string {
	defer c.Close()
	reply, err := c.Do(args...)
	if err != nil {
		return "-" + err.Error()
	}
	return reply.String()
}

// wantRefusal checks that the upstream is not served, and that the error or the log
// names the cause by one of the given words.
func wantRefusal(t *testing.T, p *harness.Proxy, causes ...string) {
	t.Helper()
	got := try(p.Addr, "GET", "s:"+marker)
	if !strings.HasPrefix(got, "-") {
		t.Fatalf("got %q, want an error", got)
	}
	wantNoSecret(t, "the error", got)
	harness.Eventually(t, "a message with one of: "+strings.Join(causes, ", "), func() bool {
		for _, cause := range causes {
			if strings.Contains(strings.ToLower(got+p.Logs()), strings.ToLower(cause)) {
				return true
			}
		}
		return false
	})
}

func wantService(t *testing.T, addr string) {
	t.Helper()
	harness.Eventually(t, "the upstream is served", func() bool { return try(addr, "SET", "s:"+marker, marker) == "OK" })
	c := harness.Connect(t, addr)
	for range 3 {
		c.Want(marker, "GET", "s:"+marker)
	}
	c.Want("nil", "BLPOP", "empty", "0.01") // on a connection of its own
	if ttl := c.Must("TTL", "s:"+marker).Int; ttl < 3500 {
		t.Errorf("TTL %d, want the window", ttl)
	}
}

func secretFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	harness.ReplaceFile(t, path, content)
	return path
}
