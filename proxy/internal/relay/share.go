package relay

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

func (rl *Relay) looked(r *request, reply resp.Reply) {
	ttl, _ := reply.Int()
	if r.fill.renewFirst = rl.renewals.Looked(r.fill.rule, ttl, rl.env.Now()); !r.fill.renewFirst {
		r.counted.SkippedRenewals++
	}
}

// fetchAgain sends a fill again with its renewal. The client's later writes take
// another lane, and so wait for it.
func (rl *Relay) fetchAgain(r *request) {
	f, looked := &r.fill, r.batch
	_, key := f.split()
	r.batch, r.at, f.looks, f.renewFirst = batch{}, 0, false, false
	r.renew(&r.batch, target{r.lane.db, key, f.rule, r.counted}, false)
	for st, frame := range looked.frames() {
		if st.kind == stepReply || st.kind == stepFillTTL {
			r.add(frame, st.kind)
		}
	}
	rl.begin(r)
	if n := rl.route(r); f.link != nil && f.link == n.shared[r.lane] {
		f.link.send(r)
	} else {
		rl.spoilFill(r)
		rl.resend(r, n)
	}
}
