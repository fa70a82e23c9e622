package cluster

import (
	"crypto/sha1"
	"fmt"
	"strings"
	"testing"
)

func TestScripts(t *testing.T) {
	var s Scripts
	note := func(line string) {
		spec, args := parse(line)
		s.Note(spec.Name, args)
	}
	withText := func(name, text string) string {
		spec, args := parse(fmt.Sprintf("%s %X 1 k", name, sha1.Sum([]byte(text))))
		return fmt.Sprintf("%s", s.WithText(spec.Name, args))
	}
	note("EVAL one 0")
	note("SCRIPT LOAD two")
	if got := withText("EVALSHA", "one") + withText("EVALSHA_RO", "two") + withText("EVALSHA", "three"); got != "[eval one 1 k][eval_ro two 1 k][]" {
		t.Error(got)
	}
	if note("SCRIPT FLUSH"); withText("EVALSHA", "one") != "[]" {
		t.Error("a flushed script is still known")
	}
	for i := range 100 {
		if note(fmt.Sprint("EVAL ", i, strings.Repeat("x", 100<<10), " 0")); s.size > maxScriptBytes {
			t.Fatalf("%d bytes are kept", s.size)
		}
	}
}
