// Package cli_test runs the built program as an operator would.
package cli_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// secret is the password and the key that no output may hold.
const secret = "hunter2"

// An outcome is a finished run of the program.
type outcome struct {
	t              *testing.T
	args           []string
	code           int
	stdout, stderr string
}

func run(t *testing.T, args ...string) outcome {
	t.Helper()
	return runWith(t, harness.ProxyOptions{Args: args}, "")
}

func runWith(t *testing.T, options harness.ProxyOptions, stdin string) outcome {
	t.Helper()
	cmd, err := options.Command()
	harness.Check(t, err)
	var stdout, stderr strings.Builder
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	harness.Check(t, cmd.Start())
	defer time.AfterFunc(harness.Patience, func() { _ = cmd.Process.Kill() }).Stop()
	_ = cmd.Wait() // the exit code is the caller's to judge
	o := outcome{t, options.Args, cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
	if strings.Contains(o.stdout+o.stderr, secret) {
		t.Errorf("a secret was printed: %s", o)
	}
	return o
}

func (o outcome) String() string {
	return fmt.Sprintf("%q exited with %d\nstdout: %s\nstderr: %s", o.args, o.code, o.stdout, o.stderr)
}

// wants checks the exit code, and that the output holds each part however its
// columns are spaced.
func (o outcome) wants(code int, parts ...string) outcome {
	o.t.Helper()
	if o.code != code {
		o.t.Errorf("want exit code %d: %s", code, o)
	}
	output := strings.Join(strings.Fields(o.stdout+o.stderr), " ")
	for _, part := range parts {
		if !strings.Contains(output, part) {
			o.t.Errorf("want %q: %s", part, o)
		}
	}
	return o
}

// failsInOneLine checks that one line on stderr is all the output.
func (o outcome) failsInOneLine(code int, part string) {
	o.t.Helper()
	if o.wants(code, part); o.stdout != "" || strings.Count(o.stderr, "\n") != 1 || !strings.HasPrefix(o.stderr, "ttiproxy: ") {
		o.t.Errorf("want one line: %s", o)
	}
}

func decode[T any](o outcome) (report T) {
	o.t.Helper()
	if err := json.Unmarshal([]byte(o.stdout), &report); err != nil {
		o.t.Fatalf("%v: %s", err, o)
	}
	return report
}

func newFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	write(t, path, content)
	return path
}

func write(t *testing.T, path, content string) {
	t.Helper()
	harness.Check(t, os.WriteFile(path, []byte(content), 0o600))
}

func freeAddress(t *testing.T) string {
	t.Helper()
	port, err := harness.FreePort()
	harness.Check(t, err)
	return fmt.Sprintf("127.0.0.1:%d", port)
}

func awaitLog(t *testing.T, p *harness.Process, part string) {
	t.Helper()
	harness.Eventually(t, "the output holds "+part, func() bool { return strings.Contains(p.Logs(), part) })
}
