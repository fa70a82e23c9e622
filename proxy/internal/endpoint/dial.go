package endpoint

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/tlswire"
)

// Dial connects to a node within the timeout, resolving its name anew. It returns
// a *net.TCPConn, a *net.UnixConn, or a *tls.Conn whose handshake is done.
func (e *Endpoint) Dial(ctx context.Context, addr string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, e.timeout)
	defer cancel()
	if e.target.unix {
		return new(net.Dialer).DialContext(ctx, "unix", addr)
	}
	dialer := net.Dialer{
		// The kernel counts these in whole seconds.
		KeepAliveConfig: net.KeepAliveConfig{
			Enable: true, Idle: max(e.timeout/2, time.Second), Interval: max(e.timeout/6, time.Second), Count: 3,
		},
		Control: func(_, _ string, raw syscall.RawConn) error {
			return raw.Control(func(fd uintptr) { limitUnacknowledged(fd, e.timeout) })
		},
	}
	conn, err := dialer.DialContext(ctx, "tcp", addr)
	if err != nil || e.tls == nil {
		return conn, err
	}
	host, _, _ := net.SplitHostPort(addr) // it was just dialled
	secured := tls.Client(tlswire.Over(conn), e.tls.Config(host))
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("TLS handshake with %s: %w%s", addr, err, handshakeHint(err))
	}
	return secured, nil
}

func handshakeHint(err error) string {
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return " (see upstream-tls-ca-cert-file)"
	}
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return " (see upstream-tls-server-name)"
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok || errors.Is(err, context.DeadlineExceeded) {
		return " (does that port speak TLS?)"
	}
	return ""
}
