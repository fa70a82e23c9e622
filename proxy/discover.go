package proxy

import (
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/survey"
)

// DiscoverOptions control [Discover]. Sample is the most keys to look at, and Rate
// the most in a second; 0 is no limit for either. Progress, if set, is told after
// each batch how many keys have been sampled, and about how many will be.
type DiscoverOptions = survey.DiscoverOptions

// A DiscoverReport lists the Patterns of the keys that [Discover] has Sampled, and
// Rules for the logins among them, with their Reasons. It holds no key and no
// value, and encodes as JSON.
type DiscoverReport = survey.DiscoverReport

// Discover samples the upstream's keys, in every database and on every primary, and
// proposes rules that shorten no key's life. It ignores the configured rules, writes
// nothing and renews nothing. With an error other than [ErrConfig], the report
// describes the keys that were sampled until then.
func Discover(ctx context.Context, config Config, options DiscoverOptions) (DiscoverReport, error) {
	p, err := config.load(zap.NewNop())
	if err != nil {
		return DiscoverReport{}, err
	}
	defer p.close()
	switch {
	case p.upstream == nil:
		return DiscoverReport{}, configError{errors.New("upstream: discover needs one")}
	case options.Sample < 0:
		return DiscoverReport{}, configError{errors.New("sample: must not be negative")}
	case options.Rate < 0:
		return DiscoverReport{}, configError{errors.New("rate: must not be negative")}
	}
	return survey.Discover(ctx, p.upstream, options)
}
