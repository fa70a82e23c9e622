package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/tlswire"
)

const (
	handshakeTimeout = 10 * time.Second
	acceptRetry      = 50 * time.Millisecond

	errMaxClients = "ERR max number of clients reached"
)

// A listener is an address that clients connect to.
type listener struct {
	net.Listener
	noTouch bool // its clients' reads renew nothing
}

func parseListen(address string) (network, addr string, err error) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok && path != "" {
		return "unix", strings.TrimPrefix(path, "//"), nil
	}
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", "", fmt.Errorf("%q is neither host:port nor unix:PATH", address)
	}
	return "tcp", address, nil
}

func listen(address string) (net.Listener, error) {
	network, addr, err := parseListen(address)
	if err != nil {
		return nil, err
	}
	if network == "unix" {
		removeStaleSocket(addr)
	}
	return net.Listen(network, addr)
}

// removeStaleSocket clears away the socket of a process that was killed. If it
// cannot, listening reports why.
func removeStaleSocket(path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	if conn, err := net.Dial("unix", path); err == nil {
		_ = conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path)
	}
}

// accept hands a listener's connections to the loop until it is closed.
func (s *Server) accept(ctx context.Context, l listener, secure *tls.Config) {
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely
			s.noisy.Warn("cannot accept a connection", zap.Error(err))
			time.Sleep(acceptRetry)
			continue
		}
		t, ok := s.descriptors.take()
		switch _, isTCP := conn.(*net.TCPConn); {
		case isTCP && secure != nil:
			if !ok { // it can be told nothing before a handshake, so the next ones wait in the backlog
				t, ok = s.descriptors.awaitRefusal(ctx)
			}
			if !ok {
				_ = conn.Close()
				return
			}
			s.startHandshake(ctx, tls.Server(tlswire.Over(conn), secure), t, l)
		case ok:
			s.hand(conn, t, l)
		default:
			s.refuseAtOnce(conn)
		}
	}
}

// refuseAtOnce turns a client away without lingering, for which no descriptor is left.
func (s *Server) refuseAtOnce(conn net.Conn) {
	s.loop.Post(func() { s.env.Stats.RejectedConnections++ })
	_, _ = conn.Write(resp.AppendError(nil, errMaxClients)) // a new socket's buffer has room for it
	_ = conn.Close()
}

func (s *Server) startHandshake(ctx context.Context, conn *tls.Conn, t ticket, l listener) {
	select {
	case s.handshakes <- struct{}{}:
		s.workers.Go(func() { s.handshake(ctx, conn, t, l) })
	default:
		discard(conn, t)
	}
}

func discard(conn net.Conn, t ticket) {
	_ = conn.Close()
	t.release()
}

func (s *Server) handshake(ctx context.Context, conn *tls.Conn, t ticket, l listener) {
	defer func() { <-s.handshakes }()
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := conn.HandshakeContext(ctx); err != nil {
		s.noisy.Warn("a client's TLS handshake failed", zap.Stringer("client", conn.RemoteAddr()), zap.Error(err))
		discard(conn, t)
		return
	}
	s.hand(conn, t, l)
}

func (s *Server) hand(conn net.Conn, t ticket, l listener) {
	if !s.loop.Post(func() { s.admit(conn, t, l) }) {
		discard(conn, t)
	}
}

// admit starts a session for a new connection, or says why not.
func (s *Server) admit(conn net.Conn, t ticket, l listener) {
	if s.stopped {
		discard(conn, t)
		return
	}
	c := newClient(s, conn, t, l.noTouch)
	var err error
	if c.conn, err = s.loop.Adopt(conn, c); err != nil {
		t.release()
		s.noisy.Warn("cannot accept a connection", zap.Error(err))
		return
	}
	s.clients[c] = struct{}{}
	stats := &s.env.Stats
	switch {
	case t.refused || stats.Clients >= s.maxClients:
		c.farewell = errMaxClients
	case s.env.Access.Protected && !c.trusted && !s.env.Access.Locked() && !s.upstreamGuards():
		c.farewell = backend.ErrProtected
	default:
		stats.Clients++
		stats.Connections++
		c.session = s.backend.Open(c)
		if s.draining {
			c.conn.Wake()
		}
		return
	}
	stats.RejectedConnections++
	c.Quit()
}

// upstreamGuards reports whether Redis's own passwords may be what keeps strangers
// out. The relay then finds out whether it has any.
func (s *Server) upstreamGuards() bool {
	return s.upstream != nil && !holdsCredentials(s.upstream)
}

func (s *Server) warnHTTP() {
	s.noisy.Warn("closed a connection that sent an HTTP request, which may be an attack through a web page")
}
