package cli_test

import (
	"strings"
	"testing"
)

func TestHelpIsTheSameAsTheFlag(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"", "serve", "discover", "check", "adopt", "health", "version"} {
		want := run(t, strings.Fields(command+" --help")...).wants(0, "Usage: ttiproxy")
		for _, line := range []string{"help " + command, command + " help", "help " + command + " --help"} {
			if got := run(t, strings.Fields(line)...).wants(0); got.stdout != want.stdout {
				t.Errorf("%s\nwant %s", got, want)
			}
		}
		if strings.Contains(want.stdout, "ruled") {
			t.Errorf("jargon in %s", want)
		}
	}
	run(t, "help", "chekc").failsInOneLine(2, "did you mean check?")
	run(t, "check", "--key", "help").wants(0, "key 1 gets no rule")
}
