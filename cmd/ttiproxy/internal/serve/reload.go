package serve

import (
	"bytes"
	"context"
	"fmt"
	"hash/maphash"
	"os"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/settings"
	"github.com/ttiproxy/ttiproxy/proxy"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// The file is polled by content. That sees an edit, a rename and a ConfigMap's
// swap of symlinks alike, on any file system, whatever its timestamps say.
const (
	pollInterval = 500 * time.Millisecond
	settleTime   = time.Second // unchanged for this long, the file counts as fully written
)

// A snapshot is the outcome of reading the file once.
type snapshot struct {
	content []byte
	err     error
}

// A version tells snapshots apart without keeping them.
type version struct {
	hash   uint64
	failed bool
}

var versionSeed = maphash.MakeSeed()

func (s snapshot) version() version {
	return version{maphash.Bytes(versionSeed, s.content), s.err != nil}
}

func takeSnapshot(path string, buffer *bytes.Buffer) snapshot {
	// Opening a pipe would wait for a writer, and hold up every client with it.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return snapshot{err: fmt.Errorf("cannot read %s again: it is not a regular file", path)}
	}
	err := settings.ReadFile(path, buffer)
	return snapshot{buffer.Bytes(), err}
}

// A reloader gives the server the rules of its config file anew.
type reloader struct {
	path    string
	initial []ttipolicy.Rule
	mode    proxy.Mode
	log     *zap.Logger

	mu      sync.Mutex
	file    *settings.File
	tried   version   // the last one loaded or refused
	settled *snapshot // from the watcher, for the reload that it is asking for
}

func newReloader(file *settings.File, config proxy.Config, log *zap.Logger) *reloader {
	r := &reloader{path: file.Path, initial: config.Rules, mode: config.Mode, log: log, file: file, tried: snapshot{content: file.Content}.version()}
	if info, err := os.Stat(file.Path); err == nil && !info.Mode().IsRegular() {
		r.tried = version{snapshot{}.version().hash, true} // a pipe, as the watcher will find it
	}
	return r
}

// loadRules is the server's LoadRules. For TTI.RELOAD it reads the file at once.
func (r *reloader) loadRules() ([]ttipolicy.Rule, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	current := r.settled
	if r.settled = nil; current == nil {
		current = new(takeSnapshot(r.path, new(bytes.Buffer)))
	}
	if r.tried = current.version(); current.err != nil {
		return nil, current.err
	}
	update, err := r.file.Accept(current.content)
	if err != nil {
		return nil, err
	}
	for _, name := range update.NeedsRestart {
		r.log.Warn("a setting changed in the config file, but only rules reload: restart to apply it", zap.String("setting", name))
	}
	warnOfEach(r.log, update.Mistakes, update.Warnings)
	if update.Overridden {
		if len(update.Rules) > 0 {
			r.log.Warn("the rules of the config file are ignored: --rule or TTIPROXY_RULE replaces them")
		}
		return r.initial, nil
	}
	warnOfRules(update.Rules, r.mode, r.log)
	return update.Rules, nil
}

// maxComparedBytes bounds the patterns that the server compares with each other.
// At worst that takes quadratic time, and clients wait for TTI.RELOAD.
const maxComparedBytes = 4 << 10

func warnOfRules(rules []ttipolicy.Rule, mode proxy.Mode, log *zap.Logger) {
	warnOfEach(log, settings.StoreWarnings(rules, mode))
	size := 0
	for _, rule := range rules {
		size += len(rule.Match)
	}
	if size > maxComparedBytes {
		log.Info(`there are too many rules to look for hidden ones here; "ttiproxy check" does`)
		return
	}
	warnOfEach(log, settings.RuleWarnings(rules))
}

// watch calls reload when the file has changed, or a hangup has come, and the
// file has then stayed the same for settleTime.
func (r *reloader) watch(ctx context.Context, hangups <-chan os.Signal, reload func() error) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	var (
		buffer bytes.Buffer
		asked  bool
		since  time.Time // when the file was first seen as it is now
	)
	r.mu.Lock()
	seen := r.tried
	r.mu.Unlock()
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
			asked = true
		case <-ticker.C:
		}
		r.mu.Lock() // or a snapshot from before a TTI.RELOAD could be offered after it
		current := takeSnapshot(r.path, &buffer)
		if v := current.version(); v != seen {
			seen, since = v, time.Now()
		}
		due := time.Since(since) >= settleTime && r.offer(current, asked)
		if r.mu.Unlock(); due {
			asked = false
			_ = reload() // the server logs and counts the outcome
		}
	}
}

// offer hands a snapshot to the next loadRules, which must not read the file
// again: a new write may have begun. It reports whether a reload is due. The caller holds mu.
func (r *reloader) offer(s snapshot, asked bool) bool {
	if !asked && s.version() == r.tried {
		return false
	}
	r.settled = &snapshot{bytes.Clone(s.content), s.err}
	return true
}
