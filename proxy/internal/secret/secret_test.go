package secret

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func fileWith(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	harness.Check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestFileAsPeopleSaveIt(t *testing.T) {
	for content, want := range map[string]string{
		"hunter2":             "hunter2",
		"hunter2\n":           "hunter2",
		"\ufeffhunter2\r\n":   "hunter2",
		"hunter2\n\n":         "hunter2",
		" spaces are kept \n": " spaces are kept ",
	} {
		s, err := Open("requirepass", "", fileWith(t, content))
		harness.Check(t, err)
		if got := s.Value(); got != want {
			t.Errorf("file %q gave %q, want %q", content, got, want)
		}
	}
}

func TestValueNeverChanges(t *testing.T) {
	for _, value := range []string{"", "hunter2\n"} {
		s, err := Open("requirepass", value, "")
		harness.Check(t, err)
		if changed, err := s.Refresh(); changed || err != nil || s.Value() != value {
			t.Errorf("%q: Refresh gave %v, %v and the value %q", value, changed, err, s.Value())
		}
	}
}

func TestErrorsNameTheSettingAndHoldNoSecret(t *testing.T) {
	for _, c := range []struct{ value, file, want string }{
		{"hunter2", fileWith(t, "hunter2"), "requirepass and requirepass-file: give only one"},
		{"", filepath.Join(t.TempDir(), "hunter2"), "requirepass-file: cannot read the file: no such file"},
		{"", t.TempDir(), "requirepass-file: cannot read the file: is a directory"},
		{"", fileWith(t, "\ufeff\r\n"), "requirepass-file: the file is empty"},
		{"", fileWith(t, "\xff\xfeh\x00"), "requirepass-file: the file is in UTF-16"},
		{"", fileWith(t, strings.Repeat("hunter2", 10000)), "requirepass-file: the file is larger than 64 kB"},
	} {
		_, err := Open("requirepass", c.value, c.file)
		if text := fmt.Sprint(err); !strings.HasPrefix(text, c.want) || strings.Contains(text, "hunter2") {
			t.Errorf("got %q, want %q", text, c.want)
		}
	}
}

func TestRefreshKeepsTheLastGoodValue(t *testing.T) {
	path := fileWith(t, "first")
	s, err := Open("requirepass", "", path)
	harness.Check(t, err)
	for _, step := range []struct {
		content, want   string
		changed, failed bool
	}{
		{content: "first\n", want: "first"},
		{content: "second", want: "second", changed: true},
		{content: "", want: "second", failed: true},
		{content: "second", want: "second"},
		{content: "third", want: "third", changed: true},
	} {
		harness.Check(t, os.Rename(fileWith(t, step.content), path))
		if changed, err := s.Refresh(); changed != step.changed || (err != nil) != step.failed || s.Value() != step.want {
			t.Errorf("%+v: got %v, %v and the value %q", step, changed, err, s.Value())
		}
	}
}

func TestPipeIsReadOnce(t *testing.T) {
	reader, writer, err := os.Pipe()
	harness.Check(t, err)
	_, err = writer.WriteString("hunter2\n")
	harness.Check(t, err)
	harness.Check(t, writer.Close())
	s, err := Open("requirepass", "", fmt.Sprintf("/dev/fd/%d", reader.Fd()))
	harness.Check(t, err)
	if _, err := s.Refresh(); err != nil || s.Value() != "hunter2" {
		t.Errorf("got %v and the value %q", err, s.Value())
	}
	harness.Check(t, reader.Close())
}
