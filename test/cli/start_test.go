package cli_test

import (
	"encoding/json"
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestBadSettingsStopStartUpWithOneLine(t *testing.T) {
	t.Parallel()
	url := "redis://user:" + secret + "@" + freeAddress(t)
	for want, args := range map[string][]string{
		"unknown flag --requirepas; did you mean --requirepass?": {"--requirepas=" + secret},
		"unknown flag --port; did you mean --listen?":            {"--port", "7000"},
		"write --requirepass=VALUE, or":                          {"--requirepass " + secret},
		"flags start with two dashes":                            {"-requirepass", secret},
		"--requirepass: needs a value":                           {"--requirepass", "-" + secret},
		"neither a command nor a flag's value":                   {url},
		"put a value that holds spaces":                          {"--requirepass", "my", secret},
		"did you mean check?":                                    {"chekc"},
		"--mode: proxy needs an upstream":                        {"--mode", "proxy"},
		"--mode: standalone takes no upstream":                   {"--mode", "standalone", "--upstream", url},
		"--upstream: is empty":                                   {"--upstream", ""},
		"--upstream: ":                                           {"--upstream", url + "x/%zz"},
		"--upstream-file: cannot read":                           {"--upstream-file", url},
		"--requirepass-file: cannot read":                        {"--requirepass-file", t.TempDir()},
		"--upstream-password-file: the file is empty":            {"--upstream", url, "--upstream-password-file", newFile(t, "\n")},
		"tls-cert-file":                                          {"--tls-cert-file", newFile(t, "x"), "--tls-key-file", newFile(t, secret)},
		"is a directory":                                         {"--config", t.TempDir()},
		"file:2: maxclient: unknown setting":                     {"--config", newFile(t, "hz: 5\nmaxclient: 5\n")},
		"file:1: notify-keyspace-events: ":                       {"--config", newFile(t, "notify-keyspace-events: '?'\n")},
	} {
		run(t, append([]string{"--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"}, args...)...).failsInOneLine(2, want)
	}
}

func TestATakenPortStopsStartUpWithOneLine(t *testing.T) {
	t.Parallel()
	taken := harness.StartProxy(t).Addr
	want := taken + ": bind: address already in use"
	run(t, "--listen", "127.0.0.1:0", "--listen", taken, "--http", "127.0.0.1:0").failsInOneLine(1, want)
	run(t, "--listen", "127.0.0.1:0", "--http", taken).failsInOneLine(1, want)
}

func TestServesFromAllThreeSourcesInsideKubernetes(t *testing.T) {
	t.Parallel()
	p := harness.StartProxyWith(t, harness.ProxyOptions{
		Args: []string{"--hz", "11", "--activedefrag", "--lazyfree-lazy-expire", "yes", "--protected-mode=no"},
		Env: []string{
			"TTIPROXY_CONFIG=" + newFile(t, "hz: 13\nmaxmemory-samples: 13\nrequirepass: "+secret+"\nrules: ['s:* idle=1h slack=0']\n"),
			"TTIPROXY_HZ=12", "TTIPROXY_MAXMEMORY_SAMPLES=12",
			"TTIPROXY_PORT=tcp://127.0.0.1:6380", "TTIPROXY_SERVICE_HOST=127.0.0.1", "TTIPROXY_HTTP_PORT_9121_TCP_PROTO=tcp",
		},
	})
	c := harness.Connect(t, p.Addr)
	c.Must("AUTH", secret)
	for name, want := range map[string]string{"hz": "11", "maxmemory-samples": "12", "activedefrag": "yes", "lazyfree-lazy-expire": "yes"} {
		if got := c.Must("TTI.CONFIG", "GET", name).Map()[name].String(); got != want {
			t.Errorf("%s is %q, want %s", name, got, want)
		}
	}
	c.Must("SET", "s:1", "v")
	wantHours(t, c, "s:1", 1)
	for line := range strings.Lines(p.Logs()) {
		if !json.Valid([]byte(line)) || strings.Contains(line, secret) {
			t.Errorf("log line %q", line)
		}
	}
}

func TestLogFormatAndLevel(t *testing.T) {
	t.Parallel()
	p := launch(t, "--listen", "127.0.0.1:0", "--log-format", "console", "--log-level", "WARNING")
	awaitLog(t, p, "\tWARN\tstandalone cache")
	if code := p.Stop(); code != 0 || strings.Contains(p.Logs(), "INFO") {
		t.Errorf("exit code %d, log:\n%s", code, p.Logs())
	}
}

// launch starts the program without waiting for it to listen.
func launch(t *testing.T, args ...string) *harness.Process {
	t.Helper()
	cmd, err := harness.ProxyOptions{Args: args}.Command()
	harness.Check(t, err)
	p, err := harness.Launch(cmd)
	harness.Check(t, err)
	t.Cleanup(p.Kill)
	return p
}

func TestHelpAndVersionIgnoreTheSettings(t *testing.T) {
	t.Parallel()
	env := []string{"TTIPROXY_REQUIREPASS=" + secret, "TTIPROXY_UPSTREAM=redis://:" + secret + "@" + freeAddress(t), "TTIPROXY_HZ=bad"}
	for args, want := range map[string]string{
		"--help": "--upstream-password-file=FILE", "serve -h": "--listen=ADDRESS", "check -h": "--key=KEY",
		"adopt -h": "--apply", "health -h": "--ready", "version": runtime.Version(), "--version": runtime.GOARCH,
	} {
		runWith(t, harness.ProxyOptions{Args: strings.Fields(args), Env: env}, "").wants(0, want)
	}
	version := decode[struct{ Version string }](run(t, "version", "--json")).Version
	if served := harness.Connect(t, harness.StartProxy(t).Addr).Info("tti_version"); version == "" || served != version {
		t.Errorf("version says %q, and INFO %q", version, served)
	}
}

func TestProfilingIsOptIn(t *testing.T) {
	t.Parallel()
	off := harness.StartProxy(t, "--http", "127.0.0.1:0")
	if status, _ := off.Get(t, "/debug/pprof/heap"); status != http.StatusNotFound {
		t.Errorf("without --pprof: status %d", status)
	}
	on := harness.StartProxy(t, "--http", "127.0.0.1:0", "--pprof", "--requirepass", secret)
	if status, _ := on.Get(t, "/debug/pprof/heap"); status != http.StatusOK {
		t.Errorf("with --pprof: status %d", status)
	}
	if _, body := on.Get(t, "/debug/pprof/cmdline"); strings.Contains(body, secret) {
		t.Error("the arguments are served")
	}
}
