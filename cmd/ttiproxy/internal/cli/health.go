package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/health"
	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/settings"
)

type healthCommand struct {
	Ready   bool          `help:"Ask whether it is ready, as /readyz does."`
	Timeout time.Duration `default:"3s" help:"How long to wait for the answer."`
}

func (healthCommand) Help() string {
	return "Takes the server's settings, to find it by. Exits with 0 or 1. Without --ready, Redis being down is no failure."
}

func (c healthCommand) Run(in *invocation) error {
	s, flaw := settings.LoadLeniently(in.sources)
	ctx, cancel := context.WithTimeout(context.Background(), c.Timeout)
	defer cancel()
	state := "alive"
	if c.Ready {
		state = "ready"
	}
	err := health.Probe(ctx, s, c.Ready)
	switch {
	case err != nil && flaw != nil:
		// The flaw is not wrapped: Docker reserves its exit code, 2.
		return fmt.Errorf("not %s: %w; the settings may have misled: %s", state, err, flaw.Error())
	case err != nil:
		return fmt.Errorf("not %s: %w", state, err)
	}
	_, err = fmt.Fprintln(in.Stdout, state)
	return err
}
