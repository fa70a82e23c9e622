package deploy

import (
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	goImage    = runID + "/go"
	redisImage = runID + "/redis"
	proxyImage = runID + "/ttiproxy"
	loginImage = runID + "/login"

	usedDocker atomic.Bool
)

var buildImages = sync.OnceValue(func() error {
	if _, err := (shell{}).try("docker", "info"); err != nil {
		return errors.Join(errors.New("these tests need a running Docker daemon"), err)
	}
	usedDocker.Store(true)
	if err := errors.Join(importRedis(redisImage), importGo(goImage)); err != nil {
		return err
	}
	// Compose builds from a clone too, and so finds every layer cached.
	source := filepath.Join(scratch, "source")
	if err := cloneInto(source); err != nil {
		return err
	}
	for _, flags := range [][]string{{"--tag", proxyImage}, {"--tag", loginImage, "--target", "login"}} {
		build := []string{"docker", "build", "--force-rm", "--build-arg", "GO_IMAGE=" + goImage, "--build-arg", "VERSION=" + version, source}
		if _, err := (shell{}).try(append(build, flags...)...); err != nil {
			return err
		}
	}
	return nil
})

func needImages(t *testing.T) {
	t.Helper()
	if err := buildImages(); err != nil {
		t.Fatal(err)
	}
}

func removeImages() error {
	if !usedDocker.Load() {
		return nil
	}
	// The images built from scratch have the name but not the label; the build stages
	// have only the label.
	_, err := shell{}.try("sh", "-ec", `
		docker images --format '{{.Repository}}' "$0/*" | xargs -r docker rmi
		docker image prune --all --force --filter "label=$0"`, runID)
	return err
}

func docker(t *testing.T, args ...string) string {
	t.Helper()
	return shell{}.run(t, append([]string{"docker"}, args...)...)
}

// A container is named by its id.
type container string

// startContainer is docker run, for the length of the test.
func startContainer(t *testing.T, args ...string) container {
	t.Helper()
	c := container(docker(t, append([]string{"create"}, args...)...))
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("container %q:\n%s", args, c.logs(t))
		}
		docker(t, "rm", "--force", "--volumes", string(c))
	})
	docker(t, "start", string(c))
	return c
}

func (c container) inspect(t *testing.T, field string) string {
	t.Helper()
	return docker(t, "inspect", "--format", "{{"+field+"}}", string(c))
}

// published returns the loopback address that leads to a port of the container.
func (c container) published(t *testing.T, port string) string {
	t.Helper()
	return docker(t, "port", string(c), port)
}

func (c container) logs(t *testing.T) string {
	t.Helper()
	return strings.TrimSpace(string(must(shell{}.command("docker", "logs", string(c)).CombinedOutput())(t)))
}

func (c container) wantExit(t *testing.T, want string) {
	t.Helper()
	if got := (shell{}).run(t, "timeout", "60", "docker", "wait", string(c)); got != want {
		t.Fatalf("exit code %s, want %s", got, want)
	}
}
