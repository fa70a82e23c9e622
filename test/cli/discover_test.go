package cli_test

import (
	"crypto/sha256"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

type discoverReport struct {
	Complete            bool
	Error               string
	Primaries           []string
	Sampled, Unreadable int
	Patterns            []struct {
		Pattern  string
		DB, Keys int
	}
	Rules []string
}

const fortnight = "1209600"

// keyLike fills the template's %s with an id that holds the secret.
func keyLike(template string, i int) string {
	return fmt.Sprintf(template, fmt.Sprintf("%s%.10x", secret, sha256.Sum256(fmt.Append(nil, template, i))))
}

// setKeys makes n strings, with SET's further options.
func setKeys(c *harness.Conn, n int, template string, options ...string) {
	for i := range n {
		c.Send(append([]string{"SET", keyLike(template, i), secret}, options...)...)
	}
	for range n {
		c.Expect("OK")
	}
}

// pasted returns the arguments that a shell makes of the output's last paragraph.
func (o outcome) pasted() []string {
	o.t.Helper()
	block := o.stdout[strings.LastIndex(o.stdout, "\n\n"):]
	out, err := exec.Command("sh", "-c", `printf '%s\n' `+strings.TrimSpace(block)).Output()
	harness.Check(o.t, err)
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func TestDiscoverProposesRulesThatCanBePasted(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	c := harness.Connect(t, redis.Addr)
	setKeys(c, 40, "PHPREDIS_SESSION:%s", "EX", "1440")
	setKeys(c, 4, "PHPREDIS_SESSION:%s0", "EX", fortnight)
	setKeys(c, 2, "PHPREDIS_SESSION:%s1")
	setKeys(c, 1, "PHPREDIS_SESSION:%s_LOCK", "EX", "50")
	setKeys(c, 20, `it's "a" [b]*$(x);:session:%s`, "EX", "7200")
	setKeys(c, 20, "\x1b[2J\xff:token:%s", "EX", "7200")
	setKeys(c, 20, "%s@example.com:cart")
	c.Must("SELECT", "3")
	for i := range 12 {
		c.Must("INCR", fmt.Sprint("widget:", i))
	}
	c.Must("HSET", secret, secret, secret)

	o := run(t, "discover", "--upstream", redis.URL()).wants(0, "sampled 120 keys of about 120", "scanned ",
		"0 PHPREDIS_SESSION:* 46 string 2 0 40 0 4 login (php)", "PHPREDIS_SESSION:*_LOCK 1 string 0 1 0 0 0 lock",
		"0 *:cart 20", "3 widget:* 12 string 12 0 0 0 0 counter", "3 (other keys) 1 hash", "from 24m to 14d")
	if !utf8.ValidString(o.stdout) || strings.Contains(o.stdout, "\x1b") || strings.Contains(o.stdout, "example") || strings.Contains(o.stdout, "scanned ") {
		t.Errorf("got %s", o)
	}
	rules := o.pasted()
	report := decode[discoverReport](run(t, "discover", "--upstream", redis.URL(), "--json").wants(0))
	if !report.Complete || !slices.Equal(harness.Rules(report.Rules...), rules) {
		t.Errorf("a shell reads %q, and the JSON is %+v", rules, report)
	}
	checked := decode[checkReport](run(t, append(rules, "check", "--json", "--upstream", redis.URL())...).wants(0))
	var taken []int
	for _, rule := range checked.Rules {
		taken = append(taken, rule.Keys)
	}
	if !slices.Equal(taken, []int{1, 46, 20, 20}) {
		t.Errorf("got %+v", checked)
	}

	c.Must("SELECT", "0")
	proxy := harness.Connect(t, harness.StartProxy(t, append(rules, "--upstream", redis.URL())...).Addr)
	for _, key := range c.Must("KEYS", "*").Strings() {
		before := c.Deadline(key)
		if proxy.Want(secret, "GET", key); c.Deadline(key) != before {
			t.Errorf("a read moved the deadline of %q from %d to %d", key, before, c.Deadline(key))
		}
	}
}

func TestDiscoverTouchesNothingAndLeavesOutRecords(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	c := harness.Connect(t, redis.Addr)
	proxy := harness.StartProxy(t, "--upstream", redis.URL(), "--rule", "token:* idle=auto tombstone=5m")
	through := harness.Connect(t, proxy.Addr)
	setKeys(through, 6, "token:%s", "EX", "7200")
	through.Must("DEL", keyLike("token:%s", 0))
	const idle = 1000
	old := keyLike("token:%s", 0)
	c.Must("RESTORE", old, "0", c.Must("DUMP", keyLike("token:%s", 1)).Text, "IDLETIME", fmt.Sprint(idle))
	changes := c.Info("rdb_changes_since_last_save")

	report := decode[discoverReport](run(t, "discover", "--upstream", redis.URL(), "--json").wants(0))
	if got := fmt.Sprint(report.Patterns); got != "[{token:* 0 6}]" || c.Must("DBSIZE").Int <= 6 {
		t.Errorf("got %s", got)
	}
	if c.Info("rdb_changes_since_last_save") != changes || c.Must("OBJECT", "IDLETIME", old).Int < idle {
		t.Error("discover wrote to Redis, or used a key")
	}
}

func TestDiscoverReachesEveryPrimary(t *testing.T) {
	t.Parallel()
	cluster, group := harness.StartCluster(t), harness.StartSentinel(t, harness.TopologyOptions{})
	const keys = 30
	setKeys(harness.Connect(t, group.Primary().Addr), keys, "token:%s")
	for i := range keys {
		owner, err := cluster.Owner(keyLike("token:%s", i))
		harness.Check(t, err)
		_, err = owner.Do("SET", keyLike("token:%s", i), "v")
		harness.Check(t, err)
	}
	for url, primaries := range map[string]int{cluster.URL(): 3, group.URL(): 1} {
		got := decode[discoverReport](run(t, "discover", "--upstream", url, "--json").wants(0))
		if len(got.Primaries) != primaries || fmt.Sprint(got.Patterns, got.Rules) != "[{token:* 0 30}] [token:* idle=auto]" {
			t.Errorf("%s: got %+v", url, got)
		}
	}
}

func TestDiscoverIsBoundedAndCanBeInterrupted(t *testing.T) {
	t.Parallel()
	redis := harness.StartDebugRedis(t)
	c := harness.Connect(t, redis.Addr)
	c.Must("DEBUG", "POPULATE", "3000", "session")
	c.Must("SELECT", "1")
	setKeys(c, 4, "token:%s")
	args := []string{"discover", "--upstream", redis.URL()}
	report := decode[discoverReport](run(t, append(args, "--sample", "50", "--json")...).wants(0))
	if got := fmt.Sprint(report.Patterns); got != "[{session:* 0 46} {token:* 1 4}]" || c.Calls("type") != 50 {
		t.Errorf("got %s, after %d calls of TYPE", got, c.Calls("type"))
	}
	run(t, append(args, "--sample", "0", "--rate", "0")...).wants(0, "sampled 3004 keys")

	p := launch(t, append(args, "--rate", "10")...)
	awaitLog(t, p, "of about 3004")
	p.Signal(syscall.SIGINT)
	if code := p.Wait(); code != 130 || !strings.Contains(p.Logs(), "not complete") || !strings.Contains(p.Logs(), "--rule 'token:* idle=auto'") {
		t.Errorf("exit code %d:\n%s", code, p.Logs())
	}
}

func TestDiscoverWithLimitedRights(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	c := harness.Connect(t, redis.Addr)
	setKeys(c, 5, "token:%s")
	setKeys(c, 3, "cart:%s")
	c.Must("SELECT", "1")
	setKeys(c, 4, "token:%s")
	as := func(rights string) outcome {
		c.Must(strings.Fields("ACL SETUSER app reset on >" + secret + " " + rights)...)
		return run(t, "discover", "--upstream", "redis://app:"+secret+"@"+redis.Addr)
	}
	const needs, rule = "discover needs a user who may run SCAN, TYPE and PTTL", "--rule 'token:* idle=auto'"
	as("~* +@all -scan").failsInOneLine(1, needs)
	as("~* +@all -type").wants(1, needs)
	as("~* +@all -select").wants(1, "database 1: ", needs, "not complete", rule)
	as("~token:* +@all").wants(0, "3 keys are left out", rule)
	as("~* +scan +type +pttl").wants(0, "sampled 8 keys", "only database 0", "OBJECT ENCODING is refused", rule)
}

func TestDiscoverWithNothingToPropose(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	run(t, "discover", "--upstream", redis.URL()).wants(0, "Redis holds no keys")
	run(t, "discover", "--upstream", redis.URL(), "--json").wants(0, `"rules": []`, `"patterns": []`)
	setKeys(harness.Connect(t, redis.Addr), 5, "cache:%s")
	run(t, "discover", "--upstream", redis.URL()).wants(0, "cache:* 5", "no rule is proposed")

	down := "redis://:" + secret + "@" + freeAddress(t)
	run(t, "discover").failsInOneLine(2, "upstream: discover needs one")
	run(t, "discover", "--upstream", down).failsInOneLine(1, "connection refused")
	run(t, "discover", "--upstream", harness.StartRedis(t, "--requirepass", secret).Addr).failsInOneLine(1, "upstream-password")
	if report := decode[discoverReport](run(t, "discover", "--upstream", down, "--json").wants(1)); report.Complete || report.Error == "" {
		t.Errorf("got %+v", report)
	}
}
