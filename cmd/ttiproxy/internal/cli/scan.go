package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/signal"
	"syscall"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/serve"
	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/settings"
	"github.com/ttiproxy/ttiproxy/proxy"
)

// An ending says how far a scan of the keys came.
type ending struct {
	Complete bool   `json:"complete"`
	Error    string `json:"error,omitempty"`
}

// scan runs a long scan with a progress display, until it ends or a signal stops it.
func (in *invocation) scan(run func(context.Context, *progress) error) (ending, error) {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // so that a second signal has its usual effect
	display := newProgress(in.Stderr, serve.IsTerminal(in.Stderr), time.Now)
	defer display.clear()
	switch err := run(ctx, display); {
	case err == nil:
		return ending{Complete: true}, nil
	case errors.Is(ctx.Err(), context.Canceled):
		return ending{Error: "interrupted"}, exitCode(exitInterrupted)
	default:
		return ending{Error: err.Error()}, err
	}
}

// A scanResult is what a scan has found, however far it came.
type scanResult interface {
	keys() int64
	page() *page
}

// report prints the result of a scan that ended with err.
func (in *invocation) report(s *settings.Settings, result scanResult, asJSON bool, err error) error {
	switch {
	case errors.Is(err, proxy.ErrConfig):
		return s.Locate(err)
	case asJSON:
		return errors.Join(err, writeJSON(in.Stdout, result))
	case result.keys() == 0 && err != nil:
		return err
	}
	return errors.Join(err, result.page().write(in.Stdout))
}

// A progress display rewrites one line on a terminal, and elsewhere adds a line
// now and then.
type progress struct {
	out      io.Writer
	terminal bool
	now      func() time.Time
	began    time.Time
	shown    time.Time
}

const eraseLine = "\r\x1b[K"

func newProgress(out io.Writer, terminal bool, now func() time.Time) *progress {
	return &progress{out: out, terminal: terminal, now: now, began: now()}
}

func (p *progress) show(scanned, total int64, detail string) {
	before, after, interval := "", "\n", 5*time.Second
	if p.terminal {
		before, after, interval = eraseLine, "", 200*time.Millisecond
	}
	now := p.now()
	if now.Sub(p.shown) < interval {
		return
	}
	p.shown = now
	total = max(total, scanned, 1) // keys come and go during the scan
	line := fmt.Sprintf("scanned %d of about %d (%d%%)%s", scanned, total, 100*scanned/total, detail)
	if elapsed := now.Sub(p.began); elapsed >= time.Second && scanned > 0 {
		left := time.Duration(float64(elapsed) * float64(total-scanned) / float64(scanned))
		line += fmt.Sprintf(", %s left", left.Round(time.Second))
	}
	_, _ = fmt.Fprint(p.out, before, line, after) // the scan matters more than its display
}

func (p *progress) clear() {
	if p.terminal {
		_, _ = fmt.Fprint(p.out, eraseLine)
	}
}
