package forward

import (
	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/events"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// ExpectConfirmations prepares an EXEC for the subscription commands among queued, if any.
func (r *Request) ExpectConfirmations(queued []*Request) {
	for i := 0; i < len(queued) && r.Is(plan.Listens); i++ {
		if q := queued[i]; q.Manner == upstream.Subscription {
			r.Confirmations = append(r.Confirmations, q.Confirmations[0])
		} else {
			r.Confirmations = append(r.Confirmations, make([]int, len(q.Steps))...)
		}
	}
}

// Distribute hands the elements of EXEC's reply to the requests that were planned inside
// a client's MULTI, and returns the array of what they have for the client.
func (r *Request) Distribute(queued []*Request, reply resp.Reply) resp.Reply {
	n, run, ok := reply.Elements()
	for _, q := range queued {
		n -= len(q.Steps)
	}
	if !ok || n != 0 {
		return reply
	}
	result := redcon.AppendArray(make([]byte, 0, len(reply)), len(queued))
	for _, q := range queued {
		out := q.entry.Out
		q.entry.Muted, q.line, q.entry.Out = false, r.line, result
		for _, st := range q.Steps {
			var pushes []byte
			if r.Confirmations != nil {
				reply, run = upstream.CutExecElement(run)
			} else {
				pushes, reply, run = resp.CutElement(run)
			}
			q.entry.Out = append(q.entry.Out, events.Hide(pushes)...) // where Redis put them
			q.apply(st, reply)
		}
		q.releaseHeld()
		r.forwarder.Witness.Take(&q.Notes, q.Profile.User)
		result, q.entry.Out = q.entry.Out, out
		r.forwarder.recycle(q)
	}
	return result
}
