package connstate

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

const modelID = 7

// A model is the least server that can be made of a State. It answers in the
// notation of testdata/conversations.txt.
type model struct{ State }

func newModel() *model { return &model{New(0, false)} }

// answer runs a command, and returns "" if it gets no reply.
func (m *model) answer(words []string) string {
	m.BeginCommand()
	if reply := m.run(words); !m.Muted() {
		return reply
	}
	return ""
}

func (m *model) run(words []string) string {
	switch words[0] {
	case "PING":
		return "PONG"
	case "RESET":
		m.Reset(0)
		return "RESET"
	case "SELECT":
		db, _ := strconv.Atoi(words[1])
		return m.change(Select(db), "")
	case "HELLO":
		hello, failure := ParseHello(toBytes(words))
		if failure != "" {
			return "-" + failure
		}
		m.Apply(hello.Change())
		return fmt.Sprint("proto ", m.Protocol)
	}
	return m.client(words[1], toBytes(words[2:]))
}

func (m *model) client(subcommand string, args [][]byte) string {
	switch subcommand {
	case "SETNAME":
		return m.change(ParseName(args[0]))
	case "SETINFO":
		return m.change(ParseInfo(args[0], args[1]))
	case "NO-TOUCH":
		return m.change(ParseNoTouch(args[0]))
	case "REPLY":
		return m.change(ParseReply(args[0]))
	case "TRACKING":
		tracking, failure := ParseTracking(args, func(id int64) bool { return id == modelID })
		return m.change(tracking.Change(), cmp.Or(failure, tracking.Conflict(m.Tracking)))
	case "GETNAME":
		return cmp.Or(m.Name, "nil")
	case "TRACKINGINFO":
		return describeTracking(m.Tracking)
	}
	flags := "N"
	if m.NoTouch {
		flags = "T"
	}
	return map[string]string{"db": strconv.Itoa(m.DB), "flags": flags, "lib-name": m.LibName, "lib-ver": m.LibVersion}[string(args[0])]
}

func (m *model) change(change Change, failure string) string {
	if failure != "" {
		return "-" + failure
	}
	m.Apply(change)
	return "OK"
}

func describeTracking(t Tracking) string {
	var flags []string
	for i, set := range []bool{!t.On, t.On, t.Broadcast, t.OptIn, t.OptOut, t.NoLoop} {
		if set {
			flags = append(flags, strings.Fields("off on bcast optin optout noloop")[i])
		}
	}
	return fmt.Sprintf("%s %q", flags, t.Prefixes)
}

func toBytes(words []string) (args [][]byte) {
	for _, word := range words {
		args = append(args, []byte(word))
	}
	return args
}

// split returns the words of a command for the client with that id.
func split(line string, id int64) []string {
	words := strings.Fields(strings.ReplaceAll(line, "$ID", strconv.FormatInt(id, 10)))
	for i, word := range words {
		words[i] = strings.Trim(word, `"`)
	}
	return words
}
