package deploy

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	alertsFile    = "deploy/prometheus/alerts.yml"
	dashboardFile = "deploy/grafana/dashboard.json"
	manualFile    = "docs/operations.md"
)

var (
	alertName   = regexp.MustCompile(`- alert: (\w+)`)
	metricName  = regexp.MustCompile(`\bttiproxy_[a-z_]*[a-z]\b`)
	metricTyped = regexp.MustCompile(`(?m)^# TYPE (ttiproxy_\w+)`)
)

func TestAlerts(t *testing.T) {
	sh := shell{dir: root}
	sh.run(t, "promtool", "check", "rules", "--lint-fatal", alertsFile)
	sh.run(t, "promtool", "test", "rules", "deploy/prometheus/alerts_test.yml")
	for _, file := range []string{"deploy/prometheus/alerts_test.yml", manualFile} {
		text := readFile(t, root, file)
		for _, alert := range alertName.FindAllStringSubmatch(readFile(t, root, alertsFile), -1) {
			if !strings.Contains(text, alert[1]) {
				t.Errorf("%s lacks %s", file, alert[1])
			}
		}
	}
}

// startObserved starts a proxy that has served a login.
func startObserved(t *testing.T, backend harness.Backend) *harness.Stack {
	stack := backend.Start(t, "--http", "127.0.0.1:0", "--rule", "session:* idle=30m")
	client := harness.Connect(t, stack.Addr)
	client.Want("OK", "SET", "session:1", "alice")
	client.Want("alice", "GET", "session:1")
	return stack
}

func TestMetricsAreValidAndMatchTheirReaders(t *testing.T) {
	t.Parallel()
	readers := append(must(filepath.Glob(filepath.Join(root, "docs", "*.md")))(t),
		filepath.Join(root, "README.md"), filepath.Join(root, alertsFile), filepath.Join(root, dashboardFile))
	var exported string
	for _, backend := range harness.SingleBackends {
		status, metrics := get("http://"+startObserved(t, backend).HTTPAddr+"/metrics", 0)
		if status != http.StatusOK {
			t.Fatalf("/metrics: %d %s", status, metrics)
		}
		check := shell{}.command("promtool", "check", "metrics")
		check.Stdin = strings.NewReader(metrics)
		must(output(check))(t)
		exported += metrics
	}

	exists := map[string]bool{}
	for _, name := range metricName.FindAllString(exported, -1) {
		exists[name] = true
	}
	for _, file := range readers {
		for _, name := range metricName.FindAllString(readFile(t, file), -1) {
			if !exists[name] {
				t.Errorf("%s names %s, which is not exported", file, name)
			}
		}
	}
	manual := readFile(t, root, manualFile)
	for _, typed := range metricTyped.FindAllStringSubmatch(exported, -1) {
		if !strings.Contains(manual, "`"+typed[1]+"`") {
			t.Errorf("%s lacks %s", manualFile, typed[1])
		}
	}
}

func TestEveryDashboardQueryHasDataInPrometheus(t *testing.T) {
	t.Parallel()
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
	}
	harness.Check(t, json.Unmarshal([]byte(readFile(t, root, dashboardFile)), &dashboard))
	if len(dashboard.Panels) == 0 {
		t.Fatal("no panels")
	}

	dir := t.TempDir()
	config := fmt.Sprintf("scrape_configs: [{job_name: web, scrape_interval: 1s, static_configs: [{targets: [%q]}]}]",
		startObserved(t, harness.BackendCache).HTTPAddr)
	harness.Check(t, os.WriteFile(filepath.Join(dir, "prometheus.yml"), []byte(config), 0o600))
	addr, _ := freeAddr(t)
	launch(t, shell{dir: dir}.command("prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address="+addr))

	variables := strings.NewReplacer("$job", "web", "$instance", ".+", "$rule", ".+", "$__rate_interval", "1m", "$__range", "1h")
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			var body string
			if !harness.Poll(func() bool {
				_, body = get("http://"+addr+"/api/v1/query?query="+url.QueryEscape(variables.Replace(target.Expr)), 0)
				return strings.Contains(body, `"value":`)
			}) {
				t.Fatalf("%s: %s gives %s", panel.Title, target.Expr, body)
			}
		}
	}
}
