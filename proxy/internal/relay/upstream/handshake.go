package upstream

import (
	"net"
	"strconv"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A handshakeStep is a command that gives a new connection its profile.
type handshakeStep uint8

const (
	logIn handshakeStep = iota
	chooseProtocol
	chooseDB
	startTracking
)

// Tracking says what has come of CLIENT TRACKING on a Tracked connection.
type Tracking uint8

// The states of Tracking. A connection on which it is refused may still carry reads.
const (
	TrackingUnknown Tracking = iota
	TrackingOn
	TrackingRefused
)

// Tracking returns whether Redis sends invalidations over c.
func (c *Conn) Tracking() Tracking { return c.tracking }

// Parked reports whether c is a Tracked connection that Redis would not set up. Its
// messages were never sent, and may take a Shared connection instead.
func (c *Conn) Parked() bool { return c.phase == parked }

// dial returns a connection at once. Messages queue on it until it is ready.
func (p *Pool) dial(n *Node, profile Profile) *Conn {
	c := &Conn{pool: p, node: n, profile: profile, activeAt: p.loop.Now()}
	if p.conns[c] = struct{}{}; profile.Purpose.mixes() {
		c.audit = audit.New()
	}
	delay := time.NewTimer(n.nextDial - p.loop.Now())
	p.workers.Go(func() {
		defer delay.Stop()
		select {
		case <-delay.C:
		case <-p.ctx.Done():
			return
		}
		conn, err := p.endpoint.Dial(p.ctx, n.addr)
		if !p.loop.Post(func() { c.connected(conn, err) }) && err == nil {
			_ = conn.Close()
		}
	})
	return c
}

func (c *Conn) connected(conn net.Conn, err error) {
	if c.phase == closed && err == nil {
		_ = conn.Close()
		return
	}
	if err == nil {
		c.socket, err = c.pool.loop.Adopt(conn, c)
	}
	if err != nil {
		c.fail(err)
		return
	}
	c.phase = handshaking
	switch creds := c.pool.credentials(c.profile.User); {
	case creds.User != "":
		c.begin(logIn, "AUTH", creds.User, creds.Password)
	case creds != endpoint.Credentials{} || c.profile.User != User{}:
		c.begin(logIn, "AUTH", creds.Password)
	default:
		c.setUp()
	}
	c.serveIfSetUp()
}

func (c *Conn) begin(step handshakeStep, words ...string) {
	c.handshake = append(c.handshake, step)
	c.socket.Write(resp.AppendCommand(nil, words...))
}

// setUp sends the steps that follow the login, which travels alone.
func (c *Conn) setUp() {
	if c.profile.Protocol == resp.RESP3 {
		c.begin(chooseProtocol, "HELLO", "3")
	}
	if c.profile.DB != 0 {
		c.begin(chooseDB, "SELECT", strconv.Itoa(c.profile.DB))
	}
	if c.profile.Purpose == Tracked {
		c.begin(startTracking, "CLIENT", "TRACKING", "ON")
	}
}

// shakeHands takes the reply to a step. Messages wait for all of them, since after a
// refused AUTH or SELECT they would run as another user or in another database.
func (c *Conn) shakeHands(reply resp.Reply) {
	p, step := c.pool, c.handshake[0]
	c.handshake = c.handshake[1:]
	switch tracked := c.profile.Purpose == Tracked; {
	case !reply.IsError() && step == logIn:
		c.setUp()
	case !reply.IsError():
		if step == startTracking && c.tracking == TrackingUnknown {
			c.tracking = TrackingOn
		}
	case tracked && (step == chooseProtocol || step == startTracking):
		c.tracking = TrackingRefused
		p.warnOfTracking(reply)
	case step == logIn && c.profile.User == User{}:
		c.node.backOff(p.loop.Now())
		p.Noisy.Error("the upstream refused the proxy's credentials", zap.ByteString("error", withoutPassword(reply)))
		c.drop(Failure("the upstream refused the proxy's credentials: " + string(withoutPassword(reply))))
	case tracked: // the user's password has changed, but a shared connection may be open
		c.phase, c.tracking = parked, TrackingRefused
		c.socket.Close()
		c.failMessages(reply)
	default:
		c.drop(reply)
	}
	c.serveIfSetUp()
}

func (c *Conn) serveIfSetUp() {
	switch {
	case c.phase != handshaking || len(c.handshake) > 0:
	case c.pool.departed(c.node):
		// A killed primary can come back empty, and would answer every read with a null.
		c.fail(errNoPrimary)
	default:
		c.phase = serving
		c.write()
	}
}

func (p *Pool) warnOfTracking(reply resp.Reply) {
	if !p.warnedOfTracking {
		p.warnedOfTracking = true
		p.Log.Error("the upstream refuses CLIENT TRACKING over RESP3, so nothing is cached; serving as in proxy mode",
			zap.ByteString("error", reply.Text()))
	}
}
