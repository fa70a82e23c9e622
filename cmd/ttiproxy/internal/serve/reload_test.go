package serve

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/settings"
	"github.com/ttiproxy/ttiproxy/proxy"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A watched file records each reload as its rules' patterns, or as "failed".
type watched struct {
	*testing.T
	*reloader
	hangups chan os.Signal

	guard      sync.Mutex
	reloads    []string
	beforeLoad func()
}

// watching runs test on a simulated clock.
func watching(t *testing.T, test func(*watched)) {
	synctest.Test(t, func(t *testing.T) {
		w := &watched{T: t, reloader: &reloader{path: filepath.Join(t.TempDir(), "t.yaml")}, hangups: make(chan os.Signal, 1)}
		w.write("old")
		s, err := settings.Load(settings.Sources{Flags: map[string][]string{"config": {w.path}}})
		w.check(err)
		w.reloader = newReloader(s.File, s.Proxy, zap.NewNop())
		go w.watch(t.Context(), w.hangups, w.reload)
		time.Sleep(time.Minute + time.Millisecond) // just after a poll, the worst moment for a change
		test(w)
	})
}

func (w *watched) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *watched) write(patterns ...string) {
	content := "rules:\n"
	for _, pattern := range patterns {
		content += "  - " + pattern + " idle=1m\n"
	}
	w.check(os.WriteFile(w.path, []byte(content), 0o600))
}

func (w *watched) reload() error {
	w.guard.Lock()
	defer w.guard.Unlock()
	if w.beforeLoad != nil {
		w.beforeLoad()
	}
	rules, err := w.loadRules()
	var patterns []string
	for _, rule := range rules {
		patterns = append(patterns, rule.Match)
	}
	if err != nil {
		patterns = []string{"failed"}
	}
	w.reloads = append(w.reloads, strings.Join(patterns, "+"))
	return err
}

func (w *watched) wantAfter(wait time.Duration, reloads ...string) {
	w.Helper()
	time.Sleep(wait)
	synctest.Wait()
	w.guard.Lock()
	defer w.guard.Unlock()
	if !slices.Equal(w.reloads, reloads) {
		w.Fatalf("reloads: got %q, want %q", w.reloads, reloads)
	}
}

func TestAChangeReloadsOnceWithinTwoSeconds(t *testing.T) {
	watching(t, func(w *watched) {
		before, err := os.Stat(w.path)
		w.check(err)
		w.write("new") // of the same size, and made to look as old
		w.check(os.Chtimes(w.path, before.ModTime(), before.ModTime()))
		w.wantAfter(2*time.Second, "new")
		w.wantAfter(time.Minute, "new")
	})
}

func TestAFileStillBeingWrittenIsNotLoaded(t *testing.T) {
	watching(t, func(w *watched) {
		patterns := []string{"a", "b", "c", "d", "e"}
		for n := range patterns {
			w.write(patterns[:n]...)
			if n == 2 {
				w.hangups <- syscall.SIGHUP
			}
			w.wantAfter(settleTime - time.Millisecond)
		}
		w.write(patterns...)
		w.wantAfter(time.Minute, "a+b+c+d+e")
	})
}

func TestAWriteThatBeginsDuringAReloadIsNotRead(t *testing.T) {
	watching(t, func(w *watched) {
		w.guard.Lock()
		w.beforeLoad = func() { w.write("a") }
		w.guard.Unlock()
		w.write("a", "b")
		w.wantAfter(2*time.Second, "a+b")
	})
}

func TestEachFailureIsReportedOnceAndRecoveredFrom(t *testing.T) {
	watching(t, func(w *watched) {
		w.write()
		w.wantAfter(time.Minute, "failed")
		w.check(os.Remove(w.path))
		w.wantAfter(time.Minute, "failed", "failed")
		w.write("old")
		w.wantAfter(time.Minute, "failed", "failed", "old")
	})
}

func TestAPipeInTheFilesPlaceIsNotOpened(t *testing.T) {
	watching(t, func(w *watched) {
		w.check(os.Remove(w.path))
		w.check(syscall.Mkfifo(w.path, 0o600))
		w.wantAfter(time.Minute, "failed")
	})
}

func TestAHangupReloadsASettledFileAtOnce(t *testing.T) {
	watching(t, func(w *watched) {
		w.hangups <- syscall.SIGHUP
		w.wantAfter(0, "old")
	})
}

func TestOnlyAFewRulesAreComparedWhileServing(t *testing.T) {
	rule, err := ttipolicy.ParseRule("s:* idle=1m")
	if err != nil {
		t.Fatal(err)
	}
	for count, want := range map[int]string{2: "never applies", maxComparedBytes: "too many rules"} {
		core, logs := observer.New(zap.InfoLevel)
		warnOfRules(slices.Repeat([]ttipolicy.Rule{rule}, count), proxy.ModeProxy, zap.New(core))
		if logs.Len() != 1 || logs.FilterMessageSnippet(want).Len() != 1 {
			t.Errorf("%d rules: got %d lines, want one with %q", count, logs.Len(), want)
		}
	}
}

func TestACommandedReloadIsNotRepeated(t *testing.T) {
	watching(t, func(w *watched) {
		w.write("new")
		w.check(w.reload())
		w.wantAfter(time.Minute, "new")
	})
}
