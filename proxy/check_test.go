package proxy_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

func surveyConfig(t *testing.T, mode proxy.Mode, url string) proxy.Config {
	t.Helper()
	rule, err := ttipolicy.ParseRule("session:* idle=1h")
	harness.Check(t, err)
	config := proxy.DefaultConfig(mode)
	config.Upstream.URL.Value, config.Rules = url, []ttipolicy.Rule{rule}
	return config
}

func TestCheckAsksForWhatTheModeNeeds(t *testing.T) {
	url := harness.StartRedis(t, "--rename-command", "client", "").URL()
	for _, c := range []struct {
		mode     proxy.Mode
		url      string
		problems int
	}{{proxy.ModeProxy, url, 0}, {proxy.ModeCache, url, 1}, {proxy.ModeStandalone, "", 0}} {
		report, err := proxy.Check(t.Context(), surveyConfig(t, c.mode, c.url), 10)
		if err != nil || len(report.Problems) != c.problems || report.Upstream != c.url || len(report.Rules) != 1 {
			t.Errorf("%s: got %+v, %v", c.mode, report, err)
		}
	}
}

func TestAdoptAfterCheck(t *testing.T) {
	redis := harness.StartRedis(t)
	harness.Connect(t, redis.Addr).Must("SET", "session:1", "v")
	config := surveyConfig(t, proxy.ModeProxy, redis.URL())
	for _, withoutTTL := range []int64{1, 0} {
		if report, err := proxy.Check(t.Context(), config, 10); err != nil || report.Rules[0].WithoutTTL != withoutTTL {
			t.Errorf("got %+v, %v", report, err)
		}
		if report, err := proxy.Adopt(t.Context(), config, proxy.AdoptOptions{Apply: true}); err != nil || report.Adopted != withoutTTL {
			t.Errorf("got %+v, %v", report, err)
		}
	}
}

func TestCheckAndAdoptRefuseBadSettings(t *testing.T) {
	good := surveyConfig(t, proxy.ModeProxy, harness.StartRedis(t).URL())
	unruled := good
	unruled.Rules = nil
	check := func(c proxy.Config, sample int) error {
		_, err := proxy.Check(t.Context(), c, sample)
		return err
	}
	adopt := func(c proxy.Config, rate int) error {
		_, err := proxy.Adopt(t.Context(), c, proxy.AdoptOptions{Rate: rate})
		return err
	}
	for want, err := range map[string]error{
		"sample: ":             check(good, -1),
		"upstream: the scheme": check(surveyConfig(t, proxy.ModeProxy, "http://cache"), 0),
		"mode: ":               adopt(surveyConfig(t, proxy.ModeProxy, ""), 0),
		"upstream: adopt":      adopt(surveyConfig(t, proxy.ModeStandalone, ""), 0),
		"rule: ":               adopt(unruled, 0),
		"rate: ":               adopt(good, -1),
	} {
		if !errors.Is(err, proxy.ErrConfig) || !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
