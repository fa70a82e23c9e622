package cli_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestAMistakeStartsWithAWarningAndFailsCheck(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		file, env, want string
		args            []string
		password        string // that clients must still give
	}{
		"reference in the file": {
			file: "requirepass: ${PROXY_PASSWORD}\n", password: "${PROXY_PASSWORD}",
			want: "file:1: requirepass: refers to a variable, but variables are not expanded",
		},
		"reference in a variable": {env: "TTIPROXY_REQUIREPASS=$(PROXY_PASSWORD)", password: "$(PROXY_PASSWORD)", want: "requirepass-file"},
		"reference in a secret's file": {
			args: []string{"--requirepass-file", newFile(t, "{{ "+secret+" }}\n")}, password: "{{ " + secret + " }}", want: "TTIPROXY_REQUIREPASS",
		},
		"reference in a URL":     {args: []string{"--upstream", "redis://:$REDIS_PASSWORD@" + freeAddress(t)}, want: "--upstream: refers to a variable"},
		"unreadable database":    {args: []string{"--upstream", "redis://" + freeAddress(t) + "?db=1;x"}, want: "?db= cannot be read"},
		"reference in a pattern": {args: harness.Rules("${APP}:* idle=1h"), want: "the pattern refers to a variable"},
		"quoted secret":          {env: `TTIPROXY_REQUIREPASS="` + secret + `"`, password: `"` + secret + `"`, want: "wrapped in quotes"},
		"REDIS_URL":              {env: "REDIS_URL=redis://:" + secret + "@" + freeAddress(t), want: "set TTIPROXY_UPSTREAM"},
		"no upstream":            {env: "TTIPROXY_UPSTREAM_PASSWORD=" + secret, want: "TTIPROXY_UPSTREAM_PASSWORD: has no upstream to apply to"},
		"swapped":                {file: "rules: ['s:* idle=12h max-life=30m']\n", want: "are they swapped?"},
		"two files":              {args: []string{"--config", newFile(t, "requirepass: "+secret+"\n")}, want: "--config: is given 2 times, and only the last"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options := harness.ProxyOptions{Args: append(c.args, "--config", newFile(t, c.file+"hz: 10\n")), Env: strings.Fields(c.env)}
			p := harness.StartProxyWith(t, options)
			awaitLog(t, p.Process, c.want)
			p.Signal(syscall.SIGHUP)
			awaitLog(t, p.Process, "reloaded the rules")
			if strings.Count(p.Logs(), c.want) != 2 || strings.Contains(p.Logs(), secret) || strings.Contains(p.Logs(), "PROXY_PASSWORD") {
				t.Errorf("want %q at start and at reload, and no secret", c.want)
			}
			if c.password != "" {
				harness.Connect(t, p.Addr).Must("AUTH", c.password)
			}
			options.Args = append(options.Args, "check", "--offline", "--json")
			if report := decode[checkReport](runWith(t, options, "").wants(1, c.want)); report.OK || len(report.Problems) != 1 {
				t.Errorf("got %+v", report)
			}
		})
	}
}

func TestAMistakeThatAReloadBringsIsWarnedOf(t *testing.T) {
	t.Parallel()
	path := newFile(t, rulesOf(5))
	p := harness.StartProxy(t, "--config", path)
	write(t, path, "rules: ['s:* idle=12h max-life=1h']\n")
	c := harness.Connect(t, p.Addr)
	c.Must("TTI.RELOAD")
	awaitLog(t, p.Process, "max-life=1h is below idle=12h")
	c.Must("SET", "s:1", "v")
	wantHours(t, c, "s:1", 1)
}

func TestCheckPassesWhatIsMeant(t *testing.T) {
	t.Parallel()
	runWith(t, harness.ProxyOptions{
		Args: strings.Fields("check --mode standalone --requirepass pa$$word --key a --key b --sample 5 --sample=5 --offline --offline"),
		Env:  []string{"REDIS_URL=redis://" + freeAddress(t)},
	}, "").wants(0)
}

func TestASubcommandsFlagGivenTwiceFailsCheck(t *testing.T) {
	t.Parallel()
	run(t, "check", "--db", "1", "--offline", "--db=2").wants(1, "--db: is given 2 times")
}

func TestAnEmptyConfigVariableStartsWithAWarning(t *testing.T) {
	t.Parallel()
	p := harness.StartProxyWith(t, harness.ProxyOptions{Env: []string{"TTIPROXY_CONFIG="}})
	awaitLog(t, p.Process, "TTIPROXY_CONFIG: is empty and names no file")
}

func TestAdoptAndDiscoverWarnOfMistakes(t *testing.T) {
	t.Parallel()
	url := harness.StartRedis(t).URL()
	for _, name := range []string{"adopt", "discover"} {
		args := []string{name, "--upstream", url, "--rule", "s:* idle=12h max-life=30m"}
		runWith(t, harness.ProxyOptions{Args: args}, "").wants(0, "are they swapped?")
	}
}

func TestCheckFailsAProxyThatIsItsOwnUpstream(t *testing.T) {
	t.Parallel()
	own := freeAddress(t)
	run(t, "check", "--offline", "--upstream", "redis://"+own+"/0", "--listen", own).wants(1, "is also an address to listen on")
}
