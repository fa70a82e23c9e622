package cli_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

type checkReport struct {
	OK       bool
	Upstream *upstreamReport
	Rules    []ruleReport
	Keys     []struct{ Number int }
	Warnings []string
	Problems []string
}

type upstreamReport struct {
	Reachable, Writable bool
	MayRenew            bool `json:"may_renew"`
	Sampled             int
}

type ruleReport struct {
	Rule       string
	Keys       int
	WithoutTTL int `json:"without_ttl"`
}

func TestCheckWithoutAnUpstream(t *testing.T) {
	t.Parallel()
	args := append(harness.Rules("s:* idle=1h db=1", "s:* idle=30m", "s:*_LOCK idle=off"), "check", "--key", "s:"+secret+",1", "--key=-"+secret)
	run(t, args...).wants(0, "key 1 gets rule 2: s:* idle=30m", "key 2 gets no rule", `warning: rule 3 ("s:*_LOCK") never applies: rule 2`)
	report := decode[checkReport](run(t, append(args, "--json", "--db", "1")...).wants(0))
	if !report.OK || report.Upstream != nil || fmt.Sprint(report.Keys) != "[{1} {0}]" || len(report.Rules) != 3 || len(report.Warnings) != 2 {
		t.Errorf("got %+v", report)
	}
}

func TestCheckOfBadSettings(t *testing.T) {
	t.Parallel()
	path := newFile(t, "rules:\n  - {match: a, idle: 30}\n")
	run(t, "check", "--config", path).failsInOneLine(2, `file:2: rule 1: idle: "30" needs a unit`)
	run(t, "check", "--upstream", freeAddress(t), "--requirepass-file", t.TempDir()).failsInOneLine(2, "--requirepass-file: ")
	run(t, "check", "--upstream", "http://:"+secret+"@"+freeAddress(t)).failsInOneLine(2, "--upstream: ")
	report := decode[checkReport](run(t, "check", "--config", path, "--json").wants(2))
	if report.OK || len(report.Problems) != 1 || !strings.Contains(report.Problems[0], "needs a unit") {
		t.Errorf("got %+v", report)
	}
}

func TestCheckSamplesAHealthyUpstream(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--requirepass", secret)
	c := harness.Connect(t, redis.Addr)
	c.Must("AUTH", secret)
	c.Must("MSET", "s:"+secret, "v", "other", "v")
	c.Must("SET", "s:2", "v", "EX", "7200")
	args := append(harness.Rules("s:* idle=1h", "t:* idle=1h"), "check", "--upstream")
	run(t, append(args, "redis://:"+secret+"@"+redis.Addr)...).
		wants(0, "reachable yes", "writable yes", "may renew yes", "s:* idle=1h 2 keys, 1 without a TTL")

	piped := harness.ProxyOptions{Args: append(args, redis.Addr, "--upstream-password-file", "/dev/stdin", "--json")}
	report := decode[checkReport](runWith(t, piped, secret).wants(0))
	if !reflect.DeepEqual(report.Upstream, &upstreamReport{true, true, true, 3}) ||
		!reflect.DeepEqual(report.Rules, []ruleReport{{"s:* idle=1h", 2, 1}, {"t:* idle=1h", 0, 0}}) {
		t.Errorf("got %+v of %+v", report, report.Upstream)
	}
	wantHours(t, c, "s:2", 2)
}

func TestCheckFailsOnAnUpstreamThatCannotRenew(t *testing.T) {
	t.Parallel()
	primary := harness.StartRedis(t)
	harness.Connect(t, primary.Addr).Must("ACL", "SETUSER", "app", "on", ">"+secret, "~*", "+@all", "-pexpire")
	for want, upstream := range map[string]string{
		"reachable no": "redis://:" + secret + "@" + freeAddress(t),
		"writable no":  harness.StartReplica(t, primary).URL(),
		"may renew no": "redis://app:" + secret + "@" + primary.Addr,
	} {
		args := []string{"check", "--rule", "s:* idle=1h", "--upstream", upstream}
		if o := run(t, args...).wants(1, want, "problem: ", "failed: "); o.stderr != "" {
			t.Errorf("want nothing on stderr: %s", o)
		}
		if report := decode[checkReport](run(t, append(args, "--json")...).wants(1)); report.OK || len(report.Problems) == 0 {
			t.Errorf("%s: got %+v", want, report)
		}
		run(t, append(args, "--offline")...).wants(0)
	}
}
