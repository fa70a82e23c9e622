package relay

import (
	"bytes"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

var (
	probeLane = lane{protocol: resp.RESP2, kind: probing}
	pingFrame = resp.AppendCommand(nil, "PING")
	// Redis accepts any password for a default user that has none.
	anonymousFrame = resp.AppendCommand(nil, "AUTH", "default", "")
)

// A verdict says whether Redis lets in a connection of ours.
type verdict uint8

const (
	unreachable verdict = iota
	open
	locked // it wants a password that we do not hold
)

// health is what the probes have found.
type health struct {
	up      bool
	access  verdict  // the last but unreachable
	started bool     // there was a first verdict
	waiting []func() // for that
}

// probe asks Redis afresh whether it lets in a client without a password. A link
// that is already open proves nothing, since it stays logged in when a password
// is set. then may be nil, and may be called before probe returns.
func (rl *Relay) probe(then func(verdict, resp.Reply)) {
	conclude := func(v verdict, reply resp.Reply) {
		rl.conclude(v, reply)
		if then != nil {
			then(v, reply)
		}
	}
	switch {
	case rl.home == nil && rl.needsClientCredentials():
		conclude(locked, nil)
		return
	case rl.home == nil:
		conclude(unreachable, rl.unmapped())
		return
	}
	l, frame := rl.sharedLink(rl.home, probeLane), pingFrame
	recheck := l.admitting && then != nil
	if recheck {
		frame = anonymousFrame
	}
	r := rl.ownRequest(frame, func(reply resp.Reply) {
		switch {
		case isOwnError(reply) || turnedAway(reply):
			conclude(unreachable, reply)
		case recheck && reply.IsError():
			l.retire() // a new link will tell
			rl.probe(then)
		case reply.HasCode("NOAUTH"):
			conclude(locked, nil)
		default:
			l.admitting = true
			conclude(open, nil)
		}
	})
	r.alone = recheck
	l.send(r)
}

// turnedAway reports whether reply is Redis's word for not serving a connection.
func turnedAway(reply resp.Reply) bool {
	return reply.HasCode("DENIED") || bytes.HasPrefix(reply, []byte("-ERR max number of clients"))
}

func (rl *Relay) conclude(v verdict, reply resp.Reply) {
	switch up := v != unreachable; {
	case up && !rl.up:
		rl.env.Log.Info("the upstream is reachable")
	case !up && (rl.up || !rl.started):
		rl.env.Log.Warn("the upstream is unreachable; clients get errors until it is back", zap.ByteString("error", reply.Text()))
	}
	if rl.up = v != unreachable; rl.up {
		rl.access = v
	} else if i := slices.Index(rl.primaries, rl.home); i >= 0 {
		rl.moveHome(rl.primaries[(i+1)%len(rl.primaries)])
	}
	rl.started = true
	for _, start := range rl.waiting {
		start()
	}
	rl.waiting = nil
}

func (rl *Relay) moveHome(n *node) {
	if n != rl.home {
		rl.home = n
		rl.epoch++
	}
}

// checkHealth keeps a probing link open and, when there is no other traffic, in use,
// so that a Redis that has gone or frozen is noticed.
func (rl *Relay) checkHealth() {
	if !rl.up {
		rl.quiet = false
		rl.rediscover()
	}
	if rl.home != nil {
		silent := rl.loop.Now()-rl.home.heardAt > rl.timeout/2
		if l := rl.home.shared[probeLane]; l == nil || (silent || !rl.up) && l.queue.empty() {
			rl.probe(nil)
		}
	}
}

// watchSilence is for a node on which clients wait without a time limit.
func (rl *Relay) watchSilence(n *node, now time.Duration) {
	rl.quiet = false
	if now-n.heardAt > rl.timeout/4 {
		rl.ping(n)
	}
}

// ping makes a node show that it is alive, or time out.
func (rl *Relay) ping(n *node) {
	if l := n.shared[probeLane]; rl.departed(n) || l != nil && !l.queue.empty() {
		return
	}
	if n == rl.home {
		rl.probe(nil)
	} else {
		rl.sharedLink(n, probeLane).send(rl.ownRequest(pingFrame, nil))
	}
}
