package harness

import (
	"os"
	"testing"
)

// ReplaceFile swaps a file's content in one step, so that no reader sees a part of it.
func ReplaceFile(t testing.TB, path, content string) {
	t.Helper()
	Check(t, os.WriteFile(path+".new", []byte(content), 0o600))
	Check(t, os.Rename(path+".new", path))
}
