package stores

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

// A site gives the command that serves addr, keeps its logins at redisAddr, and states
// a TTL of so many seconds for them.
type site func(t *testing.T, addr, redisAddr, ttl string) *exec.Cmd

// start runs the site, and returns its address once it listens.
func (s site) start(t *testing.T, redisAddr string, ttl time.Duration) string {
	t.Helper()
	port, err := harness.FreePort()
	harness.Check(t, err)
	addr := fmt.Sprintf("127.0.0.1:%d", port)
	server, err := harness.Launch(s(t, addr, redisAddr, seconds(ttl)))
	if err != nil {
		t.Fatalf("%v; make test-deploy installs what is needed", err)
	}
	t.Cleanup(func() {
		server.Kill()
		if logs := server.Logs(); t.Failed() {
			t.Logf("end of the site's log:\n%s", logs[max(0, len(logs)-2000):])
		}
	})
	// Django's start-up alone can outlast one wait on a busy machine.
	for range 4 {
		if harness.Poll(func() bool { return server.Exited() || browser.Listening(addr) }) {
			break
		}
	}
	if server.Exited() {
		t.Fatal("the site did not start; make test-deploy installs what is needed")
	}
	return addr
}

func pythonSite(script string, flags ...string) site {
	return func(_ *testing.T, addr, redisAddr, ttl string) *exec.Cmd {
		args := append([]string{"testdata/" + script, addr, redisAddr, ttl}, flags...)
		return exec.Command(cmp.Or(os.Getenv("PYTHON"), "/usr/bin/python3"), args...)
	}
}

func rackSite(_ *testing.T, addr, redisAddr, _ string) *exec.Cmd {
	return exec.Command("ruby", "testdata/rack_site.rb", addr, redisAddr)
}

// phpSite keeps its logins with phpredis's own session handler.
func phpSite(settings ...string) site {
	return func(_ *testing.T, addr, redisAddr, ttl string) *exec.Cmd {
		var args []string
		for _, setting := range append([]string{
			"session.save_handler=redis", `session.save_path="tcp://` + redisAddr + `"`, "session.gc_maxlifetime=" + ttl,
		}, settings...) {
			args = append(args, "-d", setting)
		}
		return exec.Command("php", append(args, "-S", addr, "testdata/php_site.php")...)
	}
}

func phpFrameworkSite(script string) site {
	return func(_ *testing.T, addr, redisAddr, ttl string) *exec.Cmd {
		cmd := exec.Command("php", "-S", addr, "testdata/"+script)
		cmd.Env = append(os.Environ(), "SITE_REDIS="+redisAddr, "SITE_TTL="+ttl)
		return cmd
	}
}

func goSite(store string) site {
	return func(t *testing.T, addr, redisAddr, ttl string) *exec.Cmd {
		binary, err := buildGoSites()
		harness.Check(t, err)
		return exec.Command(binary, store, addr, redisAddr, ttl)
	}
}

var buildGoSites = sync.OnceValues(func() (string, error) {
	binary := filepath.Join(buildDir, "gostores")
	out, err := exec.Command("go", "-C", "../gostores", "build", "-buildvcs=false", "-o", binary).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("build test/gostores: %w\n%s", err, out)
	}
	return binary, nil
})

var buildDir string

func TestMain(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "gostores"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(buildDir) }()
	m.Run()
}

func seconds(d time.Duration) string { return strconv.Itoa(int(d / time.Second)) }
