package survey

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// maxWireReply is far above any reply that a wire asks for.
const maxWireReply = 1 << 20

// A wire is a connection that carries exactly the bytes that the proxy would send.
// go-redis logs in by HELLO, which a server may treat differently.
type wire struct {
	socket  net.Conn
	timeout time.Duration
	unwatch func() bool // stops the context from closing socket
	unread  []byte
}

func (c *checker) dial(ctx context.Context, addr string) (*wire, error) {
	socket, err := c.endpoint.Dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	return &wire{socket: socket, timeout: c.Timeout, unwatch: context.AfterFunc(ctx, func() { _ = socket.Close() })}, nil
}

func (w *wire) close() {
	w.unwatch()
	_ = w.socket.Close()
}

// exchange sends the commands in one write, and returns a reply for each.
func (w *wire) exchange(commands ...[]byte) (replies []resp.Reply, err error) {
	if w.timeout > 0 {
		_ = w.socket.SetDeadline(time.Now().Add(w.timeout)) // fails only if the write will
	}
	frames := append(net.Buffers(nil), commands...)
	if _, err := frames.WriteTo(w.socket); err != nil {
		return nil, err
	}
	for len(replies) < len(commands) {
		reply, err := w.read()
		if err != nil {
			return nil, fmt.Errorf("%s gave no reply: %w", w.socket.RemoteAddr(), err)
		}
		if reply[0] != '>' {
			replies = append(replies, reply)
		}
	}
	return replies, nil
}

func (w *wire) read() (resp.Reply, error) {
	var scanner resp.Scanner
	var chunk [4096]byte
	for len(w.unread) < maxWireReply {
		size, err := scanner.Next(w.unread)
		if err != nil {
			return nil, err
		}
		if size > 0 {
			reply := w.unread[:size]
			w.unread = w.unread[size:]
			return reply, nil
		}
		n, err := w.socket.Read(chunk[:])
		if n == 0 && err != nil {
			return nil, err
		}
		w.unread = append(w.unread, chunk[:n]...)
	}
	return nil, fmt.Errorf("over %d bytes", maxWireReply)
}

func (w *wire) do(words ...string) (resp.Reply, error) {
	replies, err := w.exchange(resp.AppendCommand(nil, words...))
	if err != nil {
		return nil, err
	}
	return replies[0], nil
}

// quote returns an error's text, or only its code if it repeats the secret.
func quote(failure resp.Reply, secret string) string {
	text, _, _ := strings.Cut(string(failure.Text()), ", with args beginning")
	if secret != "" && strings.Contains(text, secret) {
		text, _, _ = strings.Cut(text, " ")
	}
	return text
}

// firstError returns the first error among the replies, or in an EXEC's array.
func firstError(replies []resp.Reply) resp.Reply {
	for _, reply := range replies {
		if reply.IsError() {
			return reply
		}
		for n, run, _ := reply.Elements(); n > 0; n-- {
			if reply, run = resp.Cut(run); reply.IsError() {
				return reply
			}
		}
	}
	return nil
}
