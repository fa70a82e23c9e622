package forward

import "github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"

// Listen notes that the client has asked to subscribe or unsubscribe, so that no message
// that another client publishes from now on passes that. It holds until a request that
// Listens is done. If broad, any write may cause a message.
func (l *Line) Listen(broad bool) { l.forwarder.gate.Enter(l, broad, l.forwarder.loop.Now()) }

// StopListening ends that early, for a client that will not be let in.
func (l *Line) StopListening() {
	if f := l.forwarder; f.gate.Leave(l) && len(f.atGate) > 0 {
		f.loop.Post(f.retryAtGate)
	}
}

func (l *Line) heldAtGate(r *Request) bool {
	f := l.forwarder
	if f.gate.Open() || r.Is(plan.Replayable) && !r.Is(plan.Publishes) || r.Is(plan.Listens) || !f.gate.Holds(l, r.trip.gateStamp, r.Is(plan.Publishes)) {
		return false
	}
	f.atGate[l] = struct{}{}
	return true
}

func (f *Forwarder) retryAtGate() {
	held := f.atGate
	f.atGate = make(map[*Line]struct{})
	for l := range held {
		l.advance()
	}
}
