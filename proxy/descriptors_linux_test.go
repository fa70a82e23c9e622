package proxy_test

import (
	"crypto/tls"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	fileLimit = 128
	fitting   = 72 // clients, with an upstream
	full      = "-ERR max number of clients reached"
)

func limitFiles(t *testing.T, p *harness.Proxy, n uint64) {
	t.Helper()
	var limit unix.Rlimit
	harness.Check(t, unix.Prlimit(p.PID(), unix.RLIMIT_NOFILE, nil, &limit))
	limit.Cur = n
	harness.Check(t, unix.Prlimit(p.PID(), unix.RLIMIT_NOFILE, &limit, nil))
}

func connectServed(t *testing.T, p *harness.Proxy, n int) (clients []*harness.Conn) {
	t.Helper()
	for range n {
		c := harness.Connect(t, p.Addr)
		c.Want("PONG", "PING")
		clients = append(clients, c)
	}
	return clients
}

// transactTogether has each client hold a connection to Redis at the same time.
func transactTogether(clients []*harness.Conn) {
	for i, c := range clients {
		c.Want("OK", "WATCH", fmt.Sprint("k", i))
	}
	for i, c := range clients {
		c.Want("OK", "MULTI")
		c.Want("QUEUED", "SET", fmt.Sprint("k", i), "v")
		c.Must("EXEC")
	}
}

func TestClientsLeaveDescriptorsForRedis(t *testing.T) {
	p := harness.StartProxy(t, "--upstream", harness.StartRedis(t).URL())
	limitFiles(t, p, fileLimit)
	old := connectServed(t, p, fitting)
	var burst []*harness.Conn
	for range fileLimit {
		burst = append(burst, harness.Connect(t, p.Addr))
	}
	transactTogether(old[:20])
	for _, c := range burst {
		c.Expect(full)
	}
	harness.Eventually(t, "the lowering is logged", func() bool { return strings.Contains(p.Logs(), "lowered maxclients") })
	if logs := p.Logs(); strings.Count(logs, "lowered maxclients") != 1 || strings.Contains(logs, "too many open files") {
		t.Errorf("the log is:\n%s", logs)
	}

	old[1].Close()
	harness.Eventually(t, "the place is free", func() bool { return old[0].InfoInt("tti_connected_clients") == fitting-1 })
	connectServed(t, p, 1)
	limitFiles(t, p, 2*fileLimit)
	connectServed(t, p, 10)
}

func TestLimitOfFilesAtTheStart(t *testing.T) {
	binary, err := harness.Binary()
	harness.Check(t, err)
	p := harness.StartProxyWith(t, harness.ProxyOptions{Binary: "/bin/sh", Args: []string{"-c", `ulimit -n 64 && exec "$0" "$@"`, binary}})
	if !strings.Contains(p.Logs(), `"maxclients":32`) {
		t.Errorf("the log is:\n%s", p.Logs())
	}
	connectServed(t, p, 32)
	harness.Connect(t, p.Addr).Expect(full)
}

func TestLimitOfFilesFallsBelowWhatIsOpen(t *testing.T) {
	p := harness.StartProxy(t, "--upstream", harness.StartRedis(t).URL())
	old := connectServed(t, p, fileLimit)
	limitFiles(t, p, fileLimit)
	harness.Eventually(t, "the lowering is logged", func() bool { return strings.Contains(p.Logs(), "lowered maxclients") })
	for range 20 {
		harness.Connect(t, p.Addr).Expect(full)
	}
	transactTogether(old[:2])
}

func TestTLSClientsAreToldOfTheLimit(t *testing.T) {
	ca := harness.NewCA(t)
	cert := ca.Issue("localhost")
	p := harness.StartProxy(t, "--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile)
	const limit, served = 40, 8
	limitFiles(t, p, limit)
	for i := range limit {
		socket, err := tls.Dial("tcp", p.Addr, ca.ClientConfig())
		harness.Check(t, err)
		c := harness.NewClient(socket)
		t.Cleanup(c.Close)
		if reply, err := c.Do("PING"); err != nil || (i >= served) != (reply.Raw == full+"\r\n") {
			t.Fatalf("client %d got %s, %v", i, reply, err)
		}
	}
	if open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.PID())); err != nil || len(open) > limit-8 {
		t.Errorf("%d descriptors are open: %v", len(open), err)
	}
}
