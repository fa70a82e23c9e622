package relay

import (
	"math/rand/v2"
	"net"
	"strconv"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	minBackoff = 20 * time.Millisecond
	maxBackoff = 400 * time.Millisecond // service resumes within this of Redis's return
)

// A greeting is a command that sets a new link up.
type greeting uint8

const (
	greetAuth greeting = iota
	greetHello
	greetSelect
	greetTracking
)

// dial returns a link at once. Requests queue on it until it is connected.
func (rl *Relay) dial(n *node, ln lane) *link {
	rl.lastLink++
	l := &link{relay: rl, node: n, lane: ln, id: rl.lastLink, activeAt: rl.loop.Now()}
	rl.links[l] = struct{}{}
	if ln.kind == shared || ln.kind == tracked || ln.kind == spare {
		l.audit = audit.New()
	}
	delay := time.NewTimer(n.nextDial - rl.loop.Now())
	rl.workers.Go(func() {
		defer delay.Stop()
		select {
		case <-delay.C:
		case <-rl.ctx.Done():
			return
		}
		conn, err := rl.endpoint.Dial(rl.ctx, n.addr)
		if !rl.loop.Post(func() { l.connected(conn, err) }) && err == nil {
			_ = conn.Close()
		}
	})
	return l
}

// backOff delays the next dial. The jitter keeps a fleet of sidecars from
// returning all at once.
func (n *node) backOff(now time.Duration) {
	if now >= n.nextDial {
		limit := min(minBackoff<<min(n.failures, 8), maxBackoff)
		n.failures++
		n.nextDial = now + limit/2 + rand.N(limit/2)
	}
}

func (l *link) connected(conn net.Conn, err error) {
	if l.closed && err == nil {
		_ = conn.Close()
		return
	}
	if err == nil {
		l.conn, err = l.relay.loop.Adopt(conn, l)
	}
	if err != nil {
		l.fail(err)
		return
	}
	switch creds := l.relay.credentials(l.lane.user); {
	case creds.User != "":
		l.greet(greetAuth, "AUTH", creds.User, creds.Password)
	case creds != endpoint.Credentials{} || l.lane.user != ourselves:
		l.greet(greetAuth, "AUTH", creds.Password)
	default:
		l.setUp()
	}
	l.writeQueue()
}

func (l *link) greet(g greeting, words ...string) {
	l.greeting = append(l.greeting, g)
	l.conn.Write(resp.AppendCommand(nil, words...))
}

// setUp sends the greetings that follow the login, which travels alone.
func (l *link) setUp() {
	if l.lane.protocol == resp.RESP3 {
		l.greet(greetHello, "HELLO", "3")
	}
	if l.lane.db != 0 {
		l.greet(greetSelect, "SELECT", strconv.Itoa(l.lane.db))
	}
	if l.lane.kind == tracked {
		l.greet(greetTracking, "CLIENT", "TRACKING", "ON")
	}
}

// greeted handles the reply to a greeting. Requests wait for all of them, since
// after a refused AUTH or SELECT they would run as another user or in another
// database.
func (l *link) greeted(reply resp.Reply) {
	g := l.greeting[0]
	l.greeting = l.greeting[1:]
	switch rl := l.relay; {
	case !reply.IsError() && g == greetAuth:
		l.setUp()
	case !reply.IsError():
		l.tracking = g == greetTracking && !l.untracked
	case l.lane.kind == tracked && (g == greetHello || g == greetTracking):
		l.untracked = true
		rl.cache.warnUntracked(rl.env.Log, reply)
	case g == greetAuth && l.lane.user == ourselves:
		l.node.backOff(rl.loop.Now())
		rl.noisy.Error("the upstream refused the proxy's credentials", zap.ByteString("error", redactedCode(reply)))
		l.drop(ownError("the upstream refused the proxy's credentials: " + string(redactedCode(reply))))
		return
	case l.lane.kind == tracked: // the user's password has changed, but a shared link may be open
		l.leaveToShared()
		return
	default:
		l.drop(reply)
		return
	}
	l.writeQueue()
}

// redactedCode returns an error's text, unless it may quote our password.
func redactedCode(reply resp.Reply) []byte {
	if isUnknownCommand(reply) {
		return []byte("ERR unknown command")
	}
	return reply.Text()
}

func (l *link) writeQueue() {
	switch {
	case !l.ready():
	case l.relay.departed(l.node):
		// A killed primary can come back empty, and would answer every read with a null.
		l.fail(errNoPrimary)
	default:
		l.write()
	}
}
