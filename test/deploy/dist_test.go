package deploy

import (
	"debug/buildinfo"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestDist(t *testing.T) {
	t.Parallel()
	// The second platform shares neither system nor processor with the first. Each
	// further one would cost another cold build.
	other := map[string]string{"amd64": "darwin/arm64", "arm64": "darwin/amd64"}[runtime.GOARCH]
	platforms := []string{"linux/" + runtime.GOARCH, other}
	sh := shell{dir: t.TempDir()}
	shell{dir: clone(t)}.run(t, "make", "dist", "VERSION="+version, "DIST="+sh.dir, "PLATFORMS="+strings.Join(platforms, " "))

	checked := sh.run(t, "sha256sum", "--check", "--strict", "SHA256SUMS")
	var binaries []string
	for _, platform := range platforms {
		goos, goarch, _ := strings.Cut(platform, "/")
		name := strings.Join([]string{"ttiproxy", version, goos, goarch}, "_")
		if !strings.Contains(checked, name+".tar.gz: OK") {
			t.Errorf("no checksum of %s in:\n%s", name, checked)
		}
		sh.run(t, "tar", "-xzf", name+".tar.gz")
		binary := filepath.Join(sh.dir, name, "ttiproxy")
		settings := must(buildinfo.ReadFile(binary))(t).Settings
		for key, value := range map[string]string{"GOOS": goos, "GOARCH": goarch, "CGO_ENABLED": "0"} {
			if !slices.Contains(settings, debug.BuildSetting{Key: key, Value: value}) {
				t.Errorf("%s was not built with %s=%s", name, key, value)
			}
		}
		binaries = append(binaries, binary)
	}
	if got := sh.run(t, binaries[0], "version"); !strings.Contains(got, version) {
		t.Errorf("version prints %q, want %s", got, version)
	}
	wantRenewal(t, binaries[0])
}

func TestGoInstallFromAClone(t *testing.T) {
	t.Parallel()
	bin, checkout := t.TempDir(), clone(t)
	shell{dir: checkout, env: []string{"GOBIN=" + bin}}.run(t, "go", "install", "./cmd/ttiproxy")
	shell{}.run(t, "rm", "-r", "-f", checkout)
	wantRenewal(t, filepath.Join(bin, "ttiproxy"))
}

// wantRenewal checks the main job: a read through the binary extends a key's life in Redis.
func wantRenewal(t *testing.T, binary string) {
	t.Helper()
	redis := harness.StartRedis(t)
	proxy := harness.StartProxyWith(t, harness.ProxyOptions{
		Binary: binary,
		Args:   []string{"--upstream", redis.URL(), "--rule", "session:* idle=1h"},
	})
	direct := harness.Connect(t, redis.Addr)
	direct.Want("OK", "SET", "session:1", "alice", "EX", "600")
	harness.Connect(t, proxy.Addr).Want("alice", "GET", "session:1")
	if ttl := direct.Must("TTL", "session:1").Int; ttl < 3000 || ttl > 3630 {
		t.Errorf("the key has %d s to live after a read, want an hour", ttl)
	}
}
