package proxy

import (
	"crypto/tls"
	"net"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// linger is how long a closing connection is still read from. Closing with
// input unread resets the connection, which can destroy the last replies.
const linger = 250 * time.Millisecond

type clientState uint8

const (
	serving   clientState = iota
	quitting              // takes no more commands; waits for owed replies to leave
	lingering             // all was sent; waits for the peer to close
	closed
)

// A client frames one connection's commands for its session.
type client struct {
	server  *Server
	conn    *netloop.Conn
	ticket  ticket
	session backend.Session
	parser  resp.Parser
	intake  intake

	remote, local net.Addr
	trusted       bool
	noTouch       bool

	state    clientState
	ended    bool   // no more input will come
	farewell string // an error to send after all owed replies
}

func newClient(s *Server, conn net.Conn, t ticket, noTouch bool) *client {
	c := &client{server: s, ticket: t, remote: conn.RemoteAddr(), local: conn.LocalAddr(), trusted: true, noTouch: noTouch}
	if addr, ok := c.remote.(*net.TCPAddr); ok {
		secure, isTLS := conn.(*tls.Conn)
		c.trusted = addr.IP.IsLoopback() || isTLS && len(secure.ConnectionState().PeerCertificates) > 0
	}
	return c
}

// Received hands over the whole commands of in for as long as the session takes them.
func (c *client) Received(in []byte) (consumed int) {
	starved := true // what is left of in is no whole command
	for previewed := 0; c.state == serving && consumed < len(in); {
		if c.intake != skipping && !c.ready() {
			starved = false
			break
		}
		if consumed >= previewed && consumed > 0 && c.intake == usual { // it is a pipeline
			previewed = consumed + c.preview(in[consumed:])
		}
		size, goesOn := c.take(in[consumed:])
		if consumed += size; !goesOn {
			break
		}
	}
	c.parser.Release()
	left := len(in) - consumed
	if c.state == serving && (c.ended && starved || c.server.draining && left == 0 && !c.session.InTransaction()) {
		c.state = quitting
	}
	if c.ended && c.state <= quitting && c.session.Blocked() {
		c.session.Unblock()
	}
	if c.state != serving {
		c.conn.Pause(false)
		c.conn.EndClaim()
		c.finish()
		return len(in)
	}
	c.conn.Pause(!starved && !c.readsAhead(left))
	if left == 0 && c.conn.Buffered() <= readAhead && !c.session.InTransaction() {
		c.conn.EndTurn()
	}
	return consumed
}

func (c *client) handle(cmd *resp.Command) {
	if name := cmd.Args[0]; resp.Is(name, "post") || resp.Is(name, "host:") {
		// A web page can make a browser send this, with commands in the body.
		c.server.warnHTTP()
		c.Abort()
		return
	}
	c.server.env.Stats.Commands++
	c.session.Handle(cmd)
}

// finish moves a quitting client on once nothing is owed to it.
func (c *client) finish() {
	if c.state != quitting || c.session != nil && c.session.Owes() {
		return
	}
	if c.farewell != "" {
		c.conn.Write(resp.AppendError(nil, c.farewell))
		c.farewell = ""
	}
	switch {
	case c.conn.Buffered() > 0:
	case c.ended:
		c.close()
	default:
		c.state = lingering
		c.closeSession()
		c.conn.CloseWrite()
		c.server.loop.After(linger, c.close)
	}
}

func (c *client) closeSession() {
	if c.session != nil {
		c.session.Close()
		c.session = nil
		c.server.env.Stats.Clients--
	}
}

func (c *client) close() {
	c.state = closed
	c.conn.Close()
	c.ticket.release()
	c.closeSession()
	c.server.forget(c)
}

func (c *client) Drained() {
	if c.session != nil {
		c.session.Drained()
	}
	c.finish()
}

func (c *client) Ended(error) {
	if c.ended = true; c.state == lingering || c.session == nil {
		c.close()
	}
	c.conn.Wake()
}

func (c *client) Write(p []byte)        { c.conn.Write(p) }
func (c *client) Give(p []byte)         { c.conn.Give(p) }
func (c *client) Exceed() budget.Answer { return c.conn.Exceed() }
func (c *client) Buffered() int         { return c.conn.Buffered() }
func (c *client) Offer()                { c.conn.Offer() }
func (c *client) Resume()               { c.conn.Wake() }
func (c *client) Local() bool           { return c.trusted }
func (c *client) NoTouch() bool         { return c.noTouch }

func (c *client) Quit() {
	c.state = max(c.state, quitting)
	c.conn.Wake()
}

func (c *client) Abort() {
	if c.state != closed {
		c.state = closed
		c.conn.Close()
		c.server.loop.Post(c.close) // the session may be the caller
	}
}

func (c *client) Addrs() (remote, local string) {
	if path, ok := c.local.(*net.UnixAddr); ok {
		return path.Name + ":0", path.Name + ":0"
	}
	return c.remote.String(), c.local.String()
}
