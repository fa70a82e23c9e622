//go:build linux && netns

package security

import (
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// outsiderIP, from a range reserved for documentation, exists only in the test's namespace.
const outsiderIP = "192.0.2.1"

// rerunInNamespace runs the calling test again in a new network namespace, whose only
// interface is a loopback that also has outsiderIP.
func rerunInNamespace(t *testing.T) {
	binary, err := harness.Binary()
	harness.Check(t, err)
	const script = `ip link set lo up && ip address add "$1"/32 dev lo && exec "$2" -test.run "^$3\$"`
	cmd := exec.Command("unshare", "--map-root-user", "--net", "sh", "-c", script, "sh", outsiderIP, os.Args[0], t.Name())
	cmd.Env = append(os.Environ(), "TTIBIN="+binary, "IN_TEST_NAMESPACE=1")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("in a network namespace (this needs unshare, iproute2 and user namespaces): %v\n%s", err, out)
	}
}

// outsiderGets returns the answer to GET from a client that is not on loopback.
func outsiderGets(t *testing.T, p *harness.Proxy, credentials ...string) string {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(outsiderIP)}}
	socket, err := dialer.Dial("tcp", p.Addr)
	harness.Check(t, err)
	c := harness.NewClient(socket)
	if len(credentials) > 0 {
		if reply, err := c.Do(append([]string{"AUTH"}, credentials...)...); err != nil || reply.IsError() {
			c.Close()
			return reply.String()
		}
	}
	return tryOn(c, "GET", "s:k")
}

func TestProtectedMode(t *testing.T) {
	if os.Getenv("IN_TEST_NAMESPACE") == "" {
		rerunInNamespace(t)
		return
	}
	open, locked := harness.StartRedis(t), harness.StartRedis(t, "--requirepass", redisPassword)
	harness.Connect(t, open.Addr).Must("SET", "s:k", "v")
	admin := connectAs(t, locked.Addr, redisPassword)
	admin.Must("SET", "s:k", "v")
	held := "redis://:" + redisPassword + "@" + locked.Addr

	for name, tc := range map[string]struct{ args, credentials, want string }{
		"standalone":                        {"", "", "-DENIED"},
		"a Redis that trusts loopback":      {"--upstream " + open.Addr, "", "-DENIED"},
		"the same, in cache mode":           {"--mode cache --upstream " + open.Addr, "", "-DENIED"},
		"the same, which takes any AUTH":    {"--upstream " + open.Addr, "default anything", "-DENIED"},
		"switched off":                      {"--protected-mode no --upstream " + open.Addr, "", "v"},
		"held credentials":                  {"--upstream " + held, "", "-DENIED"},
		"held credentials and any AUTH":     {"--upstream " + held, "default anything", "-DENIED"},
		"our password, not given":           {"--requirepass door --upstream " + held, "", "-NOAUTH"},
		"our password":                      {"--requirepass door --upstream " + held, "door", "v"},
		"Redis's password, not given":       {"--upstream " + locked.Addr, "", "-NOAUTH"},
		"Redis's password":                  {"--upstream " + locked.Addr, redisPassword, "v"},
		"Redis's password, but a wrong one": {"--upstream " + locked.Addr, wrongPassword, "-WRONGPASS"},
	} {
		p := startProxy(t, strings.Fields(tc.args)...)
		// Before and after an insider has opened the shared connections.
		for range 2 {
			if got := outsiderGets(t, p, strings.Fields(tc.credentials)...); !strings.HasPrefix(got, tc.want) {
				t.Errorf("%s: got %.80q, want %q", name, got, tc.want)
			}
			if got := try(p.Addr, "GET", "s:k"); strings.HasPrefix(got, "-DENIED") {
				t.Errorf("%s: a loopback client got %.80q", name, got)
			}
		}
	}

	p := startProxy(t, "--upstream", locked.Addr)
	if got := outsiderGets(t, p, redisPassword); got != "v" {
		t.Fatalf("with Redis's password: got %q", got)
	}
	admin.Must("CONFIG", "SET", "requirepass", "")
	for _, credentials := range [][]string{nil, {"default", "anything"}} {
		if got := outsiderGets(t, p, credentials...); !strings.HasPrefix(got, "-") {
			t.Errorf("after Redis lost its password, with AUTH %q: got %q", credentials, got)
		}
	}
}
