// Command ttibench measures ttiproxy beside Redis, twemproxy and HAProxy, all of which
// it starts on loopback, and writes the figures as Markdown, JSON and SVG.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/scenario"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	f, err := parseFlags(os.Args[1:])
	if err != nil {
		exit(2, err)
	}
	if err := run(ctx, f, os.Stdout, os.Stderr); err != nil {
		exit(1, err)
	}
}

func exit(code int, err error) {
	fmt.Fprintln(os.Stderr, "ttibench:", err)
	os.Exit(code)
}

// run carries on after a scenario fails, and rewrites the results after each one, so
// that neither a failure nor an interrupt loses what was measured.
func run(ctx context.Context, f flags, stdout, stderr io.Writer) (failures error) {
	if runtime.GOOS != "linux" {
		return errors.New("reading another process's CPU time and memory needs Linux")
	}
	if err := os.MkdirAll(f.Out, 0o755); err != nil {
		return err
	}
	options := f.options()
	options.Progress = stderr
	if options.Binary == "" {
		var err error
		if options.Binary, err = harness.Binary(); err != nil {
			return err
		}
	}
	results := report.Report{
		Started: time.Now(), Command: f.command(), Quick: f.Quick, Method: scenario.Method(options),
		Machine: rig.Machine(), Software: rig.Software(options.Binary),
	}
	for _, sc := range f.scenarios() {
		section := sc.Run(ctx, options)
		if section.Failure != "" {
			failures = errors.Join(failures, fmt.Errorf("%s: %s", sc.Name, section.Failure))
		}
		results.Sections = append(results.Sections, section)
		_, _ = fmt.Fprintf(stdout, "\n%s\n", section.Markdown())
		if err := results.Write(f.Out); err != nil {
			return errors.Join(failures, err)
		}
		if ctx.Err() != nil {
			return errors.Join(failures, errors.New("interrupted"))
		}
	}
	_, _ = fmt.Fprintf(stderr, "wrote %s after %v\n", f.Out, time.Since(results.Started).Round(time.Second))
	return failures
}
