package deploy

import (
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

// A unit is the text of a systemd unit.
type unit string

// localUnit is the shipped unit, with the archive's binary and a config file in dir.
func localUnit(t *testing.T, dir string) unit {
	t.Helper()
	local := strings.NewReplacer("/usr/local/bin", unpackedArchive(t), "/etc/ttiproxy", dir)
	return unit(local.Replace(readFile(t, root, "deploy/systemd/ttiproxy.service")))
}

// values returns what each line for a directive says.
func (u unit) values(directive string) (values []string) {
	for line := range strings.Lines(string(u)) {
		if value, ok := strings.CutPrefix(line, directive+"="); ok {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

// allowedCalls works out the unit's SystemCallFilter from systemd's own groups of calls.
func (u unit) allowedCalls(t *testing.T) map[string]bool {
	allowed := map[string]bool{}
	var mark func(names string, allow bool)
	mark = func(names string, allow bool) {
		for name := range strings.FieldsSeq(names) {
			if name[0] != '@' {
				allowed[name] = allow
				continue
			}
			listing := shell{}.run(t, "systemd-analyze", "syscall-filter", name)
			mark(strings.Join(regexp.MustCompile(`(?m)^ +[@\w-]+$`).FindAllString(listing, -1), ""), allow)
		}
	}
	for _, filter := range u.values("SystemCallFilter") {
		names, denies := strings.CutPrefix(filter, "~")
		mark(names, !denies)
	}
	return allowed
}

func TestSystemdAcceptsTheUnit(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := writeText(t, string(localUnit(t, dir)), dir, "ttiproxy.service")
	shell{}.run(t, "chmod", "644", file)
	// A misspelt directive is only a warning, so any word about the unit fails the test.
	out, err := shell{}.command("systemd-analyze", "verify", file).CombinedOutput()
	if err != nil || strings.Contains(string(out), "ttiproxy") {
		t.Errorf("systemd-analyze verify: %v\n%s", err, out)
	}
	// systemd rates a unit's exposure from 0 to 100.
	shell{}.run(t, "systemd-analyze", "security", "--offline=true", "--threshold=20", file)
}

// No service manager runs here, so the unit's command runs under strace, and each call
// that it makes is held against the sandbox.
func TestTheUnitsSandboxAllowsWhatTheProxyDoes(t *testing.T) {
	t.Parallel()
	runtimeDir := t.TempDir()
	u := localUnit(t, runtimeDir)
	trace := traceProxy(t, u, runtimeDir)

	allowed, families := u.allowedCalls(t), strings.Fields(u.values("RestrictAddressFamilies")[0])
	call := regexp.MustCompile(`(?m)^\d+ +(\w+)\((\w*).*`)
	changesFiles := regexp.MustCompile(`^\d+ +(open.*(O_WRONLY|O_RDWR|O_CREAT)|bind\(.*AF_UNIX|unlink|rename|mkdir|f?chmod)`)
	seen := map[string]bool{}
	for _, match := range call.FindAllStringSubmatch(trace, -1) {
		line, name, firstArg := match[0], match[1], match[2]
		switch {
		case !allowed[name] && !seen[name]:
			t.Errorf("SystemCallFilter forbids %s", line)
		case name == "socket" && !slices.Contains(families, firstArg):
			t.Errorf("RestrictAddressFamilies forbids %s", line)
		case strings.Contains(line, "PROT_EXEC"):
			t.Errorf("MemoryDenyWriteExecute forbids %s", line)
		case changesFiles.MatchString(line) && !strings.Contains(line, runtimeDir):
			t.Errorf("ProtectSystem forbids %s", line)
		case strings.Contains(line, `"/proc/sys/`) && u.values("ProcSubset") != nil:
			t.Errorf("ProcSubset hides %s", line)
		}
		seen[name] = true
	}
	for _, name := range []string{"bind", "connect", "madvise", "exit_group"} {
		if !seen[name] {
			t.Errorf("the trace has no %s", name)
		}
	}
}

// traceProxy takes the documented configuration through a life: a name to resolve, both kinds
// of listener, the local cache, metrics, a reload and a stop. It returns strace's output.
func traceProxy(t *testing.T, u unit, dir string) string {
	redis := harness.StartRedis(t)
	addr, _ := freeAddr(t)
	httpAddr, _ := freeAddr(t)
	local := strings.NewReplacer("127.0.0.1:6379", strings.Replace(redis.Addr, "127.0.0.1", "localhost", 1), "127.0.0.1:9380", httpAddr)
	config := local.Replace(documented(t, "systemd", "yaml")[0]) + "mode: cache\nlisten: [" + addr + ", unix:" + dir + "/s]\n"
	writeText(t, config, dir, "ttiproxy.yaml")

	trace := filepath.Join(t.TempDir(), "trace")
	// With -D the tracer detaches, and the process that was launched is the proxy.
	command := append([]string{"strace", "-D", "-f", "-q", "-o", trace}, strings.Fields(u.values("ExecStart")[0])...)
	proxy := launch(t, shell{}.command(command...))
	harness.Eventually(t, "the proxy to listen", func() bool { return browser.Listening(addr) && browser.Listening(httpAddr) })

	client := harness.Connect(t, addr)
	client.Want("OK", "SET", "session:1", "alice")
	client.Want("alice", "GET", "session:1")
	client.Must("INFO")
	if status, body := get("http://"+httpAddr+"/metrics", 0); status != http.StatusOK {
		t.Errorf("/metrics: %d %s", status, body)
	}

	shell{env: []string{"MAINPID=" + strconv.Itoa(proxy.PID())}}.run(t, "sh", "-ec", u.values("ExecReload")[0])
	harness.Eventually(t, "ExecReload to reload", func() bool {
		_, metrics := get("http://"+httpAddr+"/metrics", 0)
		return strings.Contains(metrics, `ttiproxy_config_reloads_total{result="success"} 1`)
	})

	proxy.Signal(syscall.SIGTERM)
	if code := proxy.Wait(); code != 0 {
		t.Errorf("exit code %d, which systemd takes for a failure", code)
	}
	harness.Eventually(t, "the trace to end", func() bool { return strings.Contains(readFile(t, trace), "+++ exited") })
	return readFile(t, trace)
}
