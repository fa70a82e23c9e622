package deploy

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

// compose-go is the loader inside Compose v2.
func TestComposeFileLoadsInV2AndPublishesOnLoopbackOnly(t *testing.T) {
	dir := filepath.Join(root, "deploy", "compose")
	load := func(env types.Mapping) (*types.Project, error) {
		details := types.ConfigDetails{
			WorkingDir:  dir,
			ConfigFiles: types.ToConfigFiles([]string{filepath.Join(dir, "compose.yaml")}),
			Environment: env,
		}
		return loader.LoadWithContext(t.Context(), details, func(o *loader.Options) { o.SetProjectName("ttiproxy", true) })
	}
	if _, err := load(types.Mapping{"REDIS_PASSWORD": "a"}); err == nil || !strings.Contains(err.Error(), "PROXY_PASSWORD") {
		t.Errorf("without a password: %v", err)
	}
	var hosts []string
	for _, service := range must(load(types.Mapping{"PROXY_PASSWORD": "a", "REDIS_PASSWORD": "b"}))(t).Services {
		for _, port := range service.Ports {
			hosts = append(hosts, port.HostIP)
		}
	}
	if !slices.Equal(slices.Compact(hosts), []string{"127.0.0.1"}) {
		t.Errorf("ports are published on %q", hosts)
	}
}

// composeProject is deploy/compose of a fresh clone, with the stand-in images.
type composeProject struct {
	shell
	program             []string
	login, proxy, probe string // published addresses
}

func newComposeProject(t *testing.T) *composeProject {
	p := &composeProject{program: []string{"docker", "compose"}}
	if _, err := p.try("docker", "compose", "version"); err != nil {
		p.program = []string{"docker-compose"}
	}
	p.dir = filepath.Join(clone(t), "deploy", "compose")
	p.env = []string{
		"COMPOSE_PROJECT_NAME=" + runID, "VERSION=" + version, "GO_IMAGE=" + goImage, "REDIS_IMAGE=" + redisImage,
		"PROXY_IMAGE=" + runID + "/compose-ttiproxy", "LOGIN_IMAGE=" + runID + "/compose-login",
	}
	for name, addr := range map[string]*string{"LOGIN_PORT": &p.login, "PROXY_PORT": &p.proxy, "METRICS_PORT": &p.probe} {
		var port string
		*addr, port = freeAddr(t)
		p.env = append(p.env, name+"="+port)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(p.compose(t, "logs", "--no-color", "--tail=20"))
		}
		p.compose(t, "down", "--volumes")
	})
	return p
}

func (p *composeProject) compose(t *testing.T, args ...string) string {
	t.Helper()
	return p.run(t, slices.Concat(p.program, args)...)
}

func TestCompose(t *testing.T) {
	t.Parallel()
	needImages(t)
	p := newComposeProject(t)
	p.env = append(p.env, "IDLE="+window.String())
	if out := p.run(t, "./up"); !strings.Contains(out, "http://"+p.login+"/") {
		t.Errorf("up does not say where to log in:\n%s", out)
	}

	b := browser.Open(t, p.login)
	b.WantSliding(window)

	if mode := must(os.Stat(filepath.Join(p.dir, ".env")))(t).Mode(); mode != 0o600 {
		t.Errorf("the passwords are in a file of mode %v", mode)
	}
	password := regexp.MustCompile(`PROXY_PASSWORD=(\w{32})`).FindStringSubmatch(readFile(t, p.dir, ".env"))[1]
	client := harness.Connect(t, p.proxy)
	client.Want("-NOAUTH", "DBSIZE")
	client.Want("OK", "AUTH", password)
	if renewals := client.InfoInt("tti_renewals"); renewals == 0 {
		t.Error("the login slid without a renewal")
	}
	if status, body := get("http://"+p.probe+"/metrics", 0); status != http.StatusOK {
		t.Errorf("/metrics: %d %s", status, body)
	}

	// Restarts can take longer than the short window.
	p.env = append(p.env, "IDLE=10m")
	p.compose(t, "up", "--detach", "--no-deps", "ttiproxy")
	b.AwaitSite()
	b.LogIn()
	for _, step := range [][]string{
		{"restart", "ttiproxy"},
		{"restart", "redis"},
		{"up", "--detach", "--no-deps", "--force-recreate", "redis"}, // only the volume is left
	} {
		p.compose(t, step...)
		if !b.AwaitSite() {
			t.Fatalf("logged out by %q", step)
		}
	}
	b.LogOut()
}
