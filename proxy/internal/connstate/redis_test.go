package connstate

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A peer is a connection to Redis that answers as a model does.
type peer struct {
	*harness.Conn
	id int64
}

func connect(t *testing.T, redis *harness.Redis) peer {
	conn := harness.Connect(t, redis.Addr)
	return peer{conn, conn.Must("CLIENT", "ID").Int}
}

// converse sends the commands, and returns the replies that they get.
func (p peer) converse(lines []string) (replies []string) {
	var field []string // what each CLIENT INFO is asked for
	for _, line := range lines {
		if name, ok := strings.CutPrefix(line, "CLIENT INFO "); ok {
			line, field = "CLIENT INFO", append(field, name)
		}
		p.Send(split(line, p.id)...)
	}
	p.Send("CLIENT", "REPLY", "ON")
	p.Send("ECHO", "end")
	for reply := p.Read(); reply.Text != "end"; reply = p.Read() {
		text := render(reply)
		if strings.Contains(text, " laddr=") {
			_, text, _ = strings.Cut(text, " "+field[0]+"=")
			text, field = strings.Fields(text)[0], field[1:]
		}
		replies = append(replies, text)
	}
	return replies[:len(replies)-1] // without that of CLIENT REPLY ON
}

func render(reply harness.Reply) string {
	fields := reply.Map()
	if proto, ok := fields["proto"]; ok {
		return "proto " + proto.Text
	}
	if flags, ok := fields["flags"]; ok {
		return fmt.Sprintf("%s %q", flags, fields["prefixes"].Strings())
	}
	return reply.String()
}

func (m *model) converse(lines []string) (replies []string) {
	for _, line := range lines {
		if reply := m.answer(split(line, modelID)); reply != "" {
			replies = append(replies, reply)
		}
	}
	return replies
}

func release(version string) (major, minor int) {
	parts := strings.Split(version, ".")
	major, _ = strconv.Atoi(parts[0])
	minor, _ = strconv.Atoi(parts[1])
	return major, minor
}

func (p peer) isAtLeast(version string) bool {
	major, minor := release(p.Info("redis_version"))
	wantMajor, wantMinor := release(version)
	return major > wantMajor || major == wantMajor && minor >= wantMinor
}

func TestConversations(t *testing.T) {
	text, err := os.ReadFile("testdata/conversations.txt")
	harness.Check(t, err)
	redis := harness.StartRedis(t)
	for _, paragraph := range strings.Split(strings.TrimSpace(string(text)), "\n\n")[1:] {
		since := "6.2"
		var commands, want []string
		for _, line := range strings.Split(paragraph, "\n") {
			if version, ok := strings.CutPrefix(line, "since "); ok {
				since = version
				continue
			}
			command, reply, answered := strings.Cut(line, " -> ")
			if commands = append(commands, command); answered {
				want = append(want, reply)
			}
		}
		if got := newModel().converse(commands); !slices.Equal(got, want) {
			t.Errorf("%s\ngot %q", paragraph, got)
		}
		if p := connect(t, redis); p.isAtLeast(since) {
			if got := p.converse(commands); !slices.Equal(got, want) {
				t.Errorf("%s\nRedis gives %q", paragraph, got)
			}
		}
	}
}

func TestEveryShortMixOfReplyModesIsAsInRedis(t *testing.T) {
	const length = 4
	steps := []string{"CLIENT REPLY ON", "CLIENT REPLY OFF", "CLIENT REPLY SKIP", "CLIENT REPLY maybe", "RESET", "PING"}
	p := connect(t, harness.StartRedis(t))
	var extend func(commands []string)
	extend = func(commands []string) {
		if len(commands) < length {
			for _, step := range steps {
				extend(append(commands, step))
			}
		} else if got, want := newModel().converse(commands), p.converse(commands); !slices.Equal(got, want) {
			t.Fatalf("%q: got %q, Redis gives %q", commands, got, want)
		}
	}
	extend(nil)
}

func TestRedisTakesRestatedSettings(t *testing.T) {
	redis := harness.StartRedis(t)
	for history, want := range map[string]string{
		"ON":                                  `[on] []`,
		"ON OPTOUT NOLOOP":                    `[on optout noloop] []`,
		"ON BCAST":                            `[on bcast] [""]`,
		"ON BCAST PREFIX b;ON BCAST PREFIX a": `[on bcast] ["a" "b"]`,
		"ON BCAST PREFIX a;ON BCAST":          `[on bcast] [""]`,
	} {
		m := newModel()
		m.answer(split("CLIENT SETNAME web", modelID))
		for options := range strings.SplitSeq(history, ";") {
			m.answer(split("CLIENT TRACKING "+options, modelID))
		}
		p := connect(t, redis)
		for _, frame := range append(m.Labels(), m.Tracking.Command()) {
			p.Write(string(frame))
			p.Expect("OK")
		}
		p.Want("web", "CLIENT", "GETNAME")
		if got := render(p.Must("CLIENT", "TRACKINGINFO")); got != want {
			t.Errorf("%s: got %s, want %s", history, got, want)
		}
	}
}
