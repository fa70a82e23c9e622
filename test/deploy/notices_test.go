package deploy

import (
	"debug/buildinfo"
	"path/filepath"
	"strings"
	"testing"
)

const noticesFile = "THIRD_PARTY_NOTICES"

func TestNoticesAreCurrent(t *testing.T) {
	t.Parallel()
	sh := shell{dir: clone(t)}
	sh.run(t, "make", "notices")
	if diff := sh.run(t, "git", "diff"); diff != "" {
		t.Errorf("run make notices:\n%s", diff)
	}
}

// wantLicences checks the licences in a directory against what the ttiproxy beside them
// says that it contains, which does not depend on the generator.
func wantLicences(t *testing.T, dir string) {
	t.Helper()
	if readFile(t, dir, "LICENSE") != readFile(t, root, "LICENSE") {
		t.Errorf("%s has another LICENSE", dir)
	}
	titles := []string{"Go: the runtime and the standard library"}
	for _, module := range must(buildinfo.ReadFile(filepath.Join(dir, "ttiproxy")))(t).Deps {
		titles = append(titles, module.Path+" "+module.Version)
	}
	notices := readFile(t, dir, noticesFile)
	rule := "\n" + strings.Repeat("=", 80) + "\n"
	for _, title := range titles {
		_, terms, _ := strings.Cut(notices, rule+title+rule)
		terms, _, _ = strings.Cut(terms, rule)
		if !strings.Contains(strings.ToLower(terms), "copyright") {
			t.Errorf("%s has no terms for %s", noticesFile, title)
		}
	}
}
