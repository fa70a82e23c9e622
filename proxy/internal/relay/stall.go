package relay

import (
	"slices"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// stallAfter is how long a link may be silent before reads stop waiting on it.
const stallAfter = 100 * time.Millisecond

// overtake moves the reads that are stuck behind a write to a spare link. During
// CLIENT PAUSE WRITE, as in a planned failover, Redis would answer them, and it is
// only our renewals and our sharing of links that hold them up. Those renewals stay
// where they are, and run when the pause ends.
func (l *link) overtake() {
	if !l.ready() || l.lane.kind != shared && l.lane.kind != tracked {
		return
	}
	if first := l.queue.first(); first.pure && first.steps[first.at].kind != stepRenewal {
		return // Redis is not answering reads either
	}
	if !l.writesPaused() {
		return
	}
	writing := func(r *request) bool { return r.session.writes > 0 }
	queued := l.queue.all()
	for i, r := range queued {
		if r.session == nil || !r.pure || r.replied || r.detoured || r.redirect.distrusted || r.fill.looks || writing(r) || slices.ContainsFunc(r.fill.followers, writing) {
			continue
		}
		rest := l.relay.newRequest(r.lane)
		rest.at, rest.sentAt, rest.sentMs, rest.replied = r.at, r.sentAt, r.sentMs, true
		rest.tickets, r.tickets = r.tickets, rest.tickets
		rest.keys, r.keys = r.keys, rest.keys
		var read batch
		for st, frame := range r.frames() {
			if st.kind == stepReply {
				read.add(frame, stepReply)
			}
			if st.kind != stepRenewal {
				st.kind = stepIgnore
			}
			rest.wire, rest.steps = append(rest.wire, frame...), append(rest.steps, st)
		}
		queued[i] = rest
		l.relay.spoilFill(r)
		r.batch, r.lane.kind = read, spare
		l.relay.resend(r, l.node)
	}
}

// writesPaused reports whether it is a pause that stalls l. If l has died instead,
// its renewals will never run, and their reads must not be answered without them.
//
// The proof is a link on which Redis answers PING but not the write behind it,
// which is an invalid one and so changes nothing when it does run.
func (l *link) writesPaused() bool {
	rl := l.relay
	i := slices.IndexFunc(l.queue.all(), func(r *request) bool { return len(r.tickets) > 0 })
	if i < 0 {
		return true // no renewal is at stake
	}
	w := rl.sharedLink(l.node, l.lane.as(witness))
	if w.queue.empty() {
		stalled := l.queue.all()[i]
		r := rl.ownRequest(pingFrame, nil)
		r.add(resp.AppendCommand(nil, "PEXPIRE", string(stalled.key(&stalled.tickets[0])), "never"), stepIgnore)
		w.send(r)
	}
	return w.queue.first().at == 1 && rl.loop.Now()-w.activeAt >= stallAfter/4
}
