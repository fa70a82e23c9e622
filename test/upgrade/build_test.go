package upgrade

import (
	"archive/zip"
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// earlierCommit is the oldest version that may run beside this one.
const earlierCommit = "71be05cc6255458c13e4791b9d1aab642b0f63a2"

// buildEarlier returns the path of that version's binary, which is kept between runs.
func buildEarlier(t *testing.T) string {
	t.Helper()
	root, err := harness.Root()
	harness.Check(t, err)
	if out, err := exec.Command("git", "-C", root, "cat-file", "-e", earlierCommit+"^{commit}").CombinedOutput(); err != nil {
		t.Fatalf("this test builds commit %s, which git does not find in %s; in a shallow clone, run git fetch --unshallow: %v\n%s",
			earlierCommit, root, err, out)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = t.TempDir()
	}
	dir := filepath.Join(cache, "ttiproxy-test", earlierCommit+"-"+runtime.GOARCH)
	binary := filepath.Join(dir, "ttiproxy")
	if _, err := os.Stat(binary); err == nil {
		return binary
	}

	// Another run may be building too, so only a finished binary gets the name.
	harness.Check(t, os.MkdirAll(dir, 0o700))
	source, err := os.MkdirTemp(dir, "source")
	harness.Check(t, err)
	defer func() { _ = os.RemoveAll(source) }()
	archive := run(t, root, "git", "archive", "--format=zip", earlierCommit, "go.mod", "go.sum", "cmd", "proxy", "ttipolicy", "keyspace")
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	harness.Check(t, err)
	harness.Check(t, os.CopyFS(source, files))
	run(t, source, "go", "build", "-buildvcs=false", "-o", "built", "./cmd/ttiproxy")
	harness.Check(t, os.Rename(filepath.Join(source, "built"), binary))
	return binary
}

func run(t *testing.T, dir, name string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return out
}
