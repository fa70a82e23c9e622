package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/settings"
	"github.com/ttiproxy/ttiproxy/proxy"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

type checkCommand struct {
	Key     flagTexts `placeholder:"KEY" help:"Say which rule this key would get, without printing the key. Repeatable."`
	DB      uint16    `placeholder:"N" help:"The database of those keys. Default: 0."`
	Sample  uint32    `default:"1000" help:"How many of the upstream's keys to match against the rules."`
	Offline bool      `help:"Do not connect to the upstream."`
	JSON    bool      `help:"Print JSON."`
}

func (checkCommand) Help() string {
	return "Takes the server's settings. Changes nothing in Redis. " +
		"Exits with 1 if it finds a problem, and with 2 for settings that the server would refuse."
}

// A checkResult is the output of check. The report's lists come up to the top
// level, where they also hold what was found without the upstream.
type checkResult struct {
	OK       bool            `json:"ok"`
	Mode     proxy.Mode      `json:"mode,omitempty"`
	Upstream *upstreamState  `json:"upstream"` // nil if none was tried
	Rules    []checkedRule   `json:"rules"`
	Keys     []keyResolution `json:"keys"`
	Warnings []string        `json:"warnings"`
	Problems []string        `json:"problems"`

	mistakes int // of the problems, those in the settings
}

type upstreamState struct {
	URL       string   `json:"url"`
	Topology  string   `json:"topology"`
	Reachable bool     `json:"reachable"`
	Primaries []string `json:"primaries"`
	*inspection
}

// An inspection is what is known only once check has logged in.
type inspection struct {
	Version  string `json:"version"`
	Writable bool   `json:"writable"`
	MayRenew bool   `json:"may_renew"`
	Sampled  int64  `json:"sampled"`
	// NothingMatches says that keys were sampled, and no rule that slides took any.
	NothingMatches bool `json:"nothing_matches"`
	SampleFailed   bool `json:"sample_failed"`
}

type checkedRule struct {
	Rule       string `json:"rule"`
	Keys       *int64 `json:"keys,omitempty"` // of the sample, if one was taken
	WithoutTTL *int64 `json:"without_ttl,omitempty"`
	LongerTTL  *int64 `json:"longer_ttl,omitempty"`
}

// A keyResolution is the rule of one --key; both fields are nil if it has none.
type keyResolution struct {
	Number *int    `json:"number"`
	Rule   *string `json:"rule"`
}

func (c checkCommand) Run(in *invocation) error {
	result := checkResult{Rules: []checkedRule{}, Keys: []keyResolution{}, Warnings: []string{}, Problems: []string{}}
	err := c.check(in, &result)
	switch {
	case err != nil && c.JSON:
		result.Problems = append(result.Problems, err.Error())
		return errors.Join(err, writeJSON(in.Stdout, result))
	case err != nil:
		return err
	}
	if result.OK = len(result.Problems) == 0; c.JSON {
		err = writeJSON(in.Stdout, result)
	} else {
		err = result.page().write(in.Stdout)
	}
	if err == nil && !result.OK {
		return exitCode(exitFailure)
	}
	return err
}

// check fills in result. Its error is about the settings.
func (c checkCommand) check(in *invocation, result *checkResult) error {
	s, err := in.load()
	if err != nil {
		return err
	}
	result.Mode = s.Proxy.Mode
	result.Problems, result.mistakes = append(result.Problems, s.Mistakes...), len(s.Mistakes)
	result.Warnings = append(result.Warnings, s.Warnings...)
	result.Warnings = append(result.Warnings, settings.RuleWarnings(s.Proxy.Rules)...)
	result.Warnings = append(result.Warnings, settings.StoreWarnings(s.Proxy.Rules, s.Proxy.Mode)...)
	if len(s.Proxy.Rules) == 0 {
		result.Warnings = append(result.Warnings, "there are no rules, so no key gets a time to idle")
	}
	if s.Proxy.Mode == proxy.ModeStandalone {
		result.Warnings = append(result.Warnings, "there is no upstream, so nothing is persisted")
	}
	if s.Proxy.DryRun {
		result.Warnings = append(result.Warnings, "dry-run is on, so nothing will slide: the proxy only counts what the rules would do")
	}
	set := ttipolicy.NewSet(s.Proxy.Rules...)
	for i := range set.Len() {
		result.Rules = append(result.Rules, checkedRule{Rule: set.Rule(i).String()})
	}
	for _, key := range c.Key.texts {
		var found keyResolution
		if i := set.Find(int(c.DB), []byte(key)); i >= 0 {
			found = keyResolution{new(i + 1), &result.Rules[i].Rule}
		}
		result.Keys = append(result.Keys, found)
	}
	if c.Offline || s.Proxy.Mode == proxy.ModeStandalone {
		return s.Locate(s.Proxy.Validate())
	}
	return c.checkUpstream(s, result)
}

func (c checkCommand) checkUpstream(s *settings.Settings, result *checkResult) error {
	// Check validates the settings itself, and a secret in a pipe can be read only once.
	report, err := proxy.Check(context.Background(), s.Proxy, int(c.Sample))
	if err != nil {
		return s.Locate(err)
	}
	result.Warnings = append(result.Warnings, report.Warnings...)
	result.Problems = append(result.Problems, report.Problems...)
	result.Upstream = &upstreamState{URL: report.Upstream, Topology: report.Topology, Reachable: report.Reachable, Primaries: report.Primaries}
	if report.Inspected {
		result.Upstream.inspection = &inspection{report.Version, report.Writable, report.MayRenew, report.Sampled, report.NothingMatches, report.SampleFailed}
		for i, count := range report.Rules {
			result.Rules[i] = checkedRule{count.Rule, &count.Keys, &count.WithoutTTL, &count.LongerTTL}
		}
	}
	return nil
}

func (r *checkResult) page() *page {
	p := new(page)
	if r.mistakes > 0 {
		p.add("settings\t%s", counted(r.mistakes, "mistake"))
	} else {
		p.add("settings\tvalid")
	}
	p.add("mode\t%s", r.Mode)
	if u := r.Upstream; u != nil {
		p.add("upstream\t%s (%s)", u.URL, u.Topology)
		p.add("reachable\t%s", settings.FormatSwitch(u.Reachable))
		if u.inspection != nil {
			p.add("version\t%s", u.Version)
			p.add("writable\t%s", settings.FormatSwitch(u.Writable))
			p.add("may renew\t%s", settings.FormatSwitch(u.MayRenew))
			p.add("sampled\t%s", counted(u.Sampled, "key"))
		}
	}
	p.gap()
	for i, rule := range r.Rules {
		sample := ""
		if rule.Keys != nil {
			sample = fmt.Sprintf("\t%s, %d without a TTL, %d with a longer TTL", counted(*rule.Keys, "key"), *rule.WithoutTTL, *rule.LongerTTL)
		}
		p.add("rule %d\t%s%s", i+1, rule.Rule, sample)
	}
	p.gap()
	for i, key := range r.Keys {
		if key.Rule == nil {
			p.add("key %d\tgets no rule, and behaves as in plain Redis", i+1)
		} else {
			p.add("key %d\tgets rule %d: %s", i+1, *key.Number, *key.Rule)
		}
	}
	p.gap()
	p.addWarnings(r.Warnings)
	for _, problem := range r.Problems {
		p.add("problem: %s", problem)
	}
	switch u := r.Upstream; {
	case !r.OK:
		p.add("failed: %s", counted(len(r.Problems), "problem"))
	case u != nil && u.inspection != nil && u.SampleFailed:
		p.add("no problem found, but some keys could not be sampled, so the counts above may be too low")
	case u != nil && u.inspection != nil && u.NothingMatches:
		p.add("no problem found, but nothing will slide: no rule with a window matches a sampled key")
	default:
		p.add("ok")
	}
	return p
}
