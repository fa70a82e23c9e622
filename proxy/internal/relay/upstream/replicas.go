package upstream

import (
	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
)

// An eventFlags is a value of notify-keyspace-events, and who has set it.
type eventFlags struct {
	value   string
	creds   endpoint.Credentials
	primary string // knows the replicas
}

// SetEventsOnReplicas gives a Cluster's replicas a value of notify-keyspace-events, as user u,
// so that they have it once promoted. Nobody waits for that, since a replica may be down.
// The default node must be known.
func (p *Pool) SetEventsOnReplicas(u User, flags string) {
	if p.eventFlags == nil {
		p.eventFlags = make(chan eventFlags, 1)
		p.workers.Go(p.passOnEventFlags)
	}
	select {
	case <-p.eventFlags: // only the latest matters
	default:
	}
	p.eventFlags <- eventFlags{flags, p.credentials(u), p.topology.defaultNode.addr}
}

func (p *Pool) passOnEventFlags() {
	for {
		select {
		case flags := <-p.eventFlags:
			if err := p.endpoint.SetOnReplicas(p.ctx, flags.primary, flags.creds, "notify-keyspace-events", flags.value); err != nil && p.ctx.Err() == nil {
				p.Noisy.Warn("a replica has not taken notify-keyspace-events, and may publish no events once promoted", zap.Error(err))
			}
		case <-p.ctx.Done():
			return
		}
	}
}
