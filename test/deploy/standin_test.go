package deploy

import (
	"archive/tar"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

const caCertificates = "/etc/ssl/certs/ca-certificates.crt"

// A rootfs maps the paths in an image to the files of this machine that fill them.
type rootfs map[string]string

var sharedLibrary = regexp.MustCompile(`(/\S+) \(0x`)

// addProgram installs a program as /bin/name, with the libraries that it loads.
func (r rootfs) addProgram(name, program string) error {
	path, err := exec.LookPath(program)
	if err != nil {
		return err
	}
	r["/bin/"+name] = path
	libraries, err := shell{}.try("ldd", path)
	for _, match := range sharedLibrary.FindAllStringSubmatch(libraries, -1) {
		r[match[1]] = match[1]
	}
	return err
}

// addTree copies the files under from that keep accepts, by their relative path.
func (r rootfs) addTree(to, from string, keep func(path string) bool) error {
	return fs.WalkDir(os.DirFS(from), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && keep(path) {
			r[filepath.Join(to, path)] = filepath.Join(from, path)
		}
		return err
	})
}

func (r rootfs) writeTar(w io.Writer) error {
	archive := tar.NewWriter(w)
	if err := archive.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: "tmp/", Mode: 0o1777}); err != nil {
		return err
	}
	for to, from := range r {
		content, err := os.ReadFile(from)
		if err != nil {
			return err
		}
		if err := archive.WriteHeader(&tar.Header{Name: to[1:], Mode: 0o755, Size: int64(len(content))}); err != nil {
			return err
		}
		if _, err := archive.Write(content); err != nil {
			return err
		}
	}
	return archive.Close()
}

// importAs makes an image. Whatever is built on it inherits its label.
func (r rootfs) importAs(image, env string) error {
	in, out := io.Pipe()
	defer func() { _ = in.Close() }()
	go func() { out.CloseWithError(r.writeTar(out)) }()
	cmd := shell{}.command("docker", "import", "--change", "LABEL "+runID+"=1", "--change", "ENV "+env, "-", image)
	cmd.Stdin = in
	_, err := output(cmd)
	return err
}

func importRedis(image string) error {
	r := rootfs{}
	if err := errors.Join(
		r.addProgram("redis-server", cmp.Or(os.Getenv("REDIS_SERVER"), "redis-server")),
		r.addProgram("redis-cli", "redis-cli"),
		r.addProgram("redis-benchmark", "redis-benchmark"),
		r.addProgram("sleep", "sleep"),
	); err != nil {
		return err
	}
	return r.importAs(image, "PATH=/bin")
}

var notForBuilding = regexp.MustCompile(`^(api|doc|misc|test|src/cmd)/|/testdata/|_test\.go$|^bin/gofmt|/(cgo|cover|fix|vet)$`)

// importGo makes a Go image whose module proxy is a directory, so that the
// Dockerfile builds without a network.
func importGo(image string) error {
	paths, err := shell{dir: root}.try("go", "env", "GOROOT", "GOMODCACHE")
	if err != nil {
		return err
	}
	goRoot, modCache, _ := strings.Cut(paths, "\n")
	needed, err := moduleFiles()
	if err != nil {
		return err
	}
	downloads := filepath.Join(modCache, "cache", "download")
	r := rootfs{caCertificates: caCertificates}
	if err := errors.Join(
		r.addProgram("sh", "sh"),
		r.addTree("/usr/local/go", goRoot, func(path string) bool { return !notForBuilding.MatchString(path) }),
		r.addTree("/modules", downloads, func(path string) bool { return needed[filepath.Join(downloads, path)] }),
	); err != nil {
		return err
	}
	return r.importAs(image, "PATH=/usr/local/go/bin:/bin GOPATH=/go GOCACHE=/tmp/cache GOPROXY=file:///modules GOSUMDB=off")
}

// moduleFiles returns the files of the module cache that `go mod download` asks for.
func moduleFiles() (map[string]bool, error) {
	downloaded, err := shell{dir: root}.try("go", "mod", "download", "-json")
	if err != nil {
		return nil, err
	}
	files := map[string]bool{}
	for decoder := json.NewDecoder(strings.NewReader(downloaded)); decoder.More(); {
		var module struct{ Info, GoMod, Zip string }
		if err := decoder.Decode(&module); err != nil {
			return nil, fmt.Errorf("go mod download: %w", err)
		}
		files[module.Info], files[module.GoMod], files[module.Zip] = true, true, true
	}
	return files, nil
}
