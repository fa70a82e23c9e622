package upstream

import (
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// maxPooled bounds the idle Own connections of one profile to one node.
	maxPooled = 256
	// maxProfiles bounds the profiles with idle connections to one node. A user that has
	// no password can make a new profile with every AUTH.
	maxProfiles = 128

	minBackoff = 20 * time.Millisecond
	maxBackoff = 400 * time.Millisecond // service resumes within this of Redis's return
)

// A Node is one Redis server.
type Node struct {
	addr   string
	shared map[Profile]*Conn // of every purpose but Own
	pooled map[Profile][]*Conn
	recent *Conn // the last of shared to be asked for

	failures          int
	nextDial, heardAt time.Duration
}

func newNode(addr string) *Node {
	return &Node{addr: addr, shared: make(map[Profile]*Conn), pooled: make(map[Profile][]*Conn)}
}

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

// Conn returns the one connection to n that has this profile, whose purpose is not Own.
func (p *Pool) Conn(n *Node, profile Profile) *Conn {
	if n.recent != nil && n.recent.profile == profile {
		return n.recent
	}
	c := n.shared[profile]
	if c == nil {
		n.trim()
		c = p.dial(n, profile)
		n.shared[profile] = c
	}
	n.recent = c
	return c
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
		if c.Idle() && c.profile.Purpose != probing && (oldest == nil || c.activeAt < oldest.activeAt) {
			oldest = c
		}
	}
	if oldest != nil {
		oldest.close()
	}
}

func (p *Pool) borrow(n *Node, profile Profile) *Conn {
	idle := n.pooled[profile]
	if len(idle) == 0 {
		return p.dial(n, profile)
	}
	c := idle[len(idle)-1]
	n.remove(c)
	return c
}

// giveBack pools a connection that holds no state and owes nothing.
func (p *Pool) giveBack(c *Conn) {
	c.resume()
	if n := c.node; !p.departed(n) && len(n.pooled[c.profile]) < maxPooled && len(n.pooled) < maxProfiles {
		n.pooled[c.profile] = append(n.pooled[c.profile], c)
	} else {
		c.close()
	}
}
