package deploy

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	version = "v0.0.0-test"
	window  = 4 * time.Second
)

var (
	root    string // the checkout
	scratch string // lasts for the whole run

	// runID names or labels all that this run leaves in Docker.
	runID = "ttitest" + strings.ToLower(rand.Text()[:8])
)

func TestMain(m *testing.M) {
	var err error
	if root, err = harness.Root(); err != nil {
		log.Fatal(err)
	}
	if scratch, err = os.MkdirTemp("", runID); err != nil {
		log.Fatal(err)
	}
	code := m.Run()
	for _, err := range []error{removeImages(), os.RemoveAll(scratch)} {
		if err != nil {
			log.Print(err)
			code = 1
		}
	}
	os.Exit(code)
}

// A shell runs programs in a directory, with further environment variables.
type shell struct {
	dir string
	env []string
}

func (s shell) command(args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = s.dir
	// A make that these tests run is not a part of the make that runs them.
	cmd.Env = append(append(cmd.Environ(), "MAKEFLAGS=", "MAKELEVEL="), s.env...)
	return cmd
}

// try returns the trimmed standard output.
func (s shell) try(args ...string) (string, error) { return output(s.command(args...)) }

func (s shell) run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := s.try(args...)
	harness.Check(t, err)
	return out
}

func output(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), err
}

// snapshot is the URL of a git repository that holds the working tree as it is,
// committed or not.
var snapshot = sync.OnceValues(func() (string, error) {
	repository := filepath.Join(scratch, "ttiproxy.git")
	sh := shell{dir: root, env: []string{
		"GIT_DIR=" + repository, "GIT_WORK_TREE=" + root, "GIT_CONFIG_GLOBAL=/dev/null",
	}}
	_, err := sh.try("sh", "-ec", `git init -q; git add -A; git -c user.name=test -c user.email=test@localhost commit -qm Snapshot`)
	return "file://" + repository, err
})

// clone returns a checkout that the test may write to.
func clone(t *testing.T) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "ttiproxy")
	harness.Check(t, cloneInto(dir))
	return dir
}

func cloneInto(dir string) error {
	repository, err := snapshot()
	if err == nil {
		_, err = shell{}.try("git", "clone", "-q", repository, dir)
	}
	return err
}

// must turns a result and its error into the result, or a failed test: must(f())(t).
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		harness.Check(t, err)
		return value
	}
}

func readFile(t *testing.T, path ...string) string {
	t.Helper()
	return string(must(os.ReadFile(filepath.Join(path...)))(t))
}

// writeText returns the path of the file, whose directory it makes too.
func writeText(t *testing.T, text string, path ...string) string {
	t.Helper()
	file := filepath.Join(path...)
	harness.Check(t, os.MkdirAll(filepath.Dir(file), 0o700))
	harness.Check(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

// documented returns the blocks of code under one heading of docs/deploy.md.
func documented(t *testing.T, heading, language string) []string {
	t.Helper()
	_, section, _ := strings.Cut(readFile(t, root, "docs/deploy.md"), "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	blocks := codeBlocks(section, language)
	if len(blocks) == 0 {
		t.Fatalf("docs/deploy.md has no %s under %q", language, heading)
	}
	return blocks
}

func freeAddr(t *testing.T) (addr, port string) {
	t.Helper()
	port = fmt.Sprint(must(harness.FreePort())(t))
	return "127.0.0.1:" + port, port
}

// get returns the status and body, or 0 and the error's text.
func get(url string, timeout time.Duration) (int, string) {
	client := http.Client{Timeout: cmp.Or(timeout, harness.Patience)}
	response, err := client.Get(url)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(body)
}

// launch starts a program that runs until the test ends.
func launch(t *testing.T, cmd *exec.Cmd) *harness.Process {
	t.Helper()
	p := must(harness.Launch(cmd))(t)
	t.Cleanup(func() {
		p.Stop()
		if t.Failed() {
			t.Logf("%s:\n%s", cmd, p.Logs())
		}
	})
	return p
}
