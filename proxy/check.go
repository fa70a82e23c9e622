package proxy

import (
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/survey"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A CheckReport is what [Check] found: whether the upstream is Reachable and
// Writable, whether the user MayRenew, a RuleCount for each of the Rules, and
// lists of Problems and Warnings. It holds no key and no secret, and encodes as
// JSON.
type CheckReport = survey.CheckReport

// A RuleCount says of one Rule how many Keys it took, how many of them were
// WithoutTTL or had a LongerTTL than the rule allows, and how many were Adopted.
type RuleCount = survey.RuleCount

// Check finds out whether a server with this configuration could keep its
// promise, and matches up to sample of the upstream's keys against the rules. It
// writes nothing and renews nothing. In standalone mode the report is empty.
//
// What is wrong with the upstream is listed in the report's Problems. An error
// is [ErrConfig], or that of ctx.
func Check(ctx context.Context, config Config, sample int) (CheckReport, error) {
	if sample < 0 {
		return CheckReport{}, configError{errors.New("sample: must not be negative")}
	}
	p, err := config.load(zap.NewNop())
	if err != nil {
		return CheckReport{}, err
	}
	defer p.close()
	rules := ttipolicy.NewSet(config.Rules...)
	if p.upstream == nil {
		return survey.NewCheckReport(rules), nil
	}
	return survey.Check(ctx, p.upstream, rules, survey.CheckOptions{
		Cache: config.Mode == ModeCache, Locked: p.password.Value() != "", Sample: sample, Timeout: config.Upstream.Timeout,
	})
}
