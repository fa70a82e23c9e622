package cli_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func rulesOf(hours int) string {
	return fmt.Sprintf("rules:\n  - {match: 's:*', idle: %dh, slack: 0}\n", hours)
}

// hoursLeft returns a key's TTL to the nearest hour.
func hoursLeft(c *harness.Conn, key string) int64 { return (c.Must("TTL", key).Int + 1800) / 3600 }

func wantHours(t *testing.T, c *harness.Conn, key string, hours int64) {
	t.Helper()
	if got := hoursLeft(c, key); got != hours {
		t.Errorf("%s has %dh left, want %dh", key, got, hours)
	}
}

// awaitWindow waits until a use gives a key that many hours.
func awaitWindow(t *testing.T, c *harness.Conn, hours int64) {
	t.Helper()
	harness.Eventually(t, fmt.Sprintf("a window of %dh", hours), func() bool {
		c.Must("SET", "s:1", "v")
		return hoursLeft(c, "s:1") == hours
	})
}

func TestAConfigMapSwapReloads(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	publish := func(hours int) { // as the kubelet does
		version := fmt.Sprint("..v", hours)
		harness.Check(t, os.Mkdir(filepath.Join(dir, version), 0o700))
		write(t, filepath.Join(dir, version, "t.yaml"), rulesOf(hours))
		harness.Check(t, os.Symlink(version, filepath.Join(dir, "..data_tmp")))
		harness.Check(t, os.Rename(filepath.Join(dir, "..data_tmp"), filepath.Join(dir, "..data")))
	}
	publish(1)
	path := filepath.Join(dir, "t.yaml")
	harness.Check(t, os.Symlink("..data/t.yaml", path))
	c := harness.Connect(t, harness.StartProxy(t, "--config", path).Addr)
	awaitWindow(t, c, 1)
	publish(2)
	awaitWindow(t, c, 2)
}

func TestABadFileKeepsTheRulesAndSaysSo(t *testing.T) {
	t.Parallel()
	path := newFile(t, rulesOf(1))
	p := harness.StartProxy(t, "--config", path)
	c := harness.Connect(t, p.Addr)
	write(t, path, "")
	awaitLog(t, p.Process, "may be half-written")
	for content, want := range map[string]string{
		"rules:\n":                                    "may be half-written",
		"rules:\n  - {match: a, idle: 30}\n":          "file:2: rule 1: idle:",
		rulesOf(2) + "requirepass: *" + secret + "\n": "file:3: ",
	} {
		write(t, path, content)
		if reply := c.Do("TTI.RELOAD"); !reply.IsError() || !strings.Contains(reply.String(), want) {
			t.Errorf("%q: got %s, want an error with %q", content, reply, want)
		}
		c.Must("SET", "s:1", "v")
		wantHours(t, c, "s:1", 1)
	}
	write(t, path, rulesOf(3)+"requirepass: "+secret+"\n")
	awaitWindow(t, c, 3)
	awaitLog(t, p.Process, `restart to apply it","setting":"requirepass"`)
	if status := c.Info("tti_last_reload_status"); status != "ok" || strings.Contains(p.Logs(), secret) {
		t.Errorf("status %s, log:\n%s", status, p.Logs())
	}
}

func TestAReloadDoesNotUndoTheRuleFlag(t *testing.T) {
	t.Parallel()
	p := harness.StartProxy(t, "--config", newFile(t, rulesOf(1)), "--rule", "s:* idle=5h slack=0")
	p.Signal(syscall.SIGHUP)
	c := harness.Connect(t, p.Addr)
	harness.Eventually(t, "a reload", func() bool { return c.InfoInt("tti_reloads") == 1 })
	awaitLog(t, p.Process, "the rules of the config file are ignored")
	c.Must("SET", "s:1", "v")
	wantHours(t, c, "s:1", 5)
}

func TestAHangupWithoutAFileIsHarmless(t *testing.T) {
	t.Parallel()
	p := harness.StartProxy(t)
	p.Signal(syscall.SIGHUP)
	awaitLog(t, p.Process, "SIGHUP does nothing")
	if status := harness.Connect(t, p.Addr).Info("tti_last_reload_status"); status != "ok" {
		t.Errorf("status %s", status)
	}
}
