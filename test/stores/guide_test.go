package stores

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

const rememberMe = 14 * 24 * time.Hour

// A reader runs the commands of docs/guide.md in order, as they are written but for their ports.
type reader struct {
	t      *testing.T
	blocks [][]string // the language and the text of those that are left
	dir    string
	env    []string
}

func newReader(t *testing.T, ports *strings.Replacer) *reader {
	guide, err := os.ReadFile("../../docs/guide.md")
	harness.Check(t, err)
	binary, err := harness.Binary()
	harness.Check(t, err)
	r := &reader{t: t, dir: t.TempDir()}
	harness.Check(t, os.Symlink(binary, filepath.Join(r.dir, "ttiproxy")))
	r.env = append(os.Environ(), "PATH="+r.dir+":"+os.Getenv("PATH"))
	for _, block := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(ports.Replace(string(guide)), -1) {
		r.blocks = append(r.blocks, block[1:])
	}
	return r
}

// next returns the next block of commands, which must be about what the test expects there.
func (r *reader) next(about, prefix string) *exec.Cmd {
	r.t.Helper()
	if len(r.blocks) == 0 || r.blocks[0][0] != "sh" || !strings.Contains(r.blocks[0][1], about) {
		r.t.Fatalf("the guide does not go on with %q, but with %q", about, r.blocks)
	}
	cmd := exec.Command("bash", "-eo", "pipefail", "-c", prefix+r.blocks[0][1])
	cmd.Dir, cmd.Env, r.blocks = r.dir, r.env, r.blocks[1:]
	return cmd
}

// run returns the commands' output, having checked that it has each line that the guide shows of it.
func (r *reader) run(about string) string {
	r.t.Helper()
	output, err := r.next(about, "").CombinedOutput()
	if err != nil {
		r.t.Fatalf("%s: %v\n%s", about, err, output)
	}
	if len(r.blocks) > 0 && r.blocks[0][0] == "text" {
		for line := range strings.Lines(r.blocks[0][1]) {
			shown := strings.NewReplacer("… ", ".*", " …", ".*", "…", `[1-9]\d*`).Replace(regexp.QuoteMeta(strings.Trim(line, " \\\n")))
			if !regexp.MustCompile(`(?m)^ *` + shown + `[ \\\r]*$`).Match(output) {
				r.t.Errorf("%s: the guide shows %q, but the output is:\n%s", about, line, output)
			}
		}
		r.blocks = r.blocks[1:]
	}
	return string(output)
}

// serve starts a proxy, and returns what presses Ctrl-C.
func (r *reader) serve(about, addr string) (interrupt func()) {
	r.t.Helper()
	server, err := harness.Launch(r.next(about, "exec "))
	harness.Check(r.t, err)
	r.t.Cleanup(server.Kill)
	harness.Eventually(r.t, "the proxy to listen", func() bool { return browser.Listening(addr) })
	return func() {
		if server.Signal(os.Interrupt); server.Wait() != 0 {
			r.t.Errorf("the proxy failed:\n%s", server.Logs())
		}
	}
}

// An application runs one server that talks to Redis, and one that talks to the proxy.
type application struct {
	direct, proxied string
	users           []*browser.Browser
}

// A population is everyone who has logged in, with the latest deadline that each login has had.
type population struct {
	t         *testing.T
	apps      []*application
	redis     *harness.Conn
	deadlines map[string]int64
}

func (p *population) logIn(server func(*application) string) {
	for _, app := range p.apps {
		user := browser.Open(p.t, server(app))
		user.LogIn()
		app.users = append(app.users, user)
	}
}

// visit has every user load a page, and every other one save their login too.
func (p *population) visit(when string, server func(*application) string) {
	p.t.Helper()
	for _, app := range p.apps {
		for i, user := range app.users {
			if user.MoveTo(server(app)); !user.LoggedIn() {
				p.t.Fatalf("%s, a user is logged out", when)
			}
			if i%2 == 1 {
				_, _, err := user.Request("GET", "/note")
				harness.Check(p.t, err)
			}
		}
	}
	for _, key := range p.redis.Must("KEYS", "[^t]*").Strings() {
		p.deadlines[key] = max(p.deadlines[key], p.redis.Deadline(key))
	}
	const slack = 30_000 // which a save without the proxy takes back
	for key, latest := range p.deadlines {
		if deadline := p.redis.Deadline(key); deadline < latest-slack {
			p.t.Errorf("%s, a login has lost %d ms", when, latest-deadline)
		}
	}
}

func TestTheGuideLogsNobodyOutEarly(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	listen, err := harness.FreePort()
	harness.Check(t, err)
	metrics, err := harness.FreePort()
	harness.Check(t, err)
	_, redisPort, _ := strings.Cut(redis.Addr, ":")
	guide := newReader(t, strings.NewReplacer("6379", redisPort, "6380", fmt.Sprint(listen), "9380", fmt.Sprint(metrics)))
	proxyAddr := fmt.Sprint("127.0.0.1:", listen)

	everyone := population{t: t, redis: harness.Connect(t, redis.Addr), deadlines: map[string]int64{}}
	for _, s := range []store{php, django} {
		for _, ttl := range []time.Duration{24 * time.Minute, rememberMe} {
			everyone.apps = append(everyone.apps, &application{direct: s.site.start(t, redis.Addr, ttl), proxied: s.site.start(t, proxyAddr, ttl)})
		}
	}
	direct, proxied := func(a *application) string { return a.direct }, func(a *application) string { return a.proxied }
	for range 3 {
		everyone.logIn(direct)
	}
	everyone.visit("at first", direct)
	if len(everyone.deadlines) != 12 {
		t.Fatalf("12 logins have made %d keys", len(everyone.deadlines))
	}

	if proposed := strings.Count(guide.run("discover"), "--rule"); proposed != 2 {
		t.Errorf("discover proposes %d rules, and the guide shows 2", proposed)
	}
	guide.run("check --config")
	guide.run("idle=30m")
	everyone.visit("after discover and check", direct)

	interrupt := guide.serve("--dry-run", proxyAddr)
	everyone.logIn(proxied)
	everyone.visit("in the dry run", proxied)
	guide.run("grep dry_run")
	if idle := guide.run("ttiproxy_key_idle_seconds"); !regexp.MustCompile(`_count\{rule="PHPREDIS_SESSION:\*"\} [1-9]`).MatchString(idle) {
		t.Errorf("no idle times in:\n%s", idle)
	}
	everyone.redis.Want("[]", "KEYS", "tti:*")
	interrupt()

	interrupt = guide.serve("ttiproxy --config", proxyAddr)
	everyone.logIn(proxied)
	everyone.visit("after switching on", proxied)
	everyone.visit("on an instance that is not switched yet", direct)
	guide.run("adopt")
	everyone.visit("after adopt", proxied)

	operator := browser.Open(t, everyone.apps[0].proxied)
	operator.LogIn()
	guide.env = append(guide.env, "ID="+operator.Cookie("PHPSESSID"))
	if info := guide.run("TTI.INFO"); !strings.Contains(info, "1440000") {
		t.Errorf("the window is not PHP's 24 minutes:\n%s", info)
	}
	operator.LogOut()
	guide.run("TTI.WHY")
	guide.run("grep tti_renewals")
	// The same rules make a login slide, here one that is short enough to wait for.
	browser.Open(t, php.site.start(t, proxyAddr, window)).WantSliding(window)

	interrupt()
	everyone.visit("after backing out", direct)
	guide.run("tti:*")
	for _, key := range everyone.redis.Must("KEYS", "*").Strings() {
		if everyone.redis.Deadline(key) == -1 {
			t.Errorf("%s is left without a TTL", key)
		}
	}
	if len(guide.blocks) > 0 {
		t.Errorf("the guide goes on with %q", guide.blocks)
	}
}
