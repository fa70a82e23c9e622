package cli_test

import (
	"crypto/tls"
	"encoding/json"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const anyPort = "127.0.0.1:0"

// noTouchAddress reads that listener's address from the log, where it follows the ordinary one.
func noTouchAddress(t *testing.T, p *harness.Proxy) (address string) {
	t.Helper()
	awaitLog(t, p.Process, `"no-touch":true`)
	var kinds []bool
	for line := range strings.Lines(p.Logs()) {
		var entry struct {
			Msg, Address string
			NoTouch      bool `json:"no-touch"`
		}
		if json.Unmarshal([]byte(line), &entry) == nil && entry.Msg == "listening" {
			address, kinds = entry.Address, append(kinds, entry.NoTouch)
		}
	}
	if !slices.Equal(kinds, []bool{false, true}) {
		t.Fatalf("log:\n%s", p.Logs())
	}
	return address
}

func TestReadsByTheNoTouchListenerRenewNothing(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.Backends, func(t *testing.T, backend harness.Backend) {
		p := backend.Start(t, "--rule", "s:* idle=2h slack=0", "--listen-no-touch", anyPort)
		app, admin := harness.Connect(t, p.Addr), harness.Connect(t, noTouchAddress(t, p.Proxy))
		app.Must("SET", "s:1", "v", "EX", "3600") // holds until the next use
		for _, before := range []string{"PING", "CLIENT NO-TOUCH OFF", "RESET", "MULTI;CLIENT NO-TOUCH OFF;GET s:1;EXEC", "HELLO 3"} {
			for command := range strings.SplitSeq(before, ";") {
				admin.Must(strings.Fields(command)...)
			}
			for range 2 { // in cache mode the second may be a hit
				if got := admin.Must("GET", "s:1").String(); got != "v" {
					t.Errorf("after %s: got %s", before, got)
				}
			}
			if got := hoursLeft(admin, "s:1"); got != 1 {
				t.Fatalf("after %s: %dh are left, want 1h", before, got)
			}
		}
		app.Must("GET", "s:1")
		wantHours(t, app, "s:1", 2)

		app.Must("EXPIRE", "s:1", "3600")
		admin.Must("APPEND", "s:1", "w")
		admin.Must("SET", "s:2", "v")
		wantHours(t, app, "s:1", 2)
		wantHours(t, app, "s:2", 2)
	})
}

func TestTheNoTouchListenerSharesTLSPasswordAndLimit(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	cert := ca.Issue()
	p := harness.StartProxyWith(t, harness.ProxyOptions{
		Args: []string{"--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile, "--requirepass", secret, "--maxclients", "2"},
		Env:  []string{"TTIPROXY_LISTEN_NO_TOUCH=" + anyPort},
	})
	connect := func(address string) *harness.Client {
		socket, err := tls.Dial("tcp", address, ca.ClientConfig())
		harness.Check(t, err)
		t.Cleanup(func() { _ = socket.Close() })
		return harness.NewClient(socket)
	}
	want := func(c *harness.Client, part string, command ...string) {
		t.Helper()
		if reply, err := c.Do(command...); err != nil || !strings.Contains(reply.String(), part) {
			t.Errorf("%s: got %s, %v, want %s", command[0], reply, err, part)
		}
	}
	address := noTouchAddress(t, p)
	admin := connect(address)
	want(admin, "NOAUTH", "GET", "k")
	want(admin, "OK", "AUTH", secret)
	want(admin, "PONG", "PING")
	want(connect(p.Addr), "OK", "AUTH", secret)
	want(connect(address), "max number of clients", "PING")
}

func TestTheNoTouchListenerDrains(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "s")
	p := harness.StartProxy(t, "--config", newFile(t, "listen-no-touch: [\"unix:"+path+"\"]\n"), "--shutdown-timeout", "1h")
	socket, err := net.Dial("unix", noTouchAddress(t, p))
	harness.Check(t, err)
	defer func() { _ = socket.Close() }()
	admin := harness.NewClient(socket)
	_, err = admin.Do("MULTI")
	harness.Check(t, err)
	p.Signal(syscall.SIGTERM)
	harness.Eventually(t, "the socket is gone", func() bool { return syscall.Access(path, 0) != nil })
	if reply, err := admin.Do("EXEC"); err != nil || reply.IsError() {
		t.Errorf("EXEC: %s, %v", reply, err)
	}
	if code := p.Wait(); code != 0 {
		t.Errorf("exit code %d", code)
	}
}

func TestABadNoTouchAddressStopsStartUp(t *testing.T) {
	t.Parallel()
	run(t, "--listen", anyPort, "--listen-no-touch", "7000").failsInOneLine(2, `--listen-no-touch: "7000" needs a host`)
	run(t, "--listen", anyPort, "--listen-no-touch", "unix:").failsInOneLine(2, `--listen-no-touch: "unix:" is neither`)
	same := freeAddress(t)
	run(t, "--listen", same, "--listen-no-touch", same).failsInOneLine(1, "address already in use")
}
