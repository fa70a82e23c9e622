package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestBadFlagsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"headlines":             `no scenario "headlines"`,
		"--targets proxy,nginx": "nginx",
		"--runs 0":              "--runs",
		"--length 1ms":          "--length",
		"--soak 0s":             "--soak",
		"--traces no/such/dir":  "--traces",
		"--binary no/such/file": "--binary",
	} {
		if _, err := parseFlags(strings.Fields(args)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestChoiceOfScenarios(t *testing.T) {
	for args, want := range map[string][]string{
		"":           {"headline"},
		"--traces .": {"headline", "traces"},
		"soak":       {"soak"},
	} {
		f, err := parseFlags(strings.Fields(args))
		harness.Check(t, err)
		var got []string
		for _, sc := range f.scenarios() {
			if slices.Contains([]string{"headline", "traces", "soak"}, sc.Name) {
				got = append(got, sc.Name)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q: got %v, want %v", args, got, want)
		}
	}
}

func TestRecordedCommandHasNoPaths(t *testing.T) {
	dir := t.TempDir()
	f, err := parseFlags([]string{"--out", dir, "--traces", dir, "--runs", "5", "--targets", "direct,cache", "traces"})
	harness.Check(t, err)
	if got, want := f.command(), "ttibench --runs 5 --length 2s --targets direct,cache --traces DIR traces"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
