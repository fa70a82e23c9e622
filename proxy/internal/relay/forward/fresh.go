package forward

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
)

// Preload gets ready for reads of the keys.
func (f *Forwarder) Preload(db int, keys [][]byte) {
	if f.Cache != nil {
		f.Cache.Preload(keys)
	} else {
		f.renewals.Preload(db, keys)
	}
}

// Fresh reports whether a read of k with this profile can go without a renewal. If the client
// sees the value, it notes the key's birth.
func (l *Line) Fresh(k *plan.Key, profile upstream.Profile, sees bool) bool {
	return l.freshness(k, profile, sees) != renewal.Due
}

func (l *Line) freshness(k *plan.Key, profile upstream.Profile, sees bool) renewal.Freshness {
	f := l.forwarder
	now := f.env.Now()
	freshness, birth := f.renewals.Check(k.DB, k.Name, f.orderedRoute(profile), now)
	if birth.At != 0 && sees {
		l.Sightings.Saw(k.Rule, k.DB, k.Name, birth, now)
	}
	return freshness
}

// orderedRoute is the zero route for a profile whose requests may take different connections.
// A key has one node, so that is left out.
func (f *Forwarder) orderedRoute(profile upstream.Profile) route {
	if profile.Purpose == upstream.Own {
		return route{}
	}
	return route{Profile: profile, Epoch: f.Pool.Epoch()}
}
