package deploy

import (
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	sidecarName     = "ttiproxy"
	documentedImage = "registry.example.com/ttiproxy:v1.2.3"

	defaultMaxMemory       = 64 << 20
	defaultShutdownTimeout = 10 * time.Second
	defaultGracePeriod     = corev1.DefaultTerminationGracePeriodSeconds * time.Second
)

// manifests is what a kustomization or a chart builds, by name.
type manifests struct {
	pods        map[string]corev1.PodSpec // of the Deployments
	deployments map[string]*appsv1.Deployment
	configMaps  map[string]*corev1.ConfigMap
	secrets     map[string]*corev1.Secret
	services    map[string]*corev1.Service
	budgets     map[string]*policyv1.PodDisruptionBudget
}

// decodeManifests reads a stream of YAML documents, and fails on any unknown or repeated field.
func decodeManifests(t *testing.T, stream string) manifests {
	t.Helper()
	scheme := runtime.NewScheme()
	harness.Check(t, errors.Join(appsv1.AddToScheme(scheme), corev1.AddToScheme(scheme), policyv1.AddToScheme(scheme)))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()

	m := manifests{
		map[string]corev1.PodSpec{}, map[string]*appsv1.Deployment{}, map[string]*corev1.ConfigMap{},
		map[string]*corev1.Secret{}, map[string]*corev1.Service{}, map[string]*policyv1.PodDisruptionBudget{},
	}
	for document := range strings.SplitSeq(stream, "\n---\n") {
		object, _, err := decoder.Decode([]byte(document+"\n"), nil, nil)
		if err != nil {
			t.Fatalf("%v:\n%s", err, document)
		}
		switch object := object.(type) {
		case *appsv1.Deployment:
			m.deployments[object.Name], m.pods[object.Name] = object, object.Spec.Template.Spec
		case *corev1.ConfigMap:
			m.configMaps[object.Name] = object
		case *corev1.Secret:
			m.secrets[object.Name] = object
		case *corev1.Service:
			m.services[object.Name] = object
		case *policyv1.PodDisruptionBudget:
			m.budgets[object.Name] = object
		}
	}
	return m
}

func kustomize(t *testing.T, dir string) manifests {
	t.Helper()
	built := must(krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), dir))(t)
	return decodeManifests(t, string(must(built.AsYaml())(t)))
}

func overlay(t *testing.T, name string) manifests {
	t.Helper()
	return kustomize(t, filepath.Join(root, "deploy", "kubernetes", "overlays", name))
}

func containerNamed(t *testing.T, pod corev1.PodSpec, name string) corev1.Container {
	t.Helper()
	for _, c := range slices.Concat(pod.InitContainers, pod.Containers) {
		if c.Name == name {
			return c
		}
	}
	t.Fatalf("no container %s", name)
	return corev1.Container{}
}

func shutdownDelay(t *testing.T, c corev1.Container) time.Duration {
	for _, arg := range c.Args {
		if value, ok := strings.CutPrefix(arg, "--shutdown-delay="); ok {
			return must(time.ParseDuration(value))(t)
		}
	}
	return 0
}

func TestManifests(t *testing.T) {
	restricted := &corev1.SecurityContext{
		RunAsNonRoot: new(true), RunAsUser: new(int64(65532)), RunAsGroup: new(int64(65532)),
		AllowPrivilegeEscalation: new(false), ReadOnlyRootFilesystem: new(true),
		Capabilities:   &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
		SeccompProfile: &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
	}
	for name, native := range map[string]bool{"native": true, "legacy": false} {
		t.Run(name, func(t *testing.T) {
			pod := overlay(t, name).pods["login"]
			for _, c := range slices.Concat(pod.InitContainers, pod.Containers) {
				if !reflect.DeepEqual(c.SecurityContext, restricted) {
					t.Errorf("%s is not restricted: %v", c.Name, c.SecurityContext)
				}
			}
			sidecar := containerNamed(t, pod, sidecarName)
			if always := reflect.DeepEqual(sidecar.RestartPolicy, new(corev1.ContainerRestartPolicyAlways)); always != native {
				t.Errorf("restartPolicy Always: %t", always)
			}
			if delay := shutdownDelay(t, sidecar); (delay == 0) != native || delay+defaultShutdownTimeout >= defaultGracePeriod {
				t.Errorf("shutdown-delay is %v", delay)
			}
			at := slices.IndexFunc(sidecar.Env, func(v corev1.EnvVar) bool { return v.Name == "GOMEMLIMIT" })
			goLimit := resource.MustParse(strings.TrimSuffix(sidecar.Env[at].Value, "B"))
			if limit := sidecar.Resources.Limits.Memory(); goLimit.Value()+defaultMaxMemory > limit.Value()*9/10 {
				t.Errorf("GOMEMLIMIT of %v leaves no room for the engine under the limit of %v", &goLimit, limit)
			}
		})
	}
}

// The kustomization is that of docs/deploy.md, over Deployments that are not ours.
func TestComponentsPatchExistingDeployments(t *testing.T) {
	for component, want := range map[string]string{
		"sidecar":        "[ttiproxy migrate] [shop]",
		"legacy-sidecar": "[migrate] [ttiproxy shop]",
	} {
		t.Run(component, func(t *testing.T) {
			dir := t.TempDir()
			shell{}.run(t, "cp", "-R", "testdata/existing.yaml", filepath.Join(root, "deploy/kubernetes/base/ttiproxy.yaml"), dir)
			shell{}.run(t, "cp", "-R", filepath.Join(root, "deploy/kubernetes/components"), dir)
			kustomization := documented(t, "A sidecar with Kustomize", "yaml")[0]
			kustomization = strings.NewReplacer("components/sidecar", "components/"+component, "deployment.yaml", "existing.yaml").Replace(kustomization)
			writeText(t, kustomization, dir, "kustomization.yaml")

			m := kustomize(t, dir)
			for name, want := range map[string]string{"shop": want, "unlabelled": "[] [worker]"} {
				if got := fmt.Sprint(names(m.pods[name].InitContainers), names(m.pods[name].Containers)); got != want {
					t.Errorf("%s has %s, want %s", name, got, want)
				}
			}
			if image := containerNamed(t, m.pods["shop"], sidecarName).Image; image != documentedImage {
				t.Errorf("the image is still %s", image)
			}
			if volumes := m.pods["shop"].Volumes; len(volumes) != 3 || m.configMaps[volumes[0].ConfigMap.Name] == nil {
				t.Errorf("want the generated ConfigMap, the Secret and the Deployment's own volume: %v", volumes)
			}
		})
	}
}

func names(containers []corev1.Container) (names []string) {
	for _, c := range containers {
		names = append(names, c.Name)
	}
	return names
}
