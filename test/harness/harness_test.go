package harness

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestReadReply(t *testing.T) {
	for raw, want := range map[string]string{
		"+OK\r\n":                             "OK",
		"-ERR no\r\n":                         "-ERR no",
		"$4\r\na\r\nb\r\n":                    "a\r\nb",
		"*3\r\n:-1\r\n$-1\r\n*0\r\n":          "[-1 nil []]",
		"%1\r\n+k\r\n~2\r\n,1.5\r\n_\r\n":     "[k [1.5 nil]]",
		"|1\r\n+hint\r\n#t\r\n>1\r\n(123\r\n": "[123]",
	} {
		got, err := ReadReply(bufio.NewReader(strings.NewReader(raw + "+next\r\n")))
		if err != nil || got.Raw != raw || got.String() != want {
			t.Errorf("%q: got %q from %q, %v; want %q", raw, got, got.Raw, err, want)
		}
	}
	for _, raw := range []string{"\n", "+OK\n", "$1\r\nabc", "*2\r\n:1\r\n", ":x\r\n", "?\r\n"} {
		if got, err := ReadReply(bufio.NewReader(strings.NewReader(raw))); err == nil {
			t.Errorf("%q: got %q, want an error", raw, got)
		}
	}
}

func TestRedisPausesAndRestartsInPlace(t *testing.T) {
	r := StartRedis(t)
	c := Connect(t, r.Addr)
	c.Must("SET", "k", "v")
	c.Must("SAVE")
	if calls := c.Calls("set"); calls != 1 {
		t.Errorf("counted %d calls of SET, want 1", calls)
	}

	r.Pause()
	c.Timeout = 100 * time.Millisecond
	Eventually(t, "a paused Redis falls silent", func() bool {
		_, err := c.Client.Do("PING")
		return errors.Is(err, os.ErrDeadlineExceeded)
	})
	r.Resume()
	c.Timeout = Patience
	c.Expect("PONG")

	addr := r.Addr
	Check(t, r.Restart())
	Connect(t, addr).Want("v", "GET", "k")
}

func TestCrashReportIsNoticed(t *testing.T) {
	process, err := Launch(exec.Command("sh", "-c", "echo fine; echo 'WARNING: DATA RACE' >&2; exit 66"))
	Check(t, err)
	if code := process.Wait(); code != 66 {
		t.Errorf("exit code %d, want 66", code)
	}
	if (&Proxy{Process: process}).Crashed() == nil {
		t.Error("a race report went unnoticed")
	}
}

// A probe that failed everywhere would skip its tests everywhere.
func TestEveryProbeSucceedsFromRedis7On(t *testing.T) {
	Need(t, "FCALL")
	for f, probe := range probes {
		if !Has(t, f) {
			t.Errorf("%s does not show %s", probe, f)
		}
	}
}

func TestHasKnowsCommands(t *testing.T) {
	if !Has(t, "GET") || Has(t, "NOSUCH") {
		t.Errorf("has GET: %t, has NOSUCH: %t", Has(t, "GET"), Has(t, "NOSUCH"))
	}
}

func TestDeadlineIsExact(t *testing.T) {
	const deadline = 4102444800123
	c := Connect(t, StartRedis(t).Addr)
	c.Must("MSET", "mortal", "v", "immortal", "v")
	c.Must("PEXPIREAT", "mortal", strconv.FormatInt(deadline, 10))
	for key, want := range map[string]int64{"mortal": deadline, "immortal": -1, "missing": -2} {
		if got := c.Deadline(key); got != want {
			t.Errorf("%s: got %d, want %d", key, got, want)
		}
	}
}
