package upstream

import (
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

var (
	probeProfile = Profile{Protocol: resp.RESP2, Purpose: probing}
	pingFrame    = resp.AppendCommand(nil, "PING")
	// Redis accepts any password for a default user that has none.
	anonymousFrame = resp.AppendCommand(nil, "AUTH", "default", "")
)

// Access says whether Redis lets in a connection of ours.
type Access uint8

const (
	// Unreachable servers do not say.
	Unreachable Access = iota
	// Open servers do.
	Open
	// Locked servers want a password that we do not hold.
	Locked
)

// health is what the probes have found.
type health struct {
	up       bool
	access   Access   // the last but Unreachable
	started  bool     // there was a first verdict
	waiting  []func() // for that
	admitted *Conn    // the probing connection, once it has got in
}

// Up reports whether the last probe was answered.
func (p *Pool) Up() bool { return p.health.up }

// Access returns what Redis last said, or Unreachable if it has never answered.
func (p *Pool) Access() Access { return p.health.access }

// Starting reports whether the first probe is still under way, and if so calls then when it ends.
func (p *Pool) Starting(then func()) bool {
	if !p.health.started {
		p.health.waiting = append(p.health.waiting, then)
	}
	return !p.health.started
}

// Probe asks Redis afresh whether it lets in a client without a password. A connection
// that is already open proves nothing, since it stays logged in when a password is set.
// then may be nil, and may be called before Probe returns.
func (p *Pool) Probe(then func(a Access, failure resp.Reply)) {
	conclude := func(a Access, failure resp.Reply) {
		if p.conclude(a, failure); then != nil {
			then(a, failure)
		}
	}
	switch {
	case p.NeedsClientCredentials():
		conclude(Locked, nil)
		return
	case p.topology.defaultNode == nil:
		conclude(Unreachable, p.Unmapped())
		return
	}
	c, m := p.Conn(p.topology.defaultNode, probeProfile), Message{Wire: pingFrame, Replies: 1}
	if p.health.admitted == c && then != nil {
		m.Wire, m.Manner = anonymousFrame, Login
	}
	m.Receiver = ReplyFunc(func(reply resp.Reply) {
		switch {
		case IsFailure(reply) || turnedAway(reply):
			conclude(Unreachable, reply)
		case m.Manner == Login && reply.IsError():
			c.retire() // a new connection will tell
			p.Probe(then)
		case reply.HasCode("NOAUTH"):
			conclude(Locked, nil)
		default:
			p.health.admitted = c
			conclude(Open, nil)
		}
	})
	c.Send(m)
}

func (p *Pool) conclude(a Access, failure resp.Reply) {
	h := &p.health
	switch up := a != Unreachable; {
	case up && !h.up:
		p.Log.Info("the upstream is reachable")
	case !up && (h.up || !h.started):
		p.Log.Warn("the upstream is unreachable; clients get errors until it is back", zap.ByteString("error", failure.Text()))
	}
	if h.up = a != Unreachable; h.up {
		h.access = a
	} else {
		p.topology.rotateDefault()
	}
	h.started = true
	for _, start := range h.waiting {
		start()
	}
	h.waiting = nil
}

// checkHealth keeps a probing connection open and, when there is no other traffic, in use,
// so that a Redis that has gone or frozen is noticed.
func (p *Pool) checkHealth() {
	if !p.health.up {
		p.needsTick = true
		p.Rediscover()
	}
	if n := p.topology.defaultNode; n != nil {
		silent := p.loop.Now()-n.heardAt > p.Timeout/2
		if c := n.shared[probeProfile]; c == nil || (silent || !p.health.up) && c.Idle() {
			p.Probe(nil)
		}
	}
}

// watchSilence is for a node on which clients wait without a time limit.
func (p *Pool) watchSilence(n *Node, now time.Duration) {
	if p.needsTick = true; now-n.heardAt > p.Timeout/4 {
		p.ping(n)
	}
}

// ping makes a node show that it is alive, or time out.
func (p *Pool) ping(n *Node) {
	switch c := n.shared[probeProfile]; {
	case p.departed(n) || c != nil && !c.Idle():
	case n == p.topology.defaultNode:
		p.Probe(nil)
	default:
		p.Conn(n, probeProfile).Ask(pingFrame, nil)
	}
}

// WritesPaused reports whether it is CLIENT PAUSE WRITE that stalls c, and not its death.
// It takes several calls to find out. key is one that c's user may write.
//
// The proof is a connection on which Redis answers PING but not the write behind it,
// which is an invalid one and so changes nothing when it does run.
func (c *Conn) WritesPaused(key []byte) bool {
	probe := c.pool.Conn(c.node, c.profile.As(pauseProbe))
	if probe.Idle() {
		wire := resp.AppendCommand(resp.AppendCommand(nil, "PING"), "PEXPIRE", string(key), "never")
		probe.Send(Message{Wire: wire, Replies: 2, Receiver: ReplyFunc(func(resp.Reply) {})})
	}
	return probe.queue.first().Replies == 1 && c.pool.loop.Now()-probe.activeAt >= stallAfter/4
}
