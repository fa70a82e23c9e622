package forward

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// observer keeps the methods by which the pool reports off the Forwarder. The others are beside
// what they concern, as in outage.go and stall.go.
type observer struct{ *Forwarder }

func (o observer) Pushed(c *upstream.Conn, push resp.Reply) {
	profile := c.Profile()
	dropped, flushed := o.Cache.Invalidate(o.sourceOf(c), push, func(key []byte) { // a redirect may have opened c
		// The change may have shortened the key. But if finding out took a write, proxies would
		// answer each other's renewals for ever.
		rule, _ := o.env.Rule(profile.DB, key)
		if lifetime.Stateful(rule) || o.Coalesces && o.right(scripter{profile.User, rule, false}) == plan.Granted {
			o.renewals.Forget(profile.DB, key)
		}
	})
	if o.env.Stats.CacheInvalidations += uint64(dropped); flushed {
		o.ForgetKeys()
	}
}

func (o observer) MindsEviction() bool { return o.Cache != nil || o.keepsRecords() }

func (o observer) keepsRecords() bool {
	for i := range o.env.Rules.Len() {
		if rule := o.env.Rules.Rule(i); rule.Recorded() || lifetime.Marks(rule) {
			return true
		}
	}
	return false
}

func (o observer) Evicts(e upstream.Eviction) {
	const harm = "an evicted record restarts its key's max-life and ends its sliding under idle=auto, and an evicted marker lifts its tombstone; see docs/records.md"
	if !o.keepsRecords() {
		return
	}
	switch e {
	case upstream.Evicts:
		o.env.Log.Warn("the upstream evicts keys when it is full; " + harm)
	case upstream.Undisclosed:
		o.env.Log.Warn("INFO is refused, so it is not known whether the upstream evicts keys; " + harm)
	}
}
