package standalone

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A scene is a conversation from testdata/scenes.txt, which explains the format.
type scene struct {
	name     string
	settings []string
	steps    []step
}

type step struct {
	client   string
	commands [][]string
	// From Redis 7.2 on, a failed login gets no reply while an earlier reply is unsent.
	loginsWait bool
}

func readScenes(t *testing.T) (scenes []scene) {
	t.Helper()
	text, err := os.ReadFile("testdata/scenes.txt")
	harness.Check(t, err)
	for _, line := range lines(string(text)) {
		if title, ok := strings.CutPrefix(line, "== "); ok {
			name, settings, _ := strings.Cut(title, ": ")
			scenes = append(scenes, scene{name: name, settings: strings.Fields(settings)})
		} else if line[0] != '#' {
			client, script, _ := strings.Cut(line, ":")
			last := &scenes[len(scenes)-1]
			last.steps = append(last.steps, step{client: client, commands: parseScript(t, script)})
		}
	}
	return scenes
}

func parseScript(t *testing.T, script string) (commands [][]string) {
	t.Helper()
	for text := range strings.SplitSeq(script, ";") {
		args := strings.Fields(text)
		for i, word := range args {
			if word[0] == '"' {
				var err error
				args[i], err = strconv.Unquote(word)
				harness.Check(t, err)
			}
		}
		if len(args) > 0 {
			commands = append(commands, args)
		}
	}
	return commands
}

func TestScenes(t *testing.T) {
	t.Parallel()
	for _, scene := range readScenes(t) {
		for _, protocol := range []string{"2", "3"} {
			t.Run(scene.name+" in RESP"+protocol, func(t *testing.T) { scene.play(t, protocol) })
		}
	}
}

func (s scene) play(t *testing.T, protocol string) {
	both, clients := start(t, s.settings...), map[string]pair{}
	d := newDialect(t)
	defer d.leftOut.Report(t)
	var sent [][]string
	for _, step := range s.steps {
		step = step.within(d)
		sent = append(sent, step.commands...)
		p, known := clients[step.client]
		if !known {
			p = both.connect(t)
			p.do("HELLO", protocol)
			clients[step.client] = p
		}
		want, got := d.comparable(step.play(p.redis), sent), d.comparable(step.play(p.ours), sent)
		if len(want) != len(got) {
			t.Fatalf("%q\nRedis:    %q\nttiproxy: %q", step.commands, fmt.Sprint(want), fmt.Sprint(got))
		}
		for i := range want {
			args := []string{""} // where replies and commands do not pair up, only the same bytes agree
			if len(want) == len(step.commands) {
				args = step.commands[i]
			}
			if !d.agree(args, want[i], got[i]) {
				t.Errorf("reply %d to %q\nRedis:    %q\nttiproxy: %q", i+1, step.commands, want[i].Raw, got[i].Raw)
			}
		}
	}
}

// within returns as much of the step as can be compared.
func (s step) within(d *dialect) step {
	kept := step{client: s.client, loginsWait: !d.exact}
	var queued bool
	for _, args := range s.commands {
		if !d.leavesOut(args, queued) {
			kept.commands = append(kept.commands, args)
		}
		queued = args[0] == "MULTI" || queued && !slices.Contains([]string{"EXEC", "DISCARD", "RESET"}, args[0])
	}
	return kept
}

func (s step) play(c *harness.Conn) (replies []harness.Reply) {
	for i, args := range s.commands {
		for s.loginsWait && slices.Contains(args, "AUTH") && len(replies) < i {
			replies = append(replies, c.Read())
		}
		c.Send(args...)
	}
	return append(replies, untilMark(c)...)
}
