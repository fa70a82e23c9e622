// Package backend is the seam between the server, which owns listeners and
// framing, and what answers commands: the relay to an upstream, or the
// standalone engine. It also holds what both answer alike.
//
// Everything here belongs to the event loop's goroutine, and nothing may block it.
package backend

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// A Backend answers the commands of all clients.
type Backend interface {
	// Open starts a client's session.
	Open(Client) Session
	// Maintain does a slice of background work. It is called between batches of
	// commands, and at the latest after the time that it returns.
	Maintain() time.Duration
	// RulesChanged says that Env.Rules is new.
	RulesChanged()
	// Gauges reports the backend's present state.
	Gauges() stats.Gauges
	// Close releases everything, after all sessions were closed.
	Close()
}

// A Session is one client's state in a backend.
type Session interface {
	// Handle takes the client's next command, which is valid only during the call unless it is
	// Stable, as all of over a megabyte are.
	Handle(*resp.Command)
	// Preview is given the keys, as far as can be guessed, of the commands that come next.
	Preview(keys [][]byte)
	// Refuse is Handle for a command that was not read, and is answered with that error.
	Refuse(text string)
	// Ready reports whether Handle may be called. A session that is not ready
	// calls Client.Resume once it is.
	Ready() bool
	// Authenticated reports whether Redis's limits for unauthenticated clients are lifted.
	Authenticated() bool
	// Owes reports whether replies are on their way. A session calls
	// Client.Resume when it has written the last.
	Owes() bool
	// Blocked reports whether the next reply waits for another client's doing.
	Blocked() bool
	// Unblock ends that wait, for a client that will send no more.
	Unblock()
	// InTransaction reports whether MULTI has yet to meet its EXEC.
	InTransaction() bool
	// Drained says that the client has taken all that was written to it.
	Drained()
	// Close ends the session. It is never called from within one of the backend's
	// own calls to a Client.
	Close()
}

// A Client is a connection, as its session sees it.
type Client interface {
	// Write queues a copy of p. It may be called at any time.
	Write(p []byte)
	// Give is Write without the copy, for bytes that will never change.
	Give(p []byte)
	// Exceed asks whether more may pile up for the client; see [budget.Budget.Exceed]. If the
	// answer is Waiting, the session's Ready is looked at again soon.
	Exceed() budget.Answer
	// Buffered returns how many written bytes the client has yet to take.
	Buffered() int
	// Offer sends what the client has room for by now, so that Buffered soon shows even slow progress.
	Offer()
	// Resume asks for another look at the session's Ready and Owes.
	Resume()
	// Quit hands over no more commands, and closes the connection once all that is
	// owed was taken.
	Quit()
	// Abort closes the connection, whatever is owed.
	Abort()
	// Addrs returns the two ends of the connection.
	Addrs() (remote, local string)
	// Local reports whether the client came by loopback or a Unix socket, or
	// proved itself with a certificate: those whom protected mode lets in.
	Local() bool
	// NoTouch reports whether the client came by a listener whose reads renew nothing.
	NoTouch() bool
}
