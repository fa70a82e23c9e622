package security

import (
	"net/http"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Redis's own errors quote keys and arguments, so logging one as it is would leak them.
func TestNoSecretInLogsMetricsOrInfo(t *testing.T) {
	inModes(t, harness.UpstreamModes, func(t *testing.T, mode harness.Mode) {
		redis := harness.StartRedis(t, "--requirepass", redisPassword)
		admin := connectAs(t, redis.Addr, redisPassword)
		p := startProxy(t, mode.Args("redis://:"+redisPassword+"@"+redis.Addr,
			"--requirepass", doorPassword, "--http", "127.0.0.1:0", "--rule", "auto:* idle=auto max-life=1h")...)
		c := connectAs(t, p.Addr, doorPassword)
		provoke := func() {
			for _, command := range []string{
				"SET s:? ?", "GET s:?", "GET s:?", "HGET s:? ?", "SET auto:? ? EX 100", "GET auto:?", "SET s:? ? EX ?",
				"? ?", "AUTH ? ?", "TTI.PEEK SET s:? ?", "EVAL error(KEYS[1]) 1 s:?", "GET s:fresh-?", "GET auto:fresh-?",
			} {
				if got := c.Do(strings.Fields(strings.ReplaceAll(command, "?", marker))...); strings.HasPrefix(got.Text, "ERR ttiproxy:") {
					wantNoSecret(t, "our error", got.Text)
				}
			}
		}

		provoke()
		records := admin.Must("KEYS", "tti:*").Strings()
		if len(records) == 0 {
			t.Fatal("found no record to damage")
		}
		admin.Must("SET", records[0], marker, "KEEPTTL")
		provoke()
		admin.Must("ACL", "SETUSER", "default", "-pexpire", "-eval", "-evalsha")
		provoke()
		answerTo(t, p.Addr, "*1\r\n"+marker+"\r\n")
		answerTo(t, p.Addr, "POST /"+marker+" HTTP/1.1\r\n")
		wantNoSecret(t, "INFO", c.Must("INFO", "tti").Text)
		wantNoSecret(t, "TTI.CONFIG", c.Must("TTI.CONFIG", "GET", "*").Raw)

		redis.Kill()
		wantNoSecret(t, "our error", tryOn(c.Client, "GET", "s:"+marker))
		for _, path := range []string{"/metrics", "/healthz", "/readyz"} {
			_, body := p.Get(t, path)
			wantNoSecret(t, path, body)
		}
		// The profiler would show the command line.
		if status, _ := p.Get(t, "/debug/pprof/cmdline"); status != http.StatusNotFound {
			t.Errorf("the profiler answers %d without being asked for", status)
		}
	})
}

func TestNoSecretInStartUpErrors(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	for _, args := range [][]string{
		{"--upstream", "redis://:" + redisPassword + "@127.0.0.1:port"},
		{"--upstream", "redis://:" + redisPassword + "%zz@127.0.0.1:1"},
		{"--upstream", "redis://:" + marker + "/" + marker + "@127.0.0.1:1"},
		{"--upstream", "gopher://app:" + redisPassword + "@127.0.0.1:1"},
		{"--upstream", "redis+sentinel://:" + redisPassword + "@127.0.0.1:1"},
		{"--upstream-file", secretFile(t, "redis://:"+redisPassword+"@[")},
		{"--config", secretFile(t, "requirepass: ["+doorPassword+"]\n")},
		{"--config", secretFile(t, "requirepas: "+doorPassword+"\n")},
		{"--requirepas=" + doorPassword},
		{"--tls-cert-file", ca.Issue().CertFile, "--tls-key-file", secretFile(t, marker), "--tls-auth-clients", "no"},
	} {
		cmd, err := harness.ProxyOptions{Args: append(args, "--listen", "127.0.0.1:0")}.Command()
		harness.Check(t, err)
		process, err := harness.Launch(cmd)
		harness.Check(t, err)
		if code := process.Wait(); code <= 0 || process.Logs() == "" {
			t.Errorf("%q: exit code %d with %q, want a refusal", args, code, process.Logs())
		}
		wantNoSecret(t, "the message", process.Logs())
	}
}
