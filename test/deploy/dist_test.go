package deploy

import (
	"debug/buildinfo"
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
// git URL. They return a directory that holds ttiproxy.
func installedFromClone(t *testing.T) string {
	t.Helper()
	return install(t, documented(t, "From a git URL", "sh")[0])
}

// The other modules come from this machine's cache, and git may only read files, so nothing is
// fetched from a network. The snapshot goes to a module cache of its own.
func installedByGo(t *testing.T) string {
	t.Helper()
	unpackedArchive(t) // its build has the same settings, so this one can reuse the compiled modules
	sh := shell{dir: root}
	sh.run(t, "go", "mod", "download")
	return install(t, documented(t, "From a git URL", "sh")[1],
		"GOPROXY=file://"+sh.run(t, "go", "env", "GOMODCACHE")+"/cache/download", "GOSUMDB=off", "GIT_ALLOW_PROTOCOL=file",
		"GOMODCACHE="+filepath.Join(scratch, "modules"),
		"CGO_ENABLED=0", "GOFLAGS=-modcacherw -trimpath -gcflags=github.com/redis/go-redis/v9=-l")
}

// install runs the commands in a directory that it then removes.
func install(t *testing.T, commands string, env ...string) (bin string) {
	t.Helper()
	bin = t.TempDir()
	sh := shell{dir: t.TempDir(), env: append(env, "REPOSITORY="+must(snapshot())(t), "GOBIN="+bin)}
	sh.run(t, "sh", "-ec", commands)
	harness.Check(t, os.RemoveAll(sh.dir))
	return bin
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
	wantReadmeExamples(t, bin)
}

func TestInstallFromAGitURL(t *testing.T) {
	t.Parallel()
	for name, installed := range map[string]func(*testing.T) string{"clone": installedFromClone, "go install": installedByGo} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantReadmeExamples(t, installed(t))
		})
	}
}
