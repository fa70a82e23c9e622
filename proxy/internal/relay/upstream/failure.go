package upstream

import (
	"bytes"
	"regexp"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const failurePrefix = "ERR ttiproxy: "

var address = regexp.MustCompile(`\S+:\d+\b`)

// Failure returns an error reply of the proxy's own. It names no address: a client
// that learnt one could go around the proxy.
func Failure(text string) resp.Reply {
	return resp.AppendError(nil, failurePrefix+address.ReplaceAllString(text, "the upstream"))
}

// Unavailable is the Failure for a Redis that cannot be reached.
func Unavailable(cause error) resp.Reply { return Failure("upstream unavailable: " + cause.Error()) }

// IsFailure reports whether reply is a Failure.
func IsFailure(reply resp.Reply) bool {
	return reply.IsError() && bytes.HasPrefix(reply[1:], []byte(failurePrefix))
}

// turnedAway reports whether reply is Redis's word for not serving a connection.
func turnedAway(reply resp.Reply) bool {
	return reply.HasCode("DENIED") || bytes.HasPrefix(reply, []byte("-ERR max number of clients"))
}

// Summary is all of a reply that may be logged: an error's text can name a key,
// and any other reply can be a value.
func Summary(reply resp.Reply) []byte {
	switch {
	case turnedAway(reply):
		return reply.Text()
	case reply.IsError():
		code, _, _ := bytes.Cut(reply.Text(), []byte(" "))
		return code
	}
	return []byte("a reply that is no error")
}

// withoutPassword returns the text of an error to AUTH, unless it may quote the password.
func withoutPassword(reply resp.Reply) []byte {
	if reply.IsUnknownCommand() {
		return []byte("ERR unknown command")
	}
	return reply.Text()
}
