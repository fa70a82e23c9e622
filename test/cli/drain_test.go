package cli_test

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestEitherSignalStopsAnIdleServerCleanly(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		p := harness.StartProxy(t, "--shutdown-timeout", "1h")
		harness.Connect(t, p.Addr).Must("PING")
		p.Signal(signal)
		if code := p.Wait(); code != 0 {
			t.Errorf("%s: exit code %d", signal, code)
		}
	}
}

func TestTheDelayServesWhileNotReadyUntilASecondSignal(t *testing.T) {
	t.Parallel()
	p := harness.StartProxy(t, "--shutdown-delay", "1h", "--http", "127.0.0.1:0")
	p.Signal(syscall.SIGTERM)
	harness.Eventually(t, "not ready", func() bool {
		status, _ := p.Get(t, "/readyz")
		return status == http.StatusServiceUnavailable
	})
	run(t, "health", "--http", p.HTTPAddr, patient).wants(0, "alive")
	harness.Connect(t, p.Addr).Must("SET", "k", "v")
	p.Signal(syscall.SIGINT)
	if code := p.Wait(); code != 1 || !strings.Contains(p.Logs(), "second signal") {
		t.Errorf("exit code %d", code)
	}
}

// heldWrite starts a proxy, and a write through it that Redis holds until CLIENT UNPAUSE.
func heldWrite(t *testing.T, timeout string) (p *harness.Proxy, client, direct *harness.Conn) {
	t.Helper()
	redis := harness.StartRedis(t)
	p = harness.StartProxy(t, "--upstream", redis.URL(), "--upstream-timeout", "1h", "--shutdown-timeout", timeout)
	client, direct = harness.Connect(t, p.Addr), harness.Connect(t, redis.Addr)
	client.Must("PING")
	direct.Must("CLIENT", "PAUSE", "600000", "WRITE")
	client.Send("INCR", "n")
	harness.Eventually(t, "the write reaches Redis", func() bool { return direct.InfoInt("blocked_clients") == 1 })
	return p, client, direct
}

func TestDrainFinishesWhatIsInFlight(t *testing.T) {
	t.Parallel()
	p, client, direct := heldWrite(t, "1h")
	p.Signal(syscall.SIGTERM)
	awaitLog(t, p.Process, "draining")
	direct.Must("CLIENT", "UNPAUSE")
	if reply, code := client.Read(), p.Wait(); reply.Int != 1 || code != 0 {
		t.Errorf("reply %s, exit code %d", reply, code)
	}
}

func TestDrainGivesUpAtTheTimeout(t *testing.T) {
	t.Parallel()
	p, _, _ := heldWrite(t, "100ms")
	if code := p.Stop(); code != 0 || !strings.Contains(p.Logs(), "shutdown-timeout passed") {
		t.Errorf("exit code %d", code)
	}
}
