package relay

import (
	"slices"
	"time"
	"unique"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	// maxPooled bounds the unborrowed private links of one lane to one node.
	maxPooled = 256
	// maxLanes bounds the lanes with idle links to one node. A user that has no
	// password can make a new lane with every AUTH.
	maxLanes = 128
)

// A user is the credentials with which a link logs in.
type user = unique.Handle[endpoint.Credentials]

// ourselves logs in with whatever credentials the proxy holds, if any.
var ourselves user

func (rl *Relay) credentials(u user) endpoint.Credentials {
	if u == ourselves {
		return rl.endpoint.Credentials()
	}
	return u.Value()
}

type laneKind uint8

const (
	shared  laneKind = iota
	private          // borrowed by one client at a time
	tracked          // fills the cache, and hears its invalidations
	spare            // carries reads past a shared link that is stalled by a write
	witness          // shows whether Redis is pausing writes
	logins           // checks passwords, so that the shared link need not stop for that
	probing          // carries only PING and the admission check
)

// A lane is all the connection state that requests must agree on to share a link.
type lane struct {
	user     user
	db       int
	protocol resp.Protocol
	kind     laneKind
}

func (l lane) as(kind laneKind) lane {
	l.kind = kind
	return l
}

// route is the zero lane for one whose requests may take different links.
func (l lane) route() lane {
	if l.kind == private {
		return lane{}
	}
	return l
}

// A node is one Redis server.
type node struct {
	addr   string
	shared map[lane]*link
	pooled map[lane][]*link
	recent *link // the last of shared to be asked for

	failures          int
	nextDial, heardAt time.Duration
}

func newNode(addr string) *node {
	return &node{addr: addr, shared: make(map[lane]*link), pooled: make(map[lane][]*link)}
}

func (n *node) remove(l *link) {
	if n.shared[l.lane] == l {
		delete(n.shared, l.lane)
	}
	if n.recent == l {
		n.recent = nil
	}
	if i := slices.Index(n.pooled[l.lane], l); i >= 0 {
		if n.pooled[l.lane] = slices.Delete(n.pooled[l.lane], i, i+1); len(n.pooled[l.lane]) == 0 {
			delete(n.pooled, l.lane)
		}
	}
}

func (rl *Relay) linkFor(r *request, n *node) *link {
	if r.lane.kind == private {
		return r.session.ownLink(n, r.lane)
	}
	// A first login opens the shared link, which stays usable if the password changes.
	if l := n.shared[r.lane]; r.alone && l != nil && l.ready() {
		return rl.sharedLink(n, lane{user: r.lane.user, protocol: r.lane.protocol, kind: logins})
	}
	return rl.sharedLink(n, r.lane)
}

func (rl *Relay) sharedLink(n *node, ln lane) *link {
	if n.recent != nil && n.recent.lane == ln {
		return n.recent
	}
	l := n.shared[ln]
	if l == nil {
		n.trim()
		l = rl.dial(n, ln)
		n.shared[ln] = l
	}
	n.recent = l
	return l
}

// trim closes the shared link that has been idle longest, if there are too many.
func (n *node) trim() {
	if len(n.shared) < maxLanes {
		return
	}
	var oldest *link
	for _, l := range n.shared {
		if l.queue.empty() && l.lane.kind != probing && (oldest == nil || l.activeAt < oldest.activeAt) {
			oldest = l
		}
	}
	if oldest != nil {
		oldest.shut()
	}
}

func (rl *Relay) borrow(n *node, ln lane) *link {
	pool := n.pooled[ln]
	if len(pool) == 0 {
		return rl.dial(n, ln)
	}
	l := pool[len(pool)-1]
	n.remove(l)
	return l
}

// giveBack pools a link that holds no state and owes nothing.
func (rl *Relay) giveBack(l *link) {
	l.owner = nil
	if l.conn != nil {
		l.conn.Pause(false)
	}
	if n := l.node; !rl.departed(n) && len(n.pooled[l.lane]) < maxPooled && len(n.pooled) < maxLanes {
		n.pooled[l.lane] = append(n.pooled[l.lane], l)
	} else {
		l.shut()
	}
}
