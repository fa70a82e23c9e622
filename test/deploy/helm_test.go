package deploy

import (
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
)

var helmPath = sync.OnceValues(func() (string, error) { return shell{dir: root}.try("make", "--silent", "helm") })

// helm runs the Makefile's Helm, away from the user's configuration and cluster.
func helm(t *testing.T, args ...string) (string, error) {
	t.Helper()
	return helmShell(t).try(append([]string{must(helmPath())(t)}, args...)...)
}

func helmShell(t *testing.T) shell {
	home := t.TempDir()
	return shell{dir: home, env: []string{
		"HELM_CONFIG_HOME=" + home, "HELM_CACHE_HOME=" + home, "HELM_DATA_HOME=" + home,
		"KUBECONFIG=" + filepath.Join(home, "none"), "HELM_NAMESPACE=default",
	}}
}

// A chart is a chart's directory.
type chart string

func shippedChart() chart { return chart(filepath.Join(root, "deploy", "helm")) }

// parentChart is an application's chart, made as docs/deploy.md says. Pairs of old and new
// text are replaced in its files.
func parentChart(t *testing.T, replacements ...string) chart {
	t.Helper()
	blocks := documented(t, "A sidecar with Helm", "yaml")
	edit := strings.NewReplacer(replacements...).Replace
	dir := t.TempDir()
	writeText(t, edit("apiVersion: v2\nname: shop\nversion: 1.0.0\n"+blocks[0]), dir, "Chart.yaml")
	writeText(t, edit(parentDeployment+blocks[1]), dir, "templates", "deployment.yaml")
	writeText(t, edit(blocks[2]), dir, "values.yaml")
	shell{dir: dir}.run(t, "sh", "-ec", `mkdir charts; cp -R "$0" charts/ttiproxy`, string(shippedChart()))
	return chart(dir)
}

const parentDeployment = `apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  selector:
    matchLabels: {app: shop}
  template:
    metadata:
      labels: {app: shop}
`

var legacyForm = []string{
	"      initContainers:\n", "      containers:\n",
	"      containers:\n", "",
	"ttiproxy.sidecar", "ttiproxy.legacySidecar",
}

func (c chart) template(t *testing.T, values string, flags ...string) (string, error) {
	t.Helper()
	return helm(t, append([]string{"template", "sessions", string(c), "--values", writeText(t, values, t.TempDir(), "values.yaml")}, flags...)...)
}

func (c chart) render(t *testing.T, values string, flags ...string) manifests {
	t.Helper()
	return decodeManifests(t, must(c.template(t, values, flags...))(t))
}

// documentedService renders the command of docs/deploy.md.
func documentedService(t *testing.T, redisURL, password string) manifests {
	t.Helper()
	sh := helmShell(t)
	writeText(t, redisURL, sh.dir, "redis-url")
	writeText(t, password, sh.dir, "proxy-password")
	command := strings.NewReplacer("helm install", `"$0" template`, "deploy/helm", `"$1"`).Replace(documented(t, "A Service with Helm", "sh")[0])
	return decodeManifests(t, sh.run(t, "sh", "-ec", command, must(helmPath())(t), string(shippedChart())))
}

const serviceName = "sessions-ttiproxy"

func TestChartLints(t *testing.T) {
	t.Parallel()
	service := []string{"--set", "settings.upstream=redis:6379,secrets.requirepass=a"}
	for _, args := range [][]string{
		{string(shippedChart())},
		append(service, string(shippedChart())),
		{string(parentChart(t)), "--with-subcharts"},
		{string(parentChart(t, legacyForm...))},
	} {
		must(helm(t, append([]string{"lint", "--strict"}, args...)...))(t)
	}
}

// TestManifests checks what the components' sidecars are, so this need only compare.
func TestChartGivesTheSidecarsOfKustomize(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		overlay, containers string
		edits               []string
	}{
		"native": {"native", "[ttiproxy] [shop]", nil},
		"legacy": {"legacy", "[] [ttiproxy shop]", legacyForm},
		"alias": {"native", "[ttiproxy] [shop]", []string{
			"name: ttiproxy,", "name: ttiproxy, alias: tti,", `" . |`, `" .Subcharts.tti |`, "ttiproxy:\n", "tti:\n",
		}},
	} {
		t.Run(name, func(t *testing.T) {
			m := parentChart(t, c.edits...).render(t, "")
			pod := m.onlyPod(t)
			if got := fmt.Sprint(names(pod.InitContainers), names(pod.Containers)); got != c.containers {
				t.Errorf("the Pod has %s, want %s", got, c.containers)
			}
			if len(m.services)+len(m.secrets)+len(m.budgets) > 0 || m.configMaps[pod.Volumes[0].ConfigMap.Name] == nil {
				t.Errorf("want only the mounted ConfigMap beside the Deployment: %+v", m)
			}
			got, want := containerNamed(t, pod, sidecarName), containerNamed(t, overlay(t, c.overlay).onlyPod(t), sidecarName)
			if !slices.Contains(got.Args, "--listen=127.0.0.1:6380") || shutdownDelay(t, got) != shutdownDelay(t, want) {
				t.Errorf("the arguments are %q", got.Args)
			}
			// The proxy works out GOMEMLIMIT, so that it follows a limit that the values change.
			want.Image, want.ImagePullPolicy, want.Args, want.Env = documentedImage, corev1.PullIfNotPresent, got.Args, nil
			if !reflect.DeepEqual(got, want) {
				t.Errorf("the sidecar is\n%v\nwant\n%v", &got, &want)
			}
		})
	}
}

func TestChartServiceLeadsToItsPods(t *testing.T) {
	t.Parallel()
	m := shippedChart().render(t, `
settings: {upstream: "redis:6379"}
secrets: {requirepass: a}
image: {digest: "sha256:`+strings.Repeat("0", 64)+`"}
ports: {redis: 7000, http: 7001}
probes: {readiness: {enabled: false}}
service:
  port: 6379
  annotations: {a: "true"}
  podAnnotations: {b: "x: y"}
  podLabels: {team: "1", app.kubernetes.io/name: other}
  podSpec: {nodeSelector: {pool: web}}`)
	deployment, service, pod := m.deployments[serviceName], m.services[serviceName], m.onlyPod(t)
	template, c := deployment.Spec.Template, containerNamed(t, pod, sidecarName)
	for _, selector := range []labels.Set{service.Spec.Selector, deployment.Spec.Selector.MatchLabels, m.budgets[serviceName].Spec.Selector.MatchLabels} {
		if len(selector) == 0 || !selector.AsSelector().Matches(labels.Set(template.Labels)) {
			t.Errorf("%v does not select %v", selector, template.Labels)
		}
	}
	restricted := containerNamed(t, overlay(t, "native").onlyPod(t), sidecarName).SecurityContext
	port := service.Spec.Ports[0]
	for what, holds := range map[string]bool{
		"one port, to the listener": len(service.Spec.Ports) == 1 && port.Port == 6379 && port.TargetPort.StrVal == c.Ports[0].Name &&
			c.Ports[0].ContainerPort == 7000 && slices.Contains(c.Args, "--listen=:7000"),
		"the chosen probes":       c.ReadinessProbe == nil && c.LivenessProbe.HTTPGet.Port.IntVal == 7001 && slices.Contains(c.Args, "--http=:7001"),
		"the image by its digest": c.Image == "ttiproxy@sha256:"+strings.Repeat("0", 64),
		"a restricted container":  reflect.DeepEqual(c.SecurityContext, restricted) && !*pod.AutomountServiceAccountToken,
		"time to drain":           shutdownDelay(t, c) > 0 && int64((shutdownDelay(t, c)+defaultShutdownTimeout).Seconds()) < *pod.TerminationGracePeriodSeconds,
		"the user's own fields": service.Annotations["a"] == "true" && template.Annotations["b"] == "x: y" &&
			template.Labels["team"] == "1" && pod.NodeSelector["pool"] == "web",
	} {
		if !holds {
			t.Errorf("want %s in:\n%v\n%v", what, deployment, service)
		}
	}

	asDependency := parentChart(t).render(t, "ttiproxy: {service: {enabled: true}, secrets: {requirepass: a}}")
	if asDependency.services[serviceName] == nil || asDependency.deployments[serviceName] == nil {
		t.Error("service.enabled gives no Service in a dependency")
	}
}

func TestChartReplacesPodsOnlyForWhatDoesNotReload(t *testing.T) {
	t.Parallel()
	const values = `{secrets: {upstream: "redis://:old@redis:6379", requirepass: old}, rules: ["a:* idle=1h"]}`
	before := shippedChart().render(t, values)
	for change, replaces := range map[string]bool{
		"rules[0]=b:* idle=2h":                     false,
		"secrets.requirepass=new":                  false,
		"secrets.upstream=redis://:new@redis:6379": false,
		"secrets.upstream=redis://:old@other:6379": true,
		"secrets.upstream=redis://redis:6379":      true,
		"settings.mode=cache":                      true,
		"settings.dry-run=true":                    true,
	} {
		after := shippedChart().render(t, values, "--set", change)
		if same := reflect.DeepEqual(before.deployments, after.deployments); same == replaces {
			t.Errorf("%s replaces the Pods: %t", change, !same)
		}
		// Pods that apply their rules must not be handed those of a dry run.
		if shared, dry := after.configMaps[serviceName] != nil, strings.Contains(change, "dry-run"); shared == dry {
			t.Errorf("%s keeps the ConfigMap: %t", change, shared)
		}
	}
}

func TestChartRefusesUnsafeValues(t *testing.T) {
	t.Parallel()
	const (
		upstream = `settings: {upstream: "redis:6379"}` + "\n"
		password = "secrets: {requirepass: a}\n"
		byRedis  = "service: {auth: redis}\n"
	)
	for values, cause := range map[string]string{
		"":       "no upstream",
		password: "no upstream",
		upstream: "the Service has no password",

		password + `settings: {upstream: "redis://:hunter2@redis"}`:              "use secrets.upstream",
		password + `settings: {upstream: "redis://redis?password=hunter2"}`:      "use secrets.upstream",
		password + `settings: {upstream: "tcp://redis?auth=hunter2"}`:            "use secrets.upstream",
		password + `settings: {upstream: "tcp://redis?db=1&auth[pass]=hunter2"}`: "use secrets.upstream",
		password + `settings: {upstream: r, upstream-password: hunter2}`:         "use secrets.upstream-password",
		password + `settings: {upstream: r, tls-key-file: /key}`:                 "use secrets.tls-key",
		password + `settings: {upstream: r, listen: ":1"}`:                       "use ports.redis",
		password + `settings: {upstream: r, mode: standalone}`:                   "which has no upstream",
		password + `settings: {mode: standalone}`:                                "set service.replicas to 1",
		`settings: {upstream: r, protected-mode: false}`:                         "use service.auth",
		upstream + "secrets: {requirepass: a, upstream: r}":                      "keep one of them",
		upstream + password + "ports: {http: 6380}":                              "are the same",

		byRedis + `secrets: {upstream: "redis://:hunter2@redis"}`:                                                                           "protected mode would refuse",
		byRedis + upstream + "secrets: {upstream-password: hunter2}":                                                                        "protected mode would refuse",
		byRedis + upstream + password:                                                                                                       "keeps clients from logging in",
		"{service: {auth: redis, replicas: 1}, settings: {mode: standalone}}":                                                               "no Redis to log in to",
		upstream + "service: {auth: certificate}\nsecrets: {tls-cert: a, tls-key: b}":                                                       "needs secrets.tls-ca-cert",
		"{service: {auth: certificate}, secrets: {tls-cert: a, tls-key: b, tls-ca-cert: c}, settings: {upstream: r, tls-auth-clients: no}}": "do without one",

		// The schema refuses these. YAML would have changed the numbers, and a quoted "false" is true in a template.
		upstream + "secrets: {requirepass: 0123}":               "/secrets/requirepass",
		upstream + `secrets: {requirepass: ""}`:                 "/secrets/requirepass",
		upstream + "secrets: {requirepass: {secretName: a}}":    "/secrets/requirepass",
		upstream + "secrets: {requirepass: a, passwd: b}":       "passwd",
		upstream + password + "rules: [{match: 010, idle: 1h}]": "/rules/0/match",
		upstream + password + "rules: [{idle: 1h}]":             "match",
		upstream + password + "dryRun: true":                    "dryRun",
		password + "settings: {upstream: r, dryRun: true}":      "dryRun",
		password + `settings: {upstream: r, dry-run: "false"}`:  "/settings/dry-run",
	} {
		_, err := shippedChart().template(t, values)
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\nwant an error with %q and no password, got: %v", values, cause, err)
		}
	}
}

func TestChartRefusesAMisusedSidecar(t *testing.T) {
	t.Parallel()
	for cause, c := range map[string]struct{ edits, flags []string }{
		"no upstream":                    {edits: []string{"upstream: redis://redis:6379", ""}},
		"include ttiproxy.legacySidecar": {flags: []string{"--kube-version", "1.28.9-gke.1"}},
		".Subcharts.ALIAS":               {edits: []string{"name: ttiproxy,", "name: ttiproxy, alias: tti,", "ttiproxy:\n", "tti:\n"}},
	} {
		if _, err := parentChart(t, c.edits...).template(t, "", c.flags...); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want an error with %q, got: %v", cause, err)
		}
	}
	parentChart(t, legacyForm...).render(t, "", "--kube-version", "1.28.9-gke.1")
}
