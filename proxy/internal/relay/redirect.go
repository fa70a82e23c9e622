package relay

import (
	"bytes"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

const (
	// After eagerHops, the nodes disagree or the slot is half moved, so each further
	// try waits for retryDelay.
	eagerHops  = 3
	retryDelay = 10 * time.Millisecond
)

var askingFrame = resp.AppendCommand(nil, "ASKING")

// A redirect is a Cluster node's word that it did not run a request.
type redirect struct {
	reply      resp.Reply // MOVED, ASK or TRYAGAIN; nil if there is none to follow
	to         *node      // where the last one led
	hops       int
	deadline   time.Duration
	watched    bool // the request is an EXEC, whose WATCH cannot move with it
	stray      bool // the request is a renewal that was parted from its command
	strays     []stray
	distrusted bool // the command's own reply is never a redirect
}

// A stray is a renewal that was redirected.
type stray struct {
	step  int
	reply resp.Reply
}

func (d *redirect) finalNode(first *node) *node {
	if d.to != nil {
		return d.to
	}
	return first
}

// redirected notes reply and returns true if it is a redirect.
func (rl *Relay) redirected(r *request, st step, reply resp.Reply) bool {
	if cluster.ParseRedirect(reply).Kind == cluster.NoRedirect {
		if reply.HasCode("CLUSTERDOWN") {
			rl.rediscover()
		}
		return false
	}
	switch ran := !st.queued || r.block.bare; {
	case st.kind == stepReply && (r.slot == noSlot || ran && r.redirect.distrusted):
		rl.rediscover()
		return false
	case st.kind == stepReply || st.kind == stepExec || st.kind == stepLook || !ran || r.redirect.stray:
		r.redirect.reply = bytes.Clone(reply)
	case st.kind == stepRenewal:
		r.redirect.strays = append(r.redirect.strays, stray{r.at - 1, bytes.Clone(reply)})
	default:
		rl.spoilFill(r)
	}
	return true
}

// followStrays sends after their keys the renewals of a command that itself ran.
func (rl *Relay) followStrays(r *request) {
	strays, i := r.redirect.strays, 0
	for st, frame := range r.frames() {
		if len(strays) > 0 && strays[0].step == i {
			t := &r.tickets[st.ticket]
			alone := rl.newRequest(r.lane.as(shared))
			alone.slot, alone.replied = slot.Of(r.key(t)), true
			alone.wire = append(alone.wire, frame...)
			alone.expectRenewal(&alone.batch, target{db: t.db, key: r.key(t), stats: t.stats}, 0, false)
			alone.redirect = redirect{reply: strays[0].reply, stray: true}
			rl.follow(alone)
			strays = strays[1:]
		}
		i++
	}
}

// follow sends a redirected request to where it belongs.
func (rl *Relay) follow(r *request) {
	d, now := &r.redirect, rl.loop.Now()
	if d.hops++; d.hops == 1 {
		d.deadline = now + rl.timeout
	}
	to, asking := rl.learnFrom(r), d.reply.HasCode("ASK")
	rl.spoilFill(r)
	switch {
	case d.watched: // as if a watched key had changed, so the client starts again
		rl.abort(r, r.lane.protocol.AppendNullArray(nil))
		return
	case now > d.deadline:
		r.at = 0 // so that its renewals count as failed
		rl.abort(r, ownError("the key's slot is still moving after "+rl.timeout.String()))
		return
	}
	r.setAsking(asking)
	if s := r.session; s != nil && asking && s.tracking && s.lane.protocol == resp.RESP3 {
		// ASKING cancels CLIENT CACHING, so the client must not keep what it reads.
		rl.loop.Post(func() { s.reply([]byte(">2\r\n$10\r\ninvalidate\r\n_\r\n")) })
	}
	send := func() {
		if d.to = to; to == nil {
			d.to = rl.route(r)
		}
		rl.resend(r, d.to)
	}
	if to != nil && d.hops <= eagerHops {
		send()
		return
	}
	r.detour()
	rl.loop.After(retryDelay, send)
}

// learnFrom returns the node that a redirect names, or nil for TRYAGAIN.
func (rl *Relay) learnFrom(r *request) *node {
	d := cluster.ParseRedirect(r.redirect.reply)
	if d.Kind == cluster.TryAgain {
		return nil
	}
	n := rl.node(d.Addr(r.redirect.finalNode(rl.route(r)).addr))
	if d.Kind == cluster.Moved && d.Slot != noSlot && rl.slots.Assign(d.Slot, d.Slot, n) {
		rl.moved = true
		rl.epoch++
		rl.rediscover()
	}
	return n
}

// setAsking puts ASKING before each command and each transaction, or takes it out.
func (r *request) setAsking(asking bool) {
	var b batch
	inBlock := false
	for st, frame := range r.frames() {
		if st.kind == stepAsking {
			continue
		}
		if asking && !inBlock {
			b.add(askingFrame, stepAsking)
		}
		inBlock = bytes.Equal(frame, multiFrame) || inBlock && !bytes.Equal(frame, execFrame)
		b.wire, b.steps = append(b.wire, frame...), append(b.steps, st)
	}
	r.batch = b
}
