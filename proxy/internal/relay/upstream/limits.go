package upstream

import (
	"bytes"
	"cmp"
	"math"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// Redis has limits for each client, and cannot see that one of ours stands for many.
// This file finds them out, where CONFIG GET is allowed, so that they can be applied to
// each client alone.

const (
	askLimitsEvery = 10 * time.Second
	// Under an output limit of less than tightOutput, no two clients share a connection.
	tightOutput = 32 << 20
	// overflowMemory is how long the same holds once any limit has been passed.
	overflowMemory = time.Minute
)

// Before 7.0, CONFIG GET takes one name.
var limitNames = [...]string{"timeout", "client-output-buffer-limit", "cluster-enabled"}

type limits struct {
	clientTimeout time.Duration // or 0
	output        int64         // the lower of the hard and the soft limit, or 0
	clusterNode   bool
	refused       bool // Redis will not say

	nextAsk, overflowedUntil time.Duration
}

// ClientTimeout returns after how long Redis closes an idle client, or 0.
func (p *Pool) ClientTimeout() time.Duration { return p.limits.clientTimeout }

// IsClusterNode reports whether Redis has said that it is part of a Cluster.
func (p *Pool) IsClusterNode() bool { return p.limits.clusterNode }

// Overflowed reports whether Redis has lately closed a connection for its output.
func (p *Pool) Overflowed() bool { return p.loop.Now() < p.limits.overflowedUntil }

// Crowded reports whether each client's replies need a connection of their own.
func (p *Pool) Crowded() bool {
	return p.limits.output > 0 && (p.limits.output < tightOutput || p.Overflowed())
}

// LimitsChanged has the limits asked for again soon.
func (p *Pool) LimitsChanged() { p.limits.nextAsk, p.eviction.nextAsk, p.needsTick = 0, 0, true }

func (p *Pool) checkLimits(now time.Duration) {
	if now < p.limits.nextAsk || p.limits.refused {
		return
	}
	if c := p.quietConn(); c != nil {
		p.askLimits(c, nil)
	}
}

// quietConn returns a connection on which to ask about the server, or nil.
func (p *Pool) quietConn() *Conn {
	if n := p.topology.defaultNode; n != nil {
		for profile, c := range n.shared {
			// Without a password of our own, only a client's connection is let in.
			if c.Ready() && c.Idle() && (c == p.health.admitted || p.health.access == Locked && profile.Purpose == Shared) {
				return c
			}
		}
	}
	return nil
}

// askLimits calls then, unless it is nil, once Redis has answered or failed to.
func (p *Pool) askLimits(c *Conn, then func(known bool)) {
	l, replies := &p.limits, 0
	if l.refused && then == nil {
		return
	}
	l.nextAsk = p.loop.Now() + askLimitsEvery
	var wire []byte
	for _, name := range limitNames {
		wire = resp.AppendCommand(wire, "CONFIG", "GET", name)
	}
	c.Send(Message{Wire: wire, Replies: len(limitNames), Receiver: ReplyFunc(func(reply resp.Reply) {
		wasCrowded := p.Crowded()
		if l.learn(reply); p.Crowded() && !wasCrowded {
			p.Log.Warn("the upstream has a low client-output-buffer-limit, so each request takes a connection of its own")
		}
		if replies++; then != nil && (replies == len(limitNames) || reply.IsError()) {
			then(!reply.IsError())
			then = nil
		}
	})})
}

func (l *limits) learn(reply resp.Reply) {
	if reply.IsError() {
		if l.refused = reply.HasCode("NOPERM") || reply.IsUnknownCommand(); reply.HasCode("NOAUTH") {
			l.nextAsk = 0
		}
		return
	}
	name, rest := reply.Message()
	words := bytes.Fields(resp.Reply(rest).Text())
	number := func(i int) (n int64) {
		if i < len(words) {
			n, _ = resp.ParseInt(words[i])
		}
		return max(n, 0)
	}
	switch string(name) {
	case "cluster-enabled":
		l.clusterNode = len(words) == 1 && string(words[0]) == "yes"
	case "timeout":
		l.clientTimeout = time.Duration(min(number(0), math.MaxInt32)) * time.Second
	case "client-output-buffer-limit": // normal HARD SOFT SECONDS, and then the other classes
		l.output = min(cmp.Or(number(1), number(2)), cmp.Or(number(2), number(1)))
	}
}

// examine finds out whether Redis has closed a shared connection for its output, in which
// case no client would have lost its own. It returns false if that cannot be.
func (c *Conn) examine(failure Failure, err error) bool {
	p, survivor := c.pool, c.node.shared[probeProfile]
	if !c.profile.Purpose.mixes() || !c.Ready() || c.Idle() || p.limits.refused || survivor == nil || !survivor.Ready() {
		return false
	}
	c.phase = examined
	c.socket.Close()
	c.node.remove(c)
	p.topology.epoch++
	verdict := func(known bool) {
		if !known || p.limits.output == 0 {
			c.fail(failure, err)
			return
		}
		p.limits.overflowedUntil, failure.Kind = p.loop.Now()+overflowMemory, Overflow
		p.Noisy.Warn("the upstream closed a shared connection, probably for its client-output-buffer-limit")
		c.drop(failure)
	}
	survivor.Ask(pingFrame, func(reply resp.Reply) {
		switch {
		case !survivor.Ready():
			verdict(false)
		case reply.HasCode("NOAUTH"):
			p.askLimits(p.Conn(c.node, Profile{User: c.profile.User, Protocol: resp.RESP2, Purpose: OneOff}), verdict)
		default:
			p.askLimits(survivor, verdict)
		}
	})
	return true
}
