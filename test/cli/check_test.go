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

func (o outcome) lastLine() string {
	lines := strings.Split(strings.TrimSpace(o.stdout), "\n")
	return lines[len(lines)-1]
}

func TestCheckWarnsOfRulesThatMatchNothing(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	try := func(warnings int, plain bool, rules ...string) outcome {
		t.Helper()
		o := run(t, append(harness.Rules(rules...), "check", "--upstream", redis.URL())...).wants(0)
		if strings.Count(o.stdout, "matches none of the") != warnings || (o.lastLine() == "ok") != plain {
			t.Errorf("want %d such warnings: %s", warnings, o)
		}
		return o
	}
	try(0, true, "session:* idle=30m")
	setKeys(harness.Connect(t, redis.Addr), 300, "sess:%s", "EX", "999")
	try(1, false, "session:* idle=30m").wants(0, `warning: rule "session:*" matches none of the 300 sampled keys`, "ttiproxy discover", "nothing will slide")
	try(2, false, "session:* idle=auto", "sess:* idle=30m db=1")
	try(1, false, "sess:* idle=off", "session:* idle=30m")
	try(1, true, "session:* idle=30m", "sess:* idle=30m")
	try(0, true, "lock:* idle=off", "sess:* store=php idle=30m")
	try(0, true, "lock:* idle=off")
	run(t, "check", "--upstream", redis.URL(), "--rule", "session:* idle=30m", "--json").wants(0, `"nothing_matches": true`)
	run(t, "adopt", "--upstream", redis.URL(), "--rule", "session:* idle=30m").wants(0, `warning: rule "session:*" matches none of the 300 scanned keys`)
}

func TestCheckAndAdoptCountTheTTLsThatARuleWillShorten(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	c := harness.Connect(t, redis.Addr)
	setKeys(c, 3, "s:%s", "EX", fortnight)
	setKeys(c, 2, "s:a%s", "EX", "7200")
	setKeys(c, 4, "s:b%s", "EX", "1440")
	deadline := c.Deadline(keyLike("s:%s", 0))
	for rule, want := range map[string]struct {
		keys   int
		advice string
	}{
		"s:* idle=30m":               {5, "idle=auto"},
		"s:* idle=1h slack=1h":       {3, "idle=auto"}, // a renewal gives 2 hours too
		"s:* idle=1h jitter=1h":      {3, "idle=auto"},
		"s:* idle=auto max-life=12h": {3, "max-life"},
		"s:* idle=auto max-life=1h":  {5, "max-life"},
		"s:* idle=14d":               {},
		"s:* idle=auto":              {},
		"s:* idle=off":               {},
	} {
		for _, command := range [][]string{{"check"}, {"adopt"}, {"adopt", "--apply"}} {
			args := append(command, "--upstream", redis.URL(), "--rule", rule)
			report := decode[struct {
				Rules []struct {
					LongerTTL int `json:"longer_ttl"`
				}
				Warnings []string
			}](run(t, append(args, "--json")...).wants(0))
			if report.Rules[0].LongerTTL != want.keys || len(report.Warnings) != min(want.keys, 1) {
				t.Errorf("%q: got %+v", args, report)
			}
			if want.keys > 0 {
				run(t, args...).wants(0, fmt.Sprintf(`warning: rule "s:*": %d of its`, want.keys), "will be shortened", want.advice)
			}
		}
	}
	if c.Deadline(keyLike("s:%s", 0)) != deadline {
		t.Error("a long TTL was changed")
	}
}

func TestCheckWarnsThatAutoGivesNoTTL(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	setKeys(harness.Connect(t, redis.Addr), 3, "s:%s")
	for _, command := range []string{"check", "adopt"} {
		run(t, command, "--upstream", redis.URL(), "--rule", "s:* idle=auto").wants(0, "keys have no TTL, and idle=auto gives them none")
	}
}

func TestCheckAgreesWithTheServerOnPasswords(t *testing.T) {
	t.Parallel()
	locked, open := harness.StartRedis(t, "--requirepass", secret), harness.StartRedis(t)
	const own = secret + "x"
	for name, c := range map[string]struct {
		args    []string
		auth    string // what a client sends
		problem string
	}{
		"clients log in themselves": {[]string{"--upstream", locked.Addr}, secret, ""},
		"both passwords":            {[]string{"--upstream", locked.Addr, "--requirepass", own, "--upstream-password", secret}, own, ""},
		"only the proxy is locked":  {[]string{"--upstream", open.Addr, "--requirepass", own}, own, ""},
		"requirepass alone":         {[]string{"--upstream", locked.Addr, "--requirepass", own}, own, "upstream-password"},
		"the same password":         {[]string{"--upstream", locked.Addr, "--requirepass-file", newFile(t, secret)}, secret, "upstream-password"},
		"a needless password":       {[]string{"--upstream", open.Addr, "--upstream-password", secret}, "", "AUTH"},
		"a needless one in the URL": {[]string{"--upstream", "redis://:" + secret + "@" + open.Addr}, "", "AUTH"},
		"a wrong password":          {[]string{"--upstream", locked.Addr, "--upstream-password", own}, "", "WRONGPASS"},
	} {
		client := harness.Connect(t, harness.StartProxy(t, c.args...).Addr)
		if c.auth != "" {
			client.Do("AUTH", c.auth)
		}
		works := !client.Do("GET", "k").IsError()
		report := decode[checkReport](run(t, append(c.args, "check", "--json")...).wants(min(len(c.problem), 1)))
		if report.OK != works || !strings.Contains(fmt.Sprint(report.Problems), c.problem) {
			t.Errorf("%s: the server works: %t; check gives %+v", name, works, report)
		}
	}
}

func TestCheckReadsAPipedRequirepassOnce(t *testing.T) {
	t.Parallel()
	args := []string{"check", "--upstream", harness.StartRedis(t).Addr, "--requirepass-file", "/dev/stdin"}
	runWith(t, harness.ProxyOptions{Args: args}, secret).wants(0, "reachable yes")
}

func TestCheckNeedsUpstreamPasswordInEveryTopology(t *testing.T) {
	t.Parallel()
	cluster, group := harness.StartCluster(t), harness.StartSentinel(t, harness.TopologyOptions{})
	for _, node := range append(cluster.Nodes, group.Primary()) {
		_, err := node.Do("CONFIG", "SET", "requirepass", secret)
		harness.Check(t, err)
	}
	for _, url := range []string{cluster.URL(), group.URL()} {
		run(t, "check", "--upstream", url).wants(0)
		run(t, "check", "--upstream", url, "--requirepass", secret).wants(1, "problem: Redis needs a password", "upstream-password")
	}
}

func TestCheckFindsAHiddenRuleAmongTheMostThatAreAllowed(t *testing.T) {
	t.Parallel()
	for _, pattern := range []string{"tenant%d:session:*", "*:tenant%d:session:*"} {
		var file strings.Builder
		file.WriteString("rules:\n")
		for i := range 9999 {
			fmt.Fprintf(&file, "- '"+pattern+" idle=30m'\n", i)
		}
		fmt.Fprintf(&file, "- '"+pattern+"_LOCK idle=off'\n", 4321)
		report := decode[checkReport](run(t, "check", "--json", "--offline", "--upstream", freeAddress(t), "--config", newFile(t, file.String())))
		if len(report.Warnings) != 1 || !strings.Contains(report.Warnings[0], "never applies: rule 4322 ") {
			t.Errorf("%s: got %q", pattern, report.Warnings)
		}
	}
}

func TestDryRunIsNotForgotten(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	c := harness.Connect(t, redis.Addr)
	c.Must("SET", "s:1", "v")
	args := []string{"--dry-run", "--upstream", redis.URL(), "--rule", "s:* idle=1h"}
	run(t, append(args, "check")...).wants(0, "warning: dry-run is on, so nothing will slide")
	run(t, append(args, "check", "--offline")...).wants(0, "warning: dry-run is on")
	run(t, append(args, "adopt")...).wants(0, "1 would get a TTL")
	run(t, append(args, "adopt", "--apply")...).failsInOneLine(2, "--dry-run: is on, so adopt --apply may not write")
	c.Want("-1", "TTL", "s:1")
}

func TestCheckDoesNotSayOKOfKeysThatItCouldNotSee(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	admin := harness.Connect(t, redis.Addr)
	admin.Must("SET", "s:1", "v", "EX", "1209600")
	for _, denied := range []string{"scan", "pttl"} {
		admin.Must("ACL", "SETUSER", denied, "on", ">pw", "~*", "+@all", "-"+denied)
		o := run(t, "check", "--upstream", "redis://"+denied+":pw@"+redis.Addr, "--rule", "s:* idle=30m").wants(0)
		if !strings.Contains(o.lastLine(), "could not be sampled") {
			t.Errorf("without %s: %s", denied, o)
		}
	}
}
