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
	"github.com/ttiproxy/ttiproxy/proxy"
)

type adoptCommand struct {
	Apply bool   `help:"Set the TTLs. Without this, adopt only counts."`
	Rate  uint32 `default:"5000" help:"Most keys to scan in a second; 0 is no limit."`
	JSON  bool   `help:"Print JSON."`
}

func (adoptCommand) Help() string {
	return "Takes the server's settings. Never changes a TTL that exists, so it is safe to interrupt and to repeat."
}

type adoptResult struct {
	Complete bool   `json:"complete"`
	Error    string `json:"error,omitempty"`
	proxy.AdoptReport
}

func (c adoptCommand) Run(in *invocation) error {
	s, err := in.load()
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // so that a second signal has its usual effect
	display := newProgress(in.Stderr, serve.IsTerminal(in.Stderr), time.Now)
	report, err := proxy.Adopt(ctx, s.Proxy, proxy.AdoptOptions{Apply: c.Apply, Rate: int(c.Rate), Progress: display.show})
	display.clear()
	if err != nil && report.Rules == nil { // the scan never began
		return s.Locate(err)
	}

	result := adoptResult{Complete: err == nil, AdoptReport: report}
	if err != nil && errors.Is(ctx.Err(), context.Canceled) {
		result.Error, err = "interrupted", exitCode(exitInterrupted)
	} else if err != nil {
		result.Error = err.Error()
	}
	switch {
	case c.JSON:
		return errors.Join(err, writeJSON(in.Stdout, result))
	case report.Scanned == 0 && err != nil:
		return err
	}
	return errors.Join(err, result.page().write(in.Stdout))
}

func (r adoptResult) page() *page {
	p := new(page)
	p.add("rule\tkeys\twithout a TTL\tadopted")
	for _, rule := range r.Rules {
		p.add("%s\t%d\t%d\t%d", rule.Rule, rule.Keys, rule.WithoutTTL, rule.Adopted)
	}
	p.gap()
	switch scanned := counted(r.Scanned, "key"); {
	case r.Applied:
		p.add("Scanned %s and gave %d a TTL.", scanned, r.Adopted)
	case r.Adoptable > 0:
		p.add("Scanned %s and changed nothing. With --apply, %d would get a TTL.", scanned, r.Adoptable)
	default:
		p.add("Scanned %s and found none to adopt.", scanned)
	}
	if !r.Complete {
		p.add("The run is not complete. It is safe to repeat.")
	}
	return p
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

func (p *progress) show(r proxy.AdoptReport) {
	before, after, interval := "", "\n", 5*time.Second
	if p.terminal {
		before, after, interval = eraseLine, "", 200*time.Millisecond
	}
	now := p.now()
	if now.Sub(p.shown) < interval {
		return
	}
	p.shown = now
	total := max(r.Total, r.Scanned, 1) // keys come and go during the scan
	line := fmt.Sprintf("scanned %d of about %d (%d%%), ", r.Scanned, total, 100*r.Scanned/total)
	if r.Applied {
		line += fmt.Sprintf("%d adopted", r.Adopted)
	} else {
		line += fmt.Sprintf("%d to adopt", r.Adoptable)
	}
	if elapsed := now.Sub(p.began); elapsed >= time.Second && r.Scanned > 0 {
		left := time.Duration(float64(elapsed) * float64(total-r.Scanned) / float64(r.Scanned))
		line += fmt.Sprintf(", %s left", left.Round(time.Second))
	}
	_, _ = fmt.Fprint(p.out, before, line, after) // the scan matters more than its display
}

func (p *progress) clear() {
	if p.terminal {
		_, _ = fmt.Fprint(p.out, eraseLine)
	}
}
