package harness

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
)

// Binary returns the path of ttiproxy: TTIBIN if that is set, or else a build of
// this checkout, with the race detector if the calling program has it.
func Binary() (string, error) {
	if path := os.Getenv("TTIBIN"); path != "" {
		return path, nil
	}
	return buildOnce()
}

// PlainBinary is Binary without the race detector, which multiplies the memory that it takes.
func PlainBinary() (string, error) {
	if path := os.Getenv("TTIBIN"); path != "" {
		return path, nil
	}
	return buildPlainOnce()
}

var (
	buildOnce      = sync.OnceValues(func() (string, error) { return build(raceEnabled()) })
	buildPlainOnce = sync.OnceValues(func() (string, error) { return build(false) })
)

// Root returns the top directory of the checkout, also from a nested module.
func Root() (string, error) {
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/ttiproxy/ttiproxy").Output()
	if err != nil {
		return "", fmt.Errorf("find the ttiproxy checkout (outside one, set TTIBIN): %w", err)
	}
	return strings.TrimSpace(string(out)), nil
}

// Every package builds to the same path under a lock, so the first one links and
// the rest find the binary up to date.
func build(withRace bool) (string, error) {
	root, err := Root()
	if err != nil {
		return "", err
	}
	if err := visitSources(root); err != nil {
		return "", err
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	race := fmt.Sprintf("-race=%t", withRace)
	dir := filepath.Join(cache, "ttiproxy-test", fmt.Sprintf("%.8x", sha256.Sum256([]byte(root+race))))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", fmt.Errorf("lock %s: %w", dir, err)
	}
	binary := filepath.Join(dir, "ttiproxy")
	build := exec.Command("go", "build", race, "-buildvcs=false", "-o", binary, "./cmd/ttiproxy")
	build.Dir = root
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build ttiproxy: %w\n%s", err, out)
	}
	return binary, nil
}

// visitSources lists the product's directories. A black-box suite imports none of
// them, and go test reuses a cached result unless something the test read changed.
func visitSources(root string) error {
	for _, dir := range []string{"cmd", "proxy", "ttipolicy", "keyspace"} {
		err := filepath.WalkDir(filepath.Join(root, dir), func(_ string, _ fs.DirEntry, err error) error { return err })
		if err != nil {
			return err
		}
	}
	return nil
}

func raceEnabled() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
