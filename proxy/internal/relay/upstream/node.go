package upstream

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	// maxPooled bounds the idle Own connections of one profile to one node.
	maxPooled = 256
	// maxProfiles bounds the profiles with idle connections to one node. A user that has
	// no password can make a new profile with every AUTH.
	maxProfiles = 128

	// maxAside bounds the connections of one profile to one node that have stepped aside.
	maxAside = 8

	minBackoff = 20 * time.Millisecond
	maxBackoff = 400 * time.Millisecond // service resumes within this of Redis's return
)

// A Node is one Redis server.
type Node struct {
	addr   string
	shared map[Profile]*Conn   // of every purpose but Own
	pooled map[Profile][]*Conn // idle Own connections, and others that have stepped aside
	recent *Conn               // the last of shared to be asked for

	failures          int
	nextDial, heardAt time.Duration
	roundTrip         time.Duration // the shortest of late
	roomUntil         time.Duration // until when it may have room that makeRoom has made
	busyUntil         time.Duration // until when it is taken to be running a long script
}

func newNode(addr string) *Node {
	return &Node{addr: addr, shared: make(map[Profile]*Conn), pooled: make(map[Profile][]*Conn)}
}

// Failing reports whether the latest new connection to n has come to nothing.
func (n *Node) Failing() bool { return n.failures > 0 }

// remove keeps c from being handed out again.
func (n *Node) remove(c *Conn) {
	if n.shared[c.profile] == c {
		delete(n.shared, c.profile)
	}
	if n.recent == c {
		n.recent = nil
	}
	if i := slices.Index(n.pooled[c.profile], c); i >= 0 {
		if n.pooled[c.profile] = slices.Delete(n.pooled[c.profile], i, i+1); len(n.pooled[c.profile]) == 0 {
			delete(n.pooled, c.profile)
		}
	}
}

// backOff delays the next dial. The jitter keeps a fleet of sidecars from
// returning all at once.
func (n *Node) backOff(now time.Duration) {
	if now >= n.nextDial {
		limit := min(minBackoff<<min(n.failures, 8), maxBackoff)
		n.failures++
		n.nextDial = now + limit/2 + rand.N(limit/2)
	}
}

// Conn returns the connection to n that serves this profile, whose purpose is not Own.
func (p *Pool) Conn(n *Node, profile Profile) *Conn {
	if n.recent != nil && n.recent.profile == profile {
		return n.recent
	}
	if profile.Purpose == OneOff {
		c := p.dial(n, profile)
		c.ending = retiring
		return c
	}
	c := n.shared[profile]
	if c == nil {
		n.trim()
		c = p.borrow(n, profile)
		n.shared[profile] = c
	}
	n.recent = c
	return c
}

// QuietConn returns a shared connection to n, which may be nil, for a question that no client is
// waiting for; or nil. It opens none with a client's password, which may have been withdrawn since.
func (p *Pool) QuietConn(n *Node, u User, db int) *Conn {
	if n == nil || !p.Up() {
		return nil
	}
	for profile, c := range n.shared {
		if profile.User == u && profile.DB == db && profile.Purpose == Shared {
			return c
		}
	}
	if u != (User{}) || n.Failing() {
		return nil
	}
	return p.Conn(n, Profile{DB: db, Protocol: resp.RESP2})
}

// Serves reports whether c is what [Pool.Conn] would give for n and its profile.
func (c *Conn) Serves(n *Node) bool { return n != nil && n.shared[c.profile] == c }

// LoginConn is Conn for a message that checks the password of profile. The first login
// opens the shared connection, which then stays usable if the password changes.
func (p *Pool) LoginConn(n *Node, profile Profile) *Conn {
	if c := n.shared[profile]; c != nil && c.Ready() {
		profile = Profile{User: profile.User, Protocol: profile.Protocol, Purpose: logins}
	}
	return p.Conn(n, profile)
}

// trim closes the shared connection that has been idle longest, if there are too many.
func (n *Node) trim() {
	if len(n.shared) < maxProfiles {
		return
	}
	var oldest *Conn
	for _, c := range n.shared {
		if c.Idle() && c.profile.Purpose != probing && (oldest == nil || c.progress.at < oldest.progress.at) {
			oldest = c
		}
	}
	if oldest != nil {
		oldest.close()
	}
}

// borrow takes the pooled connection that was used last and is idle, or dials one.
func (p *Pool) borrow(n *Node, profile Profile) *Conn {
	for _, c := range slices.Backward(n.pooled[profile]) {
		if c.Idle() {
			n.remove(c)
			return c
		}
	}
	return p.dial(n, profile)
}

// stepAside has new messages take another connection, because c is held up by one
// client's. It goes to the pool, to serve again when it is idle and its successor is not.
func (c *Conn) stepAside() {
	if n := c.node; c.profile.Purpose.mixes() && c.Ready() && n.shared[c.profile] == c && len(n.pooled[c.profile]) < maxAside {
		n.remove(c)
		n.pooled[c.profile] = append(n.pooled[c.profile], c)
		c.pool.topology.epoch++
	}
}

// isSpare reports whether c is pooled, and another would be used first. A Tracked one
// never is, since closing it would empty the cache.
func (n *Node) isSpare(c *Conn) bool {
	pooled := n.pooled[c.profile]
	return c.profile.Purpose != Tracked && slices.Contains(pooled, c) && (n.shared[c.profile] != nil || pooled[len(pooled)-1] != c)
}

// makeRoom closes idle connections to a node that is full, the pooled ones if there are
// any, and reports whether that, or its last call, is worth another try.
func (p *Pool) makeRoom(n *Node) bool {
	for _, serving := range [...]bool{false, true} {
		for c := range p.conns {
			if c.node == n && c.Ready() && c.Idle() && c.lease == nil && c.profile.Purpose != probing && c.Serves(n) == serving {
				c.close()
				n.roomUntil = p.loop.Now() + redialGap
			}
		}
		if n.roomUntil == p.loop.Now()+redialGap {
			break
		}
	}
	return p.loop.Now() < n.roomUntil
}

// servesOther reports whether another connection to c's node is open.
func (p *Pool) servesOther(c *Conn) bool {
	for other := range p.conns {
		if other != c && other.node == c.node && other.Ready() {
			return true
		}
	}
	return false
}

// Sibling returns an open connection to c's node that would be killed along with one of
// this profile, or nil.
func (c *Conn) Sibling(profile Profile) *Conn {
	for _, other := range [...]*Conn{c.node.shared[profile], c.node.shared[probeProfile]} {
		if other != nil && other.Ready() && other.profile.User == profile.User {
			return other
		}
	}
	return nil
}

// OpenAlternative returns an idle connection of the same user to the same node, or nil.
func (c *Conn) OpenAlternative() *Conn {
	for other := range c.pool.conns {
		if other.node == c.node && other.profile.User == c.profile.User && other.Ready() && other.Idle() && other.lease == nil {
			return other
		}
	}
	return nil
}

// giveBack pools a connection that holds no state and owes nothing.
func (p *Pool) giveBack(c *Conn) {
	c.Resume()
	if n := c.node; !p.departed(n) && len(n.pooled[c.profile]) < maxPooled && len(n.pooled) < maxProfiles {
		n.pooled[c.profile] = append(n.pooled[c.profile], c)
	} else {
		c.close()
	}
}
