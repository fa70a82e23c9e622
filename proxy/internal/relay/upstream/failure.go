package upstream

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"regexp"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

const ownErrorPrefix = "ERR ttiproxy: "

var address = regexp.MustCompile(`\S+:\d+\b`)

// OwnError returns an error reply of the proxy's own. It names no address: a client
// that learnt one could go around the proxy.
func OwnError(text string) resp.Reply {
	return resp.AppendError(nil, ownErrorPrefix+address.ReplaceAllString(text, "the upstream"))
}

// A FailureKind says what has become of a message that will get no reply.
type FailureKind uint8

const (
	// Outage is for one whose client would have lost its connection to Redis. Whether
	// the message ran is unknown.
	Outage FailureKind = iota
	// Unwelcome is the same, for a reason that will not pass by itself, and that the
	// client is told first.
	Unwelcome
	// BadLogin is for one that was never sent, because Redis refused its user's password.
	BadLogin
	// Refused is for one that was never sent, because Redis refused another step of the
	// handshake, as it does SELECT during a long script.
	Refused
	// Untracked is for one that was never sent over its Tracked connection, and may take
	// a Shared one.
	Untracked
	// Overflow is an Outage that came of sharing: the replies of all clients together
	// passed Redis's limit for one. A read may be sent again over an Own connection.
	Overflow
)

// A Failure stands for the replies that a message will not get.
type Failure struct {
	Kind  FailureKind
	Cause stats.DropCause
	Reply resp.Reply // an error that says why
}

// failureOf returns the Failure for an error, which has this cause unless it is one of
// configuration.
func failureOf(cause stats.DropCause, err error) Failure {
	if misconfigured(err) {
		return Failure{Unwelcome, stats.Misconfigured, OwnError("cannot use the upstream: " + err.Error())}
	}
	return Failure{Outage, cause, OwnError("upstream unavailable: " + err.Error())}
}

func misconfigured(err error) bool {
	_, topology := errors.AsType[endpoint.TopologyError](err)
	_, certificate := errors.AsType[*tls.CertificateVerificationError](err)
	_, plain := errors.AsType[tls.RecordHeaderError](err)
	alert, _ := errors.AsType[*net.OpError](err)
	return topology || certificate || plain || alert != nil && alert.Op == "remote error" ||
		errors.Is(err, endpoint.ErrDenied) || errors.Is(err, resp.ErrBadReply)
}

// turnedAway reports whether reply is Redis's word for not serving a connection.
func turnedAway(reply resp.Reply) bool {
	return full(reply) || reply.HasCode("DENIED") && bytes.Contains(reply, []byte("protected mode"))
}

func full(reply resp.Reply) bool { return bytes.HasPrefix(reply, []byte("-ERR max number of clients")) }

// passing reports whether reply is an error of a server that will soon be itself again.
func passing(reply resp.Reply) bool {
	return reply.HasCode("BUSY") || reply.HasCode("LOADING") || reply.HasCode("MASTERDOWN") || reply.HasCode("TRYAGAIN")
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
