package transparent

import (
	"bufio"
	"cmp"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A request is a command on its way through a rewriter.
type request struct {
	words   []string
	inMulti bool
	queued  [][]string // what the open transaction holds so far
}

func (r request) is(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, r.words[0]) })
}

// A rewrite returns the command that Redis gets in place of a request, and the bytes
// that replace its reply, if any.
type rewrite func(request) (forward []string, answer string)

// refuse answers with an error, and has Redis abort the open transaction as it would for its own.
func refuse(text string) (forward []string, answer string) {
	return []string{"NO-SUCH-COMMAND"}, "-" + text + "\r\n"
}

// startRewriter is a stand-in for servers that differ in what they run, which
// harness.StartStandIn cannot imitate because it changes only replies.
func startRewriter(t *testing.T, target string, change rewrite) (addr string) {
	return serveInFront(t, target, func(client, server net.Conn) {
		answers := make(chan string, 1<<12)
		go rewriteRequests(client, server, change, answers)
		for in := bufio.NewReader(server); ; {
			reply, err := harness.ReadReply(in)
			if err != nil {
				return
			}
			if reply.Kind != '>' && len(answers) > 0 {
				reply.Raw = cmp.Or(<-answers, reply.Raw)
			}
			if _, err := io.WriteString(client, reply.Raw); err != nil {
				return
			}
		}
	})
}

func rewriteRequests(client, server net.Conn, change rewrite, answers chan<- string) {
	defer func() { _ = server.Close() }()
	var r request
	for in := bufio.NewReader(client); ; {
		command, err := harness.ReadReply(in) // a command has the form of an array reply
		if err != nil {
			return
		}
		r.words = command.Strings()
		forward, answer := change(r)
		switch {
		case r.is("MULTI"):
			r.inMulti = true
		case r.is("EXEC", "DISCARD", "RESET"):
			r = request{}
		case r.inMulti:
			r.queued = append(r.queued, r.words)
		}
		answers <- answer
		if _, err := io.WriteString(server, harness.Encode(forward...)); err != nil {
			return
		}
	}
}

// The fields of an entry in COMMAND's reply.
const (
	arityField = 1
	flagsField = 2
)

// redescribe is a quirk that changes one field of what COMMAND says about some commands.
func redescribe(field int, change func(harness.Reply) string, names ...string) harness.Quirk {
	return func(e harness.Exchange) string {
		raw := e.Reply.Raw
		if !e.Is("COMMAND") {
			return raw
		}
		for _, entry := range e.Reply.Elems {
			if len(entry.Elems) > field && slices.Contains(names, entry.Elems[0].Text) {
				old := entry.Elems[field]
				raw = strings.Replace(raw, entry.Raw, strings.Replace(entry.Raw, old.Raw, change(old), 1), 1)
			}
		}
		return raw
	}
}
