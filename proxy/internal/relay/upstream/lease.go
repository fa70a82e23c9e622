package upstream

import "slices"

// A Holder is the client behind a Lease.
type Holder interface {
	// Borrowed says that c has just joined the lease, before any message is sent on it.
	Borrowed(c *Conn)
	// Unsolicited is given what Redis sends unasked, such as a published message.
	Unsolicited(data []byte)
	// Congested reports whether to stop reading from Redis, until [Lease.Resume].
	Congested() bool
	// Writable says that a connection has sent all that it was given.
	Writable()
	// Interruptible reports whether a command of ours may come between the client's.
	Interruptible() bool
	// Lost says that a connection has failed, before its messages are told.
	Lost(failure Failure)
}

// A Tenure says whether a client uses connections of its own, and for how long.
type Tenure uint8

const (
	// Sharing clients have none.
	Sharing Tenure = iota
	// Borrowing clients give theirs back when they no longer need them.
	Borrowing
	// Pinned clients have left state on theirs that only closing them removes.
	Pinned
)

// A Lease is one client's hold on connections of its own, at most one for each node.
type Lease struct {
	// Anchor is the node that has the client's watches and subscriptions.
	Anchor *Node

	pool   *Pool
	holder Holder
	tenure Tenure
	conns  []*Conn
}

// NewLease returns the lease of a client that is Sharing. It must not be copied once used.
func (p *Pool) NewLease(holder Holder) Lease { return Lease{pool: p, holder: holder} }

// Tenure returns where the client stands.
func (l *Lease) Tenure() Tenure { return l.tenure }

// Extend raises the tenure to at least t.
func (l *Lease) Extend(t Tenure) { l.tenure = max(l.tenure, t) }

// Conns returns the client's connections.
func (l *Lease) Conns() []*Conn { return l.conns }

// Conn returns the client's connection to n, and borrows one with this profile if need be.
func (l *Lease) Conn(n *Node, profile Profile) *Conn {
	for _, c := range l.conns {
		if c.node == n {
			return c
		}
	}
	c := l.pool.borrow(n, profile)
	c.lease, l.conns = l, append(l.conns, c)
	if l.Anchor == nil {
		l.Anchor = n
	}
	l.holder.Borrowed(c)
	return c
}

// Ready reports whether a message to n would leave at once, without a dial that may fail.
func (l *Lease) Ready(n *Node, profile Profile) bool {
	ready := func(c *Conn) bool { return c.node == n && c.Ready() }
	return slices.ContainsFunc(l.conns, ready) || len(l.conns) == 0 && n != nil && len(n.pooled[profile]) > 0
}

// Subscribed reports whether the client has a subscription.
func (l *Lease) Subscribed() bool {
	return slices.ContainsFunc(l.conns, func(c *Conn) bool { return c.stream.subscribed() })
}

// Monitoring reports whether the client is in MONITOR.
func (l *Lease) Monitoring() bool {
	return slices.ContainsFunc(l.conns, func(c *Conn) bool { return c.stream.mode == monitoring })
}

// Tunnel returns the connection on which the client has started to replicate, or nil.
func (l *Lease) Tunnel() *Conn {
	if len(l.conns) > 0 && l.conns[0].stream.mode == tunnel {
		return l.conns[0]
	}
	return nil
}

// Backlogged reports whether a connection is not ready, or has more than limit bytes unsent.
func (l *Lease) Backlogged(limit int) bool {
	return slices.ContainsFunc(l.conns, func(c *Conn) bool { return !c.Ready() || c.socket.Buffered() > limit })
}

// Resume reads from Redis again.
func (l *Lease) Resume() {
	for _, c := range l.conns {
		c.Resume()
	}
}

// SetProfile notes that the client's commands have changed the state of its connections.
func (l *Lease) SetProfile(profile Profile) {
	for _, c := range l.conns {
		c.profile = profile.As(Own)
	}
}

// KeepOnly gives up the connections to other nodes than n, and reports whether there were any.
func (l *Lease) KeepOnly(n *Node) (dropped bool) {
	l.conns = slices.DeleteFunc(l.conns, func(c *Conn) bool {
		if c.node == n {
			return false
		}
		c.lease, dropped = nil, true
		c.retire()
		return true
	})
	return dropped
}

// HangUp passes the end of the client's input on to Redis, which then answers a blocking
// command if it can at once, and otherwise closes the connection without popping anything.
func (l *Lease) HangUp() {
	l.tenure = Pinned
	for _, c := range l.conns {
		c.ending = hangingUp
		c.hangUpIfDue()
	}
}

// Release goes back to Sharing. The connections are pooled only if the caller knows
// them to be clean of any state.
func (l *Lease) Release(clean bool) {
	conns := l.conns
	l.conns, l.tenure, l.Anchor = nil, Sharing, nil
	for _, c := range conns {
		if c.lease = nil; clean && c.Idle() {
			l.pool.giveBack(c)
		} else {
			c.drop(Failure{Kind: Refused, Reply: OwnError("the client has left")})
		}
	}
}

func (l *Lease) lost(c *Conn, failure Failure) {
	if c.ending != hangingUp {
		l.holder.Lost(failure)
	}
	l.conns = slices.DeleteFunc(l.conns, func(own *Conn) bool { return own == c })
	if l.Anchor == c.node {
		l.Anchor = nil
	}
}
