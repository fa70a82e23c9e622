package pipeline

import (
	"slices"
	"time"
)

// gateLife is the longest that a listener holds others up. Its subscription may be stuck
// behind its own blocking command, which one of those others is to release.
const gateLife = time.Second

// A Gate keeps a message that one client publishes from passing another's subscription,
// which came first but needs a connection of its own. The zero value is open.
type Gate[Client comparable] struct {
	// Stamp grows with each listener. A request keeps the Stamp of its arrival.
	Stamp     uint64
	listeners []listener[Client]
}

type listener[Client comparable] struct {
	client Client
	stamp  uint64
	since  time.Duration
	broad  bool
}

// Enter notes that a client has asked to listen. If broad, it may hear of any write, as
// through keyspace notifications.
func (g *Gate[Client]) Enter(c Client, broad bool, now time.Duration) {
	if !slices.ContainsFunc(g.listeners, func(l listener[Client]) bool { return l.client == c }) {
		g.Stamp++
		g.listeners = append(g.listeners, listener[Client]{c, g.Stamp, now, broad})
	}
}

// Leave notes that it is listening, or never will. It reports whether it had entered.
func (g *Gate[Client]) Leave(c Client) bool {
	return g.remove(func(l listener[Client]) bool { return l.client == c })
}

// Expire is Leave for those who have taken too long.
func (g *Gate[Client]) Expire(now time.Duration) bool {
	return g.remove(func(l listener[Client]) bool { return now-l.since > gateLife })
}

func (g *Gate[Client]) remove(gone func(listener[Client]) bool) bool {
	before := len(g.listeners)
	g.listeners = slices.DeleteFunc(g.listeners, gone)
	return len(g.listeners) < before
}

// Open reports whether nobody can be held up.
func (g *Gate[Client]) Open() bool { return len(g.listeners) == 0 }

// Holds reports whether a client's request must wait, which publishes or else writes.
func (g *Gate[Client]) Holds(c Client, stamp uint64, publishes bool) bool {
	return slices.ContainsFunc(g.listeners, func(l listener[Client]) bool {
		return l.client != c && l.stamp <= stamp && (publishes || l.broad)
	})
}
