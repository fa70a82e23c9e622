package proxy

import (
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/survey"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// AdoptOptions control [Adopt]. Without Apply it only counts. Rate is the most
// keys to scan in a second, or 0 for no limit. Progress, if set, gets the report
// so far after each batch of keys.
type AdoptOptions = survey.AdoptOptions

// An AdoptReport counts the keys that [Adopt] has Scanned of the Total, and those
// that were Adoptable, were Adopted or Failed, with a RuleCount for each of the
// Rules and any Warnings about them. It holds no key, and encodes as JSON.
type AdoptReport = survey.AdoptReport

// Adopt gives a TTL to the keys that match a rule and have none, in every
// database and on every primary. A key gets what a use would give it now: under a
// fixed rule the window, slack and jitter, capped by max-life; under an auto rule
// max-life, or nothing if there is none.
//
// A key that has a TTL by the time of the write keeps it, so Adopt is safe beside
// a running application, and to interrupt and repeat. With an error, the report
// counts what was done until then.
func Adopt(ctx context.Context, config Config, options AdoptOptions) (AdoptReport, error) {
	p, err := config.load(zap.NewNop())
	if err != nil {
		return AdoptReport{}, err
	}
	defer p.close()
	switch {
	case p.upstream == nil:
		return AdoptReport{}, configError{errors.New("upstream: adopt needs one")}
	case len(config.Rules) == 0:
		return AdoptReport{}, configError{errors.New("rule: adopt needs at least one")}
	case options.Apply && config.DryRun:
		return AdoptReport{}, configError{errors.New("dry-run: is on, so adopt --apply may not write; turn it off, or leave out --apply")}
	case options.Rate < 0:
		return AdoptReport{}, configError{errors.New("rate: must not be negative")}
	}
	return survey.Adopt(ctx, p.upstream, ttipolicy.NewSet(config.Rules...), options)
}
