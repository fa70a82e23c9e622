package deploy

import (
	"debug/buildinfo"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// The second platform shares neither system nor processor with the first. Each
// further one would cost another cold build.
var platforms = []string{
	"linux/" + runtime.GOARCH,
	map[string]string{"amd64": "darwin/arm64", "arm64": "darwin/amd64"}[runtime.GOARCH],
}

func archiveName(platform string) string {
	return "ttiproxy_" + version + "_" + strings.ReplaceAll(platform, "/", "_")
}

// dist is the directory of the archives, each unpacked beside itself. The clone that
// they were built from is gone.
var dist = sync.OnceValues(func() (string, error) {
	dir, checkout := filepath.Join(scratch, "dist"), filepath.Join(scratch, "dist-source")
	if err := cloneInto(checkout); err != nil {
		return "", err
	}
	if _, err := (shell{dir: checkout}).try("make", "dist", "VERSION="+version, "DIST="+dir, "PLATFORMS="+strings.Join(platforms, " ")); err != nil {
		return "", err
	}
	for _, platform := range platforms {
		if _, err := (shell{dir: dir}).try("tar", "-xzf", archiveName(platform)+".tar.gz"); err != nil {
			return "", err
		}
	}
	return dir, os.RemoveAll(checkout)
})

// unpackedArchive returns the directory of this platform's archive, which holds ttiproxy.
// Tests share it, and must not write to it.
func unpackedArchive(t *testing.T) string {
	t.Helper()
	return filepath.Join(must(dist())(t), archiveName(platforms[0]))
}

// installedFromClone and installedByGo each follow one way of docs/deploy.md to install from a
// git URL, once for all tests. They return a directory that holds ttiproxy.
func installedFromClone(t *testing.T) string {
	t.Helper()
	return fromClone.install(t, documented(t, "From a git URL", "sh")[0])
}

// The other modules come from this machine's cache, and git may only read files, so nothing is
// fetched from a network. The snapshot goes to a module cache of its own.
func installedByGo(t *testing.T) string {
	t.Helper()
	unpackedArchive(t) // its build has the same settings, so this one can reuse the compiled modules
	sh := shell{dir: root}
	sh.run(t, "go", "mod", "download")
	return byGo.install(t, documented(t, "From a git URL", "sh")[1],
		"GOPROXY=file://"+sh.run(t, "go", "env", "GOMODCACHE")+"/cache/download", "GOSUMDB=off", "GIT_ALLOW_PROTOCOL=file",
		"GOMODCACHE="+filepath.Join(scratch, "modules"),
		"CGO_ENABLED=0", "GOFLAGS=-modcacherw -trimpath -gcflags=github.com/redis/go-redis/v9=-l")
}

// An installation runs its commands once, in a directory that it then removes.
type installation struct {
	once sync.Once
	bin  string
	err  error
}

var fromClone, byGo installation

func (i *installation) install(t *testing.T, commands string, env ...string) string {
	t.Helper()
	sh := shell{dir: t.TempDir(), env: append(env, "REPOSITORY="+must(snapshot())(t))}
	i.once.Do(func() {
		if i.bin, i.err = os.MkdirTemp(scratch, "bin"); i.err == nil {
			sh.env = append(sh.env, "GOBIN="+i.bin)
			_, i.err = sh.try("sh", "-ec", commands)
		}
	})
	harness.Check(t, errors.Join(i.err, os.RemoveAll(sh.dir)))
	return i.bin
}

func TestArchives(t *testing.T) {
	t.Parallel()
	sh := shell{dir: must(dist())(t)}
	checked := sh.run(t, "sha256sum", "--check", "--strict", "SHA256SUMS")
	for _, platform := range platforms {
		name := archiveName(platform)
		if !strings.Contains(checked, name+".tar.gz: OK") {
			t.Errorf("no checksum of %s in:\n%s", name, checked)
		}
		dir := filepath.Join(sh.dir, name)
		goos, goarch, _ := strings.Cut(platform, "/")
		settings := must(buildinfo.ReadFile(filepath.Join(dir, "ttiproxy")))(t).Settings
		for key, value := range map[string]string{"GOOS": goos, "GOARCH": goarch, "CGO_ENABLED": "0"} {
			if !slices.Contains(settings, debug.BuildSetting{Key: key, Value: value}) {
				t.Errorf("%s was not built with %s=%s", name, key, value)
			}
		}
		wantLicences(t, dir)
		for _, path := range []string{"README.md", "SECURITY.md", "docs", "deploy/systemd", "deploy/helm"} {
			sh.run(t, "diff", "-r", filepath.Join(root, path), filepath.Join(dir, path))
		}
	}
}

func TestInstallFromAnArchive(t *testing.T) {
	t.Parallel()
	bin, name := t.TempDir(), archiveName(platforms[0])
	sh := shell{dir: t.TempDir()}
	shell{dir: must(dist())(t)}.run(t, "cp", name+".tar.gz", "SHA256SUMS", sh.dir)
	local := strings.NewReplacer("ttiproxy_v1.2.3_linux_amd64", name, "sudo ", "", "/usr/local/bin", bin)
	sh.run(t, "sh", "-ec", local.Replace(documented(t, "From an archive", "sh")[0]))

	binary := filepath.Join(bin, "ttiproxy")
	if got := sh.run(t, binary, "version"); !strings.Contains(got, version) {
		t.Errorf("version prints %q, want %s", got, version)
	}
	wantRenewal(t, binary)
}

func TestInstallFromAGitURL(t *testing.T) {
	t.Parallel()
	wantRenewal(t, filepath.Join(installedFromClone(t), "ttiproxy"))
	wantRenewal(t, filepath.Join(installedByGo(t), "ttiproxy"))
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
