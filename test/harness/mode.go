package harness

import "slices"

// Mode is one of the three ways to run ttiproxy, as INFO's tti_mode spells it.
type Mode string

// The three modes.
const (
	ModeProxy      Mode = "proxy"
	ModeCache      Mode = "cache"
	ModeStandalone Mode = "standalone"
)

// Modes lists every mode, and UpstreamModes those that keep their data in Redis.
var (
	Modes         = []Mode{ModeProxy, ModeCache, ModeStandalone}
	UpstreamModes = []Mode{ModeProxy, ModeCache}
)

// Args returns the flags that select the mode, followed by more. Standalone
// ignores upstream.
func (m Mode) Args(upstream string, more ...string) []string {
	if m == ModeStandalone {
		return more
	}
	return append([]string{"--mode", string(m), "--upstream", upstream}, more...)
}

// Rules returns a --rule flag for each rule.
func Rules(rules ...string) []string {
	var args []string
	for _, rule := range rules {
		args = append(args, "--rule", rule)
	}
	return slices.Clip(args) // parallel tests append to one result
}
