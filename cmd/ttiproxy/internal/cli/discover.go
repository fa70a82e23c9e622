package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy"
)

type discoverCommand struct {
	Sample uint32 `default:"20000" help:"Most keys to look at; 0 is all."`
	Rate   uint32 `default:"2000" help:"Most keys to scan in a second; 0 is no limit."`
	JSON   bool   `help:"Print JSON."`
}

func (discoverCommand) Help() string {
	return "Takes the server's settings, of which it needs only --upstream. Changes nothing in Redis, and prints no whole key and no value."
}

type discoverResult struct {
	ending
	proxy.DiscoverReport
}

func (c discoverCommand) Run(in *invocation) error {
	s, err := in.loadAndWarn()
	if err != nil {
		return err
	}
	var result discoverResult
	result.ending, err = in.scan(func(ctx context.Context, display *progress) (err error) {
		show := func(sampled, about int64) { display.show(sampled, about, "") }
		result.DiscoverReport, err = proxy.Discover(ctx, s.Proxy, proxy.DiscoverOptions{Sample: int(c.Sample), Rate: int(c.Rate), Progress: show})
		return err
	})
	return in.report(s, result, c.JSON, err)
}

func (r discoverResult) keys() int64 { return r.Sampled }

func (r discoverResult) page() *page {
	p := new(page)
	p.add("upstream\t%s (%s)", r.Upstream, r.Topology)
	p.add("sampled\t%s of about %d", counted(r.Sampled, "key"), max(r.Total, r.Sampled))
	p.gap()
	r.addPatterns(p)
	p.gap()
	p.addWarnings(r.Warnings)
	if !r.Complete {
		p.add("warning: the run is not complete, so patterns and rules may be missing")
	}
	p.gap()
	r.addRules(p)
	return p
}

func (r discoverResult) addPatterns(p *page) {
	if len(r.Patterns) > 0 {
		p.add("db\tpattern\tkeys\ttypes\tno TTL\t<=1m\t<=1h\t<=1d\t>1d\tlooks like")
	}
	for _, row := range r.Patterns {
		pattern, looksLike := row.Match, string(row.Kind)
		if pattern == "*" {
			pattern = "(other keys)"
		}
		if row.Store != "" {
			looksLike += fmt.Sprintf(" (%s)", row.Store)
		}
		if looksLike == "" {
			looksLike = "-"
		}
		types, t := strings.Join(slices.Sorted(maps.Keys(row.Types)), ","), row.TTLs
		p.add("%d\t%s\t%d\t%s\t%d\t%d\t%d\t%d\t%d\t%s", row.DB, pattern, row.Keys, types, t.None, t.UpToMinute, t.UpToHour, t.UpToDay, t.OverDay, looksLike)
	}
}

// addRules ends the page with the rules, as arguments for a shell.
func (r discoverResult) addRules(p *page) {
	switch {
	case r.Sampled == 0:
		p.add("Redis holds no keys. Log in to the application, and run discover again.")
		return
	case len(r.Rules) == 0:
		p.add("No pattern looks like logins, so no rule is proposed. If you know the pattern of yours, give it idle=auto.")
		return
	}
	for i, reason := range r.Reasons {
		pattern, _, _ := strings.Cut(r.Rules[i], " ")
		p.add("%s", pattern)
		p.addWrapped("    ", reason)
	}
	p.gap()
	p.addWrapped("", "These rules shorten no TTL. Under idle=auto a key starts to slide when the application next sets its TTL "+
		"through the proxy, and that TTL is how long it may then go unused.")
	p.gap()
	for i, rule := range r.Rules {
		continued := ` \`
		if i == len(r.Rules)-1 {
			continued = ""
		}
		p.add("  --rule '%s'%s", rule, continued)
	}
}
