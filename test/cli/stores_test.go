package cli_test

import (
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestRuleFieldsFromEachSource(t *testing.T) {
	t.Parallel()
	const rule = "t:* idle=1h tombstone=5m late-write=error reuse=on deadline-below=1m min-ttl=2s also=d:*,owner"
	file := func(also string) string {
		return newFile(t, "rules:\n- {match: 't:*', idle: 1h, tombstone: 5m, late-write: error, reuse: on,\n"+
			"   deadline-below: 1m, min-ttl: 2s, also: "+also+"}\n")
	}
	for _, source := range []harness.ProxyOptions{
		{Args: []string{"--rule", rule}},
		{Env: []string{"TTIPROXY_RULE=" + rule + "; u:* idle=off"}},
		{Args: []string{"--config", file("['d:*', owner]")}},
		{Args: []string{"--config", file("'d:*, owner'")}},
	} {
		source.Args = append(source.Args, "check")
		runWith(t, source, "").wants(0, "rule 1 "+rule+" ")
	}
	run(t, "check", "--config", file("['a,b c:*']")).wants(0, `also="a,b\x20c:*"`)
	run(t, "--listen", anyPort, "--config", file("[]")).failsInOneLine(2, "file:3: rule 1: also: has an empty pattern")
	run(t, "--listen", anyPort, "--rule", "t:* idle=1h reuse=on").failsInOneLine(2, "--rule: rule 1: reuse: needs a tombstone")
	run(t, "--listen", anyPort, "--rule", "t:* idle=1h tombstones=1m").failsInOneLine(2, "did you mean tombstone?")
}

func TestCheckShowsWhatAStoreExpandsTo(t *testing.T) {
	t.Parallel()
	args := append(harness.Rules("p:* store=php idle=1h", "p:x* idle=1m", "s:* store=scs idle=1h"), "check")
	run(t, append(args, "--key", "p:1_LOCK", "--key", "p:1")...).wants(0,
		"key 1 gets rule 1: p:*_LOCK idle=off", "key 2 gets rule 2: p:* idle=1h store=php tombstone=5m reuse=on",
		`rule 3 ("p:x*") never applies: rule 2 ("p:*")`, "store=scs needs max-life", "store=php needs scripts")

	redis := harness.StartRedis(t)
	harness.Connect(t, redis.Addr).Must("MSET", "p:1_LOCK", "v", "s:1", "v", "s:2", "v")
	run(t, append(args, "--upstream", redis.URL())...).wants(0, "p:*_LOCK idle=off 1 key,", "store=scs tombstone=5m 2 keys,")
}

func TestStoresExpandAndWarnAtStartAndOnReload(t *testing.T) {
	t.Parallel()
	path := newFile(t, "rules: ['s:* store=scs idle=1h']\n")
	p := harness.StartProxy(t, "--config", path)
	awaitLog(t, p.Process, "store=scs needs max-life")
	write(t, path, "rules: [{match: 'l:*', store: laravel, idle: 1h, db: 2, tombstone: off}]\n")
	c := harness.Connect(t, p.Addr)
	c.Must("TTI.RELOAD")
	awaitLog(t, p.Process, "store=laravel needs scripts")
	var got []string
	for _, rule := range c.Must("TTI.RULES").Elems {
		got = append(got, rule.String())
	}
	const want = "l:session:* idle=off db=2; l:* idle=1h store=laravel db=2 ignore=GET tombstone=off reuse=off deadline-below=1m"
	if strings.Join(got, "; ") != want {
		t.Errorf("got %q", got)
	}
}

func TestStoresThatLackNothingGetNoWarning(t *testing.T) {
	t.Parallel()
	args := harness.Rules("p:* store=php idle=1h", "s:* store=scs idle=1h max-life=1d")
	report := decode[checkReport](run(t, append(args, "check", "--json", "--offline", "--upstream", freeAddress(t))...).wants(0))
	if len(report.Warnings) != 0 {
		t.Errorf("got %q", report.Warnings)
	}
}
