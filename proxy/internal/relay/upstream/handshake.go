package upstream

import (
	"bytes"
	"math"
	"strconv"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

const (
	// parkBriefly is how long reads do without a Tracked connection after a passing error.
	parkBriefly = 250 * time.Millisecond
	loginGap    = time.Second // between two tries of rotated credentials
)

// A handshakeStep is a command that gives a new connection its profile.
type handshakeStep uint8

const (
	logIn handshakeStep = iota
	chooseProtocol
	chooseDB
	spareLRU
	askRole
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

func (c *Conn) shakeHands() {
	c.phase, c.login.creds = handshaking, c.pool.credentials(c.profile.User)
	if c.login.creds != (endpoint.Credentials{}) || c.profile.User != (User{}) {
		c.handshake = append(c.handshake, logIn)
		c.socket.Write(c.authFrame(c.login.creds))
	} else {
		c.setUp()
	}
	c.serveIfSetUp()
}

func (c *Conn) authFrame(creds endpoint.Credentials) []byte {
	if creds.User == "" && !c.profile.User.named {
		return resp.AppendCommand(nil, "AUTH", creds.Password)
	}
	return resp.AppendCommand(nil, "AUTH", creds.User, creds.Password)
}

// setUp sends the steps that follow the login, which travels alone.
func (c *Conn) setUp() {
	ask := func(needed bool, step handshakeStep, words ...string) {
		if needed {
			c.handshake = append(c.handshake, step)
			c.socket.Write(resp.AppendCommand(nil, words...))
		}
	}
	ask(c.profile.Protocol == resp.RESP3, chooseProtocol, "HELLO", "3")
	ask(c.profile.DB != 0, chooseDB, "SELECT", strconv.Itoa(c.profile.DB))
	ask(c.profile.NoTouch, spareLRU, "CLIENT", "NO-TOUCH", "ON")
	// A sentinel may go on naming a node that was demoted, whose logins may have ended.
	ask(c.pool.endpoint.Topology() == endpoint.Sentinel, askRole, "ROLE")
	ask(c.profile.Purpose == Tracked, startTracking, "CLIENT", "TRACKING", "ON")
}

// takeHandshake takes the reply to a step. Messages wait for all of them, since after a
// refused AUTH or SELECT they would run as another user or in another database.
func (c *Conn) takeHandshake(reply resp.Reply) {
	step := c.handshake[0]
	c.handshake = c.handshake[1:]
	switch role, _ := reply.Message(); {
	case step == askRole && role != nil && string(role) != "master":
		c.failFor(stats.NotPrimary, errNoPrimary)
	case step == askRole || step == spareLRU: // not every server or user has these
	case reply.IsError():
		c.stepRefused(step, bytes.Clone(reply))
	case step == logIn:
		c.setUp()
	case step == startTracking && c.tracking == TrackingUnknown:
		c.tracking = TrackingOn
	}
	c.serveIfSetUp()
}

func (c *Conn) stepRefused(step handshakeStep, reply resp.Reply) {
	switch p, tracked := c.pool, c.profile.Purpose == Tracked; {
	case step == logIn && c.profile.User == User{}:
		text := "the upstream refused the proxy's credentials"
		cause := string(withoutPassword(reply)) + p.endpoint.LoginHint(c.login.creds)
		p.Noisy.Error(text, zap.String("error", cause))
		c.node.backOff(p.loop.Now())
		c.drop(Failure{Unwelcome, stats.LoginRefused, OwnError(text + ": " + cause)})
	case tracked && !passing(reply) && (step == chooseProtocol || step == startTracking):
		c.tracking = TrackingRefused
		p.warnOfTracking(reply)
	case tracked: // Redis is busy, or the user's password has changed; a shared connection may be open
		if c.phase, c.tracking = parked, TrackingRefused; passing(reply) {
			p.loop.After(parkBriefly, c.close)
		}
		c.socket.Close()
		c.failMessages(Failure{Kind: Untracked, Reply: reply})
	case step == logIn:
		c.drop(Failure{BadLogin, stats.LoginRefused, reply})
	default:
		c.drop(Failure{Kind: Refused, Reply: reply})
	}
}

func (c *Conn) serveIfSetUp() {
	switch {
	case c.phase != handshaking || len(c.handshake) > 0:
	case c.pool.departed(c.node):
		// A killed primary can come back empty, and would answer every read with a null.
		c.failFor(stats.NotPrimary, errNoPrimary)
	default:
		c.phase = serving
		c.write()
	}
}

// login is what a connection has told Redis of its user.
type login struct {
	creds   endpoint.Credentials
	nextTry time.Duration // to give it newer ones
}

// refreshLogin gives an open connection the proxy's rotated credentials, since services
// end those whose token has expired. If Redis refuses them, the old login stays.
func (c *Conn) refreshLogin(creds endpoint.Credentials, now time.Duration) {
	if c.profile.User != (User{}) || !c.Ready() || c.login.creds == creds || now < c.login.nextTry || c.stream.mode == tunnel ||
		c.stream.subscribed() && c.profile.Protocol == resp.RESP2 || c.lease != nil && !c.lease.holder.Interruptible() {
		return
	}
	c.login.nextTry = math.MaxInt64
	c.Send(Message{Wire: c.authFrame(creds), Replies: 1, Manner: Login, Receiver: ReplyFunc(func(reply resp.Reply) {
		if c.login.nextTry = c.pool.loop.Now() + loginGap; !reply.IsError() {
			c.login.creds = creds
		} else if c.Ready() {
			c.pool.Noisy.Warn("the upstream refused the rotated credentials", zap.ByteString("error", withoutPassword(reply)))
		}
	})})
}

func (p *Pool) warnOfTracking(reply resp.Reply) {
	if !p.warnedOfTracking {
		p.warnedOfTracking = true
		p.Log.Error("the upstream refuses CLIENT TRACKING over RESP3, so nothing is cached; serving as in proxy mode",
			zap.ByteString("error", reply.Text()))
	}
}
