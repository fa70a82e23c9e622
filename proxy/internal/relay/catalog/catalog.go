// Package catalog holds what is known of the upstream's commands, and decides when
// COMMAND must be asked. Nothing is asked until a call depends on the answer.
//
// Durations are readings of a monotonic clock.
package catalog

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
)

const (
	// askGap is the least time from one answer or failure to the next question.
	askGap = time.Second
	// refusalLife is how long a user who was refused is not asked for again, unless
	// it sends an unknown command.
	refusalLife = time.Minute
	maxRefusals = 256
)

// A Catalog is the built-in table, plus the upstream's last answer.
type Catalog[User comparable] struct {
	*command.Table
	learnt  bool // an answer has come,
	current bool // and still holds

	askAfter  time.Duration
	refusedAt map[User]time.Duration
	waiting   []func()
	overtaken bool // MarkStale was called since the question

	// Commands tend to come in runs, so the last one that was found is remembered.
	lastName []byte
	last     *command.Spec
}

// New returns a catalog of the built-in commands.
func New[User comparable]() *Catalog[User] {
	return &Catalog[User]{Table: command.Builtin(), refusedAt: make(map[User]time.Duration)}
}

// Find returns the Spec of a call, or nil.
func (c *Catalog[User]) Find(args [][]byte) *command.Spec {
	if name := args[0]; c.last == nil || string(name) != string(c.lastName) {
		spec := c.Lookup(name)
		if spec == nil {
			return nil
		}
		c.lastName, c.last = append(c.lastName[:0], name...), spec
	}
	return c.last.For(args)
}

// Learnt reports whether the upstream has ever answered.
func (c *Catalog[User]) Learnt() bool { return c.learnt }

// MarkStale says that the upstream may be another server now, as after an outage or a
// failover. The table stays, and the next call that depends on it asks again.
func (c *Catalog[User]) MarkStale() {
	c.current, c.overtaken, c.askAfter = false, true, 0
	clear(c.refusedAt)
}

// Due reports whether to ask before a call of user's that depends on the answer.
func (c *Catalog[User]) Due(user User, now time.Duration) bool {
	if c.current || now < c.askAfter {
		return false
	}
	at, refused := c.refusedAt[user]
	return !refused || now-at >= refusalLife
}

// DueForUnknown is Due for a command that is not in the table. A module may have been
// loaded, so no answer holds for long.
func (c *Catalog[User]) DueForUnknown(user User, now time.Duration) bool {
	at, refused := c.refusedAt[user]
	return now >= c.askAfter && (!refused || now-at >= askGap)
}

// Await has resume called after the next Learn, Refused or Failed. If it returns true,
// the caller must ask; otherwise that is under way.
func (c *Catalog[User]) Await(resume func()) (ask bool) {
	if ask = len(c.waiting) == 0; ask {
		c.overtaken = false
	}
	c.waiting = append(c.waiting, resume)
	return ask
}

// Learn takes the upstream's answer.
func (c *Catalog[User]) Learn(described []command.Description, now time.Duration) {
	c.Table, c.last = command.Learn(described), nil
	c.learnt, c.current, c.askAfter = true, !c.overtaken, now+askGap
	c.resume()
}

// Refused notes that the upstream will not tell this user. It may tell another.
func (c *Catalog[User]) Refused(user User, now time.Duration) {
	if len(c.refusedAt) >= maxRefusals {
		clear(c.refusedAt)
		c.askAfter = now + askGap // or those who wait might take turns for ever
	}
	c.refusedAt[user] = now
	c.resume()
}

// Failed notes that there was no answer, for a reason that may pass.
func (c *Catalog[User]) Failed(now time.Duration) {
	c.askAfter = now + askGap
	c.resume()
}

func (c *Catalog[User]) resume() {
	waiting := c.waiting
	c.waiting = nil
	for _, resume := range waiting {
		resume()
	}
}
