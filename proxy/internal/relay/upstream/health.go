package upstream

import (
	"math"
	"slices"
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

const (
	// A node that has said BUSY or LOADING is taken to be so for this long, unless a probe
	// shows otherwise.
	busyFor    = 500 * time.Millisecond
	loadingFor = time.Second

	// askingClient is the Sender of a probe that a client is waiting for.
	askingClient = math.MaxUint64
)

// health is what the probes have found.
type health struct {
	reachable    bool
	lockedOut    bool // Redis wants a password that neither we nor a client can send
	loadingUntil time.Duration
	access       Access   // the last but Unreachable
	started      bool     // there was a first verdict
	waiting      []func() // for that
	admitted     *Conn    // the probing connection, once it has got in
	questions    []*question
}

// A question is a probe that a client is waiting for. Several nodes may be asked it.
type question struct{ then func(Access, Failure) }

// Up reports whether Redis can serve commands.
func (p *Pool) Up() bool {
	return p.health.reachable && !p.health.lockedOut && p.loop.Now() >= p.health.loadingUntil
}

// Access returns what Redis last said, or Unreachable if it has never answered.
func (p *Pool) Access() Access { return p.health.access }

// Starting reports whether the first probe is still under way, and if so calls then when it ends.
func (p *Pool) Starting(then func()) bool {
	if !p.health.started {
		p.health.waiting = append(p.health.waiting, then)
	}
	return !p.health.started
}

// NoteLoading is told that a command has got LOADING, which a probe without a password
// would not see.
func (p *Pool) NoteLoading() { p.health.loadingUntil = p.loop.Now() + loadingFor }

// Probe asks Redis afresh whether it lets in a client without a password. A connection
// that is already open proves nothing, since it stays logged in when a password is set.
// then may be called before Probe returns, and its Failure is for Unreachable.
func (p *Pool) Probe(then func(Access, Failure)) {
	q := &question{then}
	p.health.questions = append(p.health.questions, q)
	p.probe(q)
}

// A probe is one asking of one node. q is nil if only its health is of interest.
type probe struct {
	conn     *Conn
	q        *question
	login    bool
	queuedAt time.Duration
}

func (p *Pool) probe(q *question) {
	n := p.topology.defaultNode
	switch {
	case p.NeedsClientCredentials():
		p.conclude(nil, q, Locked, Failure{})
	case n == nil:
		p.conclude(nil, q, Unreachable, p.Unmapped())
	default:
		p.probeNode(n, q)
	}
}

func (p *Pool) probeNode(n *Node, q *question) {
	fresh := n.shared[probeProfile] == nil
	c := p.Conn(n, probeProfile)
	if fresh && n == p.topology.defaultNode { // so that they are known before any client is let in
		p.askLimits(c, nil)
	}
	pr := &probe{conn: c, q: q, login: q != nil && p.health.admitted == c, queuedAt: p.loop.Now()}
	m := Message{Wire: pingFrame, Replies: 1, Receiver: pr}
	if pr.login {
		m.Wire, m.Manner = anonymousFrame, Login
	}
	if q != nil {
		m.Sender = askingClient
	}
	c.Send(m)
}

func (pr *probe) Fail(c *Conn, failure Failure) { c.pool.conclude(c.node, pr.q, Unreachable, failure) }

func (pr *probe) Reply(reply resp.Reply, _ bool) {
	c := pr.conn
	p, n, now := c.pool, c.node, c.pool.loop.Now()
	if took := now - pr.queuedAt; n.roundTrip == 0 || took < n.roundTrip {
		n.roundTrip = took
	} else { // it creeps up, so that one slow answer counts for little
		n.roundTrip += min(took-n.roundTrip, n.roundTrip/4)
	}
	switch {
	case pr.login && reply.IsError():
		c.retire() // a new connection will tell
		p.probe(pr.q)
		return
	case reply.HasCode("NOAUTH"):
		p.conclude(n, pr.q, Locked, Failure{})
		return
	case !pr.login:
		n.note(reply, now)
		if n == p.topology.defaultNode && !reply.IsError() {
			p.health.loadingUntil = 0
		} else if reply.HasCode("LOADING") {
			p.NoteLoading()
		}
	}
	if n == p.topology.defaultNode {
		p.health.admitted = c
	}
	p.conclude(n, pr.q, Open, Failure{})
}

// note learns from the reply to a PING.
func (n *Node) note(reply resp.Reply, now time.Duration) {
	if n.busyUntil = 0; reply.HasCode("BUSY") {
		n.busyUntil = now + busyFor
	}
}

// conclude takes what node n, which is nil if there is none, has shown.
func (p *Pool) conclude(n *Node, q *question, a Access, failure Failure) {
	h := &p.health
	i := slices.Index(h.questions, q)
	if i >= 0 {
		h.questions = slices.Delete(h.questions, i, i+1)
	}
	if n == p.topology.defaultNode {
		p.setHealth(a, failure)
	}
	if i >= 0 {
		q.then(a, failure)
	}
}

func (p *Pool) setHealth(a Access, failure Failure) {
	h := &p.health
	lockedOut := a == Locked && p.TakesLogins()
	switch reachable := a != Unreachable; {
	case lockedOut && !h.lockedOut:
		p.Log.Error("the upstream wants a password, which no client can send because requirepass is set; set upstream-password")
	case reachable && !lockedOut && (!h.reachable || h.lockedOut):
		p.Log.Info("the upstream is reachable")
	case !reachable && (h.reachable || !h.started):
		p.Log.Warn("the upstream is unreachable; clients are disconnected until it is back", zap.ByteString("error", failure.Reply.Text()))
	}
	if h.reachable, h.lockedOut, h.started = a != Unreachable, lockedOut, true; h.reachable {
		h.access = a
	} else {
		p.limits.refused = false // it may come back as another server
		p.rotateDefault()
	}
	waiting := h.waiting
	h.waiting = nil
	for _, start := range waiting {
		start()
	}
}

// probeStalled keeps one frozen node of a Cluster from holding up new clients, and the
// commands that any node could answer.
func (p *Pool) probeStalled(n *Node, waited time.Duration) {
	if n == p.topology.defaultNode && waited > stallAfter+4*n.roundTrip && n.roundTrip > 0 {
		p.rotateDefault()
	}
}

// checkHealth keeps a probing connection open and in use, so that a Redis that has gone
// or frozen is noticed, and so that Redis does not close it as idle.
func (p *Pool) checkHealth() {
	gap := p.Timeout / 2
	if p.limits.clientTimeout > 0 {
		gap, p.needsTick = min(gap, p.limits.clientTimeout/3), true
	}
	if !p.Up() {
		gap, p.needsTick = 0, true
		p.Rediscover()
	}
	if n := p.topology.defaultNode; n != nil {
		if c := n.shared[probeProfile]; c == nil || c.Idle() && p.loop.Now()-c.progress.at >= gap {
			p.probeNode(n, nil)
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
	if c := n.shared[probeProfile]; !p.departed(n) && (c == nil || c.Idle()) {
		p.probeNode(n, nil)
	}
}
