package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// The run has only Redis in it, so no proxy is built.
func TestAFailedScenarioLosesNoOther(t *testing.T) {
	dir := t.TempDir()
	f, err := parseFlags([]string{"--quick", "--out", dir, "--binary", "/bin/true", "--targets", "getex,direct", "slack0", "traces", "growth"})
	harness.Check(t, err)
	if err := run(t.Context(), f, io.Discard, io.Discard); err == nil || !strings.HasPrefix(err.Error(), "traces: --traces must name") {
		t.Errorf("got %v", err)
	}
	results, err := os.ReadFile(filepath.Join(dir, "results.md"))
	harness.Check(t, err)
	for _, want := range []string{"| 50 clients | direct GETEX |", "Failed", "| 1M keys | Redis |"} {
		if !strings.Contains(string(results), want) {
			t.Errorf("no %q in\n%s", want, results)
		}
	}
}
