package netloop

import (
	"crypto/tls"
	"errors"
	"net"

	"github.com/ttiproxy/ttiproxy/proxy/internal/tlswire"
)

const maxRecord = 16 << 10

// secure is the TLS state of a socket. The loop does the system calls, and crypto/tls works
// between buffers.
type secure struct {
	conn   *tls.Conn
	wire   *tlswire.Wire
	sealed buffer // encrypted, and not yet sent
}

// unwrap returns the plain connection under conn, and its TLS state if the loop can drive that.
func unwrap(c *Conn, conn net.Conn) (net.Conn, *secure) {
	secured, ok := conn.(*tls.Conn)
	if !ok {
		return conn, nil
	}
	wire, ok := secured.NetConn().(*tlswire.Wire)
	if !ok {
		return conn, nil
	}
	s := &secure{conn: secured, wire: wire}
	return wire.Detach(func(p []byte) { s.sealed.append(&c.loop.buffers, p) }), s
}

// decrypt hands on all that crypto/tls has buffered or can make of fresh, since no event
// would tell of what it kept.
func (s *socket) decrypt(fresh []byte) {
	c, l := s.c, s.c.loop
	if l.plain == nil {
		l.plain = make([]byte, readSize+2*maxRecord)
	}
	s.secure.wire.Feed(fresh)
	for err := error(nil); err == nil && !c.closed; {
		size := 0
		for n := 0; err == nil && size < len(l.plain); size += n {
			n, err = s.secure.conn.Read(l.plain[size:])
		}
		if s.secure.sealed.len() > 0 { // it may have answered a key update
			c.writable()
		}
		if size > 0 {
			c.receive(l.plain[:size])
		}
		if err != nil && !errors.Is(err, tlswire.ErrEmpty) {
			s.end(err)
		}
	}
	s.secure.wire.Feed(nil)
}

// encrypt sends as much of p as the system takes, and at most one more batch of records.
func (s *socket) encrypt(p []byte) (taken int) {
	for taken < len(p) && !s.full && !s.c.broken {
		n, err := s.secure.conn.Write(p[taken:min(len(p), taken+readSize)])
		taken += n
		s.c.broken = err != nil
		s.sendSealed()
	}
	return taken
}

func (s *socket) sendSealed() {
	if sealed := &s.secure.sealed; sealed.len() > 0 {
		sealed.consume(&s.c.loop.buffers, s.write(sealed.bytes()))
	}
}
