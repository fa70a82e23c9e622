package rules

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// configMap is a directory laid out as Kubernetes mounts a ConfigMap: the file is a
// link through ..data, which is itself a link to the current version.
type configMap struct {
	t   *testing.T
	dir string
}

func newConfigMap(t *testing.T, text string) configMap {
	m := configMap{t, t.TempDir()}
	m.swap(text)
	harness.Check(t, os.Symlink("..data/ttiproxy.yaml", m.path()))
	return m
}

func (m configMap) path() string { return filepath.Join(m.dir, "ttiproxy.yaml") }

func (m configMap) overwrite(text string) {
	harness.Check(m.t, os.WriteFile(m.path(), []byte(text), 0o600))
}

func (m configMap) swap(text string) {
	version, err := os.MkdirTemp(m.dir, "..version")
	harness.Check(m.t, err)
	file, link := filepath.Join(version, "ttiproxy.yaml"), filepath.Join(m.dir, "..data_tmp")
	harness.Check(m.t, os.WriteFile(file, []byte(text), 0o600))
	// Every version has the same age, so only its content gives it away.
	harness.Check(m.t, os.Chtimes(file, time.Unix(1e9, 0), time.Unix(1e9, 0)))
	harness.Check(m.t, os.Symlink(filepath.Base(version), link))
	harness.Check(m.t, os.Rename(link, filepath.Join(m.dir, "..data")))
}

// With this slack, a renewal remembered from before a reload would hide the new window.
func rulesFile(hours int) string {
	return fmt.Sprintf("rules:\n  - {match: \"live:*\", idle: %dh, slack: 10m}\n", hours)
}

func TestReload(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
		config := newConfigMap(t, rulesFile(5))
		stack := b.Start(t, "--config", config.path())
		s := newScene(t, stack, "live") // one connection throughout: none may drop
		s.do("SET $k v; GET $k")
		wantWindow := func(hours int) {
			t.Helper()
			idle := time.Duration(hours) * time.Hour
			harness.Eventually(t, fmt.Sprintf("a window of %v", idle), func() bool {
				return s.do("TTI.INFO $k").Map()["window"].Int == idle.Milliseconds()
			})
			s.gives("GET $k", idle, idle+10*time.Minute, "$k")
		}

		config.swap(rulesFile(2))
		wantWindow(2)
		config.swap(rulesFile(3))
		wantWindow(3)
		config.overwrite(rulesFile(7))
		wantWindow(7)

		config.swap(rulesFile(4))
		s.leaves("TTI.RELOAD")
		s.gives("GET $k", 4*time.Hour, 4*time.Hour+10*time.Minute, "$k")

		config.swap(rulesFile(6))
		stack.Signal(syscall.SIGHUP)
		wantWindow(6)
		reloads := s.c.InfoInt("tti_reloads")
		stack.Signal(syscall.SIGHUP) // the file is as it was, so only the signal can cause this one
		harness.Eventually(t, "a reload on SIGHUP", func() bool { return s.c.InfoInt("tti_reloads") > reloads })

		for _, bad := range []string{rulesFile(1)[:30], "rules:\n  - {match: \"live:*\", idle: 30}\n", "rulez: []\n", ""} {
			failures := s.c.InfoInt("tti_reloads_failed")
			config.swap(bad)
			s.want("TTI.RELOAD", "-ERR")
			if s.c.Info("tti_last_reload_status") != "err" || s.c.InfoInt("tti_reloads_failed") == failures {
				t.Errorf("%q: INFO does not show the failed reload", bad)
			}
			wantWindow(6)
		}
		harness.Eventually(t, "the log names the bad key", func() bool { return strings.Contains(stack.Logs(), "rulez") })

		config.swap("rules:\n  - {match: \"live:*\", idle: off}\n")
		s.leaves("TTI.RELOAD; GET $k")
		if status := s.c.Info("tti_last_reload_status"); status != "ok" {
			t.Errorf("the status after a good reload is %s", status)
		}
	})
}
