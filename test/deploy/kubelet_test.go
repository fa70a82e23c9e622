package deploy

import (
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
)

// serviceLinks is what Kubernetes injects for a Service named ttiproxy.
var serviceLinks = []string{
	"TTIPROXY_SERVICE_HOST=127.0.0.1", "TTIPROXY_SERVICE_PORT=6380", "TTIPROXY_SERVICE_PORT_HTTP=9380",
	"TTIPROXY_PORT=tcp://127.0.0.1:6380", "TTIPROXY_PORT_6380_TCP=tcp://127.0.0.1:6380",
	"TTIPROXY_PORT_6380_TCP_PROTO=tcp", "TTIPROXY_PORT_6380_TCP_PORT=6380", "TTIPROXY_PORT_6380_TCP_ADDR=127.0.0.1",
}

// A pod does with Docker what the kubelet does with a Pod's spec: one network
// namespace, volumes as directories, and probes that come from outside.
type pod struct {
	spec    corev1.PodSpec
	network string
	sandbox container         // holds the namespace
	volumes map[string]string // directories, by the volume's name
}

// newPod prepares the only Pod of the manifests on a network of its own, and starts nothing
// in it. secret is the content of any Secret that the manifests expect to exist.
func newPod(t *testing.T, m manifests, secret map[string]string) *pod {
	p := &pod{
		spec:    m.onlyPod(t),
		network: runID + strings.ReplaceAll(t.Name(), "/", "-"),
		volumes: m.fillVolumes(t, secret),
	}
	docker(t, "network", "create", p.network)
	t.Cleanup(func() { docker(t, "network", "rm", p.network) })
	p.sandbox = startContainer(t, "--network", p.network,
		"--publish=127.0.0.1::8080", "--publish=127.0.0.1::6380", "--publish=127.0.0.1::9380", redisImage, "sleep", "1200")
	return p
}

func (m manifests) onlyPod(t *testing.T) corev1.PodSpec {
	t.Helper()
	if len(m.pods) != 1 {
		t.Fatalf("%d Deployments, want one", len(m.pods))
	}
	return slices.Collect(maps.Values(m.pods))[0]
}

// fillVolumes returns a directory for each volume of the only Pod, by the volume's name.
func (m manifests) fillVolumes(t *testing.T, secret map[string]string) map[string]string {
	t.Helper()
	dirs := map[string]string{}
	for _, volume := range m.onlyPod(t).Volumes {
		files := secret
		switch {
		case volume.ConfigMap != nil:
			files = m.configMaps[volume.ConfigMap.Name].Data
		case volume.Projected != nil:
			files = m.project(volume.Projected, secret)
		}
		dir := t.TempDir()
		for name, content := range files {
			writeText(t, content, dir, name)
		}
		shell{}.run(t, "chmod", "-R", "a+rX", dir) // Kubernetes's default, whatever our umask
		dirs[volume.Name] = dir
	}
	return dirs
}

func (m manifests) project(volume *corev1.ProjectedVolumeSource, secret map[string]string) map[string]string {
	files := map[string]string{}
	for _, source := range volume.Sources {
		for _, item := range source.Secret.Items {
			files[item.Path] = secret[item.Key]
			if rendered := m.secrets[source.Secret.Name]; rendered != nil {
				files[item.Path] = string(rendered.Data[item.Key])
			}
		}
	}
	return files
}

var argReference = regexp.MustCompile(`\$\$|\$\(\w+\)`)

// expandedArgs reads $$ as $, and puts a word in the place of any $(VARIABLE).
func expandedArgs(c corev1.Container) (args []string) {
	for _, arg := range c.Args {
		args = append(args, argReference.ReplaceAllStringFunc(arg, func(reference string) string {
			if reference == "$$" {
				return "$"
			}
			return "expanded"
		}))
	}
	return args
}

func (p *pod) joinFlag() string { return "--network=container:" + string(p.sandbox) }

// start runs a container of the spec with its own arguments, mounts, limits and
// security context.
func (p *pod) start(t *testing.T, name string) container {
	t.Helper()
	c := containerNamed(t, p.spec, name)
	security := c.SecurityContext
	args := []string{
		p.joinFlag(), "--no-healthcheck",
		fmt.Sprintf("--user=%d:%d", *security.RunAsUser, *security.RunAsGroup),
		fmt.Sprintf("--read-only=%t", *security.ReadOnlyRootFilesystem),
		fmt.Sprintf("--security-opt=no-new-privileges:%t", !*security.AllowPrivilegeEscalation),
		fmt.Sprintf("--memory=%d", c.Resources.Limits.Memory().Value()),
		fmt.Sprintf("--memory-swap=%d", c.Resources.Limits.Memory().Value()),
		fmt.Sprintf("--cpus=%g", c.Resources.Limits.Cpu().AsApproximateFloat64()),
		fmt.Sprintf("--stop-timeout=%d", corev1.DefaultTerminationGracePeriodSeconds),
	}
	for _, capability := range security.Capabilities.Drop {
		args = append(args, "--cap-drop="+string(capability))
	}
	for _, link := range serviceLinks {
		args = append(args, "--env="+link)
	}
	for _, v := range c.Env {
		args = append(args, "--env="+v.Name+"="+v.Value)
	}
	for _, mount := range c.VolumeMounts {
		args = append(args, fmt.Sprintf("--mount=type=bind,source=%s,target=%s,readonly=%t", p.volumes[mount.Name], mount.MountPath, mount.ReadOnly))
	}
	image := map[string]string{
		"ttiproxy:local": proxyImage, documentedImage: proxyImage, "ttiproxy-login:local": loginImage,
	}[c.Image]
	return startContainer(t, append(append(args, image), expandedArgs(c)...)...)
}

// prober returns a function that probes once and reports success.
func (p *pod) prober(t *testing.T, probe *corev1.Probe) func() bool {
	url := "http://" + p.sandbox.published(t, probe.HTTPGet.Port.String()) + probe.HTTPGet.Path
	return func() bool {
		status, _ := get(url, time.Duration(max(probe.TimeoutSeconds, 1))*time.Second)
		return status == http.StatusOK
	}
}

// startSidecar returns when the startup probe has passed.
func (p *pod) startSidecar(t *testing.T) container {
	t.Helper()
	c := p.start(t, sidecarName)
	probe := containerNamed(t, p.spec, sidecarName).StartupProbe
	started := p.prober(t, probe)
	for failures := int32(1); !started(); failures++ {
		if failures == probe.FailureThreshold {
			t.Fatal("the startup probe gave up")
		}
		time.Sleep(time.Duration(probe.PeriodSeconds) * time.Second)
	}
	return c
}

// startRedis starts a Redis outside the Pod, under the name in upstreamSecret.
func (p *pod) startRedis(t *testing.T) container {
	return startContainer(t, "--network", p.network, "--network-alias=redis", redisImage,
		"redis-server", "--save", "", "--requirepass", "sesame")
}

var upstreamSecret = map[string]string{"upstream": "redis://:sesame@redis:6379\n"}
