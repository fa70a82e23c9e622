// Package tlswire lets an event loop take over the socket under a TLS connection.
//
// The handshake runs on a goroutine, over the socket. After [Wire.Detach], crypto/tls reads what
// it is fed and writes to a function, so none of its calls blocks.
package tlswire

import (
	"net"
	"time"
)

// ErrEmpty ends a read that needs more input. crypto/tls takes it for temporary, and so goes on
// where it stopped when it is called again.
var ErrEmpty net.Error = emptyError{}

type emptyError struct{}

func (emptyError) Error() string   { return "no input yet" }
func (emptyError) Timeout() bool   { return false }
func (emptyError) Temporary() bool { return true }

// A Wire is what to give [crypto/tls.Client] or [crypto/tls.Server] in place of a socket.
type Wire struct {
	net.Conn
	in    []byte
	write func([]byte) // nil until it is detached
}

// Over returns a Wire that stands for socket.
func Over(socket net.Conn) *Wire { return &Wire{Conn: socket} }

// Detach returns the socket, which is the caller's from now on. write is given the output,
// which it must copy.
func (w *Wire) Detach(write func([]byte)) net.Conn {
	w.write = write
	return w.Conn
}

// Feed sets the input, which must stay as it is until a read has given ErrEmpty.
func (w *Wire) Feed(in []byte) { w.in = in }

func (w *Wire) Read(p []byte) (int, error) {
	switch {
	case w.write == nil:
		return w.Conn.Read(p)
	case len(w.in) == 0:
		return 0, ErrEmpty
	}
	n := copy(p, w.in)
	w.in = w.in[n:]
	return n, nil
}

func (w *Wire) Write(p []byte) (int, error) {
	if w.write == nil {
		return w.Conn.Write(p)
	}
	w.write(p)
	return len(p), nil
}

// SetWriteDeadline does nothing once w is detached.
func (w *Wire) SetWriteDeadline(t time.Time) error {
	if w.write != nil {
		return nil
	}
	return w.Conn.SetWriteDeadline(t)
}
