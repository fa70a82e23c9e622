package deploy

import (
	"debug/elf"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const maxImageBytes = 25_000_000

func TestTheBudgetFollowsTheContainersLimit(t *testing.T) {
	t.Parallel()
	needImages(t)
	c := startContainer(t, "--memory=192m", "--publish=127.0.0.1::6380", proxyImage, "--maxmemory=64mb", "--protected-mode=false")
	var client *harness.Client
	harness.Eventually(t, "the proxy to serve", func() bool {
		client = must(harness.Dial(c.published(t, "6380")))(t)
		_, err := client.Do("PING")
		return err == nil
	})
	defer client.Close()
	if got := must(client.Info("tti_inflight_max_bytes"))(t); got != strconv.Itoa(80<<20) {
		t.Errorf("the budget is %s bytes, want 80 MiB", got)
	}
}

func TestImage(t *testing.T) {
	t.Parallel()
	needImages(t)

	size := must(strconv.Atoi(docker(t, "image", "inspect", "--format", "{{.Size}}", proxyImage)))(t)
	t.Logf("the image has %.1f MB", float64(size)/1e6)
	if size > maxImageBytes {
		t.Errorf("want at most %d bytes", maxImageBytes)
	}
	if got := docker(t, "run", "--rm", "--network=none", proxyImage, "version"); !strings.Contains(got, version) {
		t.Errorf("version prints %q, want %s", got, version)
	}

	c := startContainer(t, "--read-only", "--cap-drop=ALL", "--health-interval=500ms", "--publish=127.0.0.1::6380", proxyImage)
	harness.Eventually(t, "the health check to pass", func() bool { return c.inspect(t, ".State.Health.Status") == "healthy" })
	if user := c.inspect(t, ".Config.User"); user != "65532:65532" {
		t.Errorf("runs as %q", user)
	}
	// It listens on every interface, so without a password it must not serve.
	harness.Connect(t, c.published(t, "6380")).Expect("-DENIED")

	dir := t.TempDir()
	docker(t, "cp", string(c)+":"+caCertificates, dir)
	if !strings.Contains(readFile(t, dir, filepath.Base(caCertificates)), "BEGIN CERTIFICATE") {
		t.Error("no CA certificates")
	}
	docker(t, "cp", string(c)+":/usr/share/doc/ttiproxy/.", dir)
	docker(t, "cp", string(c)+":/usr/local/bin/ttiproxy", dir)
	wantLicences(t, dir)
	binary := must(elf.Open(filepath.Join(dir, "ttiproxy")))(t)
	defer func() { _ = binary.Close() }()
	if binary.Section(".interp") != nil {
		t.Error("the binary is not static")
	}

	docker(t, "stop", string(c))
	c.wantExit(t, "0")
}
