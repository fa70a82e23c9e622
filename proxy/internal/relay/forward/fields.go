package forward

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// probeFieldTTLs finds out, ahead of c's first read of a hash, whether fields can expire.
func probeFieldTTLs(c *upstream.Conn, src *nearcache.Source, fetch *nearcache.Fetch) {
	frame := src.Probe(fetch)
	if frame == nil {
		return
	}
	c.Ask(frame, func(reply resp.Reply) {
		if !c.Ready() {
			src.ProbeFailed()
		} else {
			src.Probed(reply)
		}
	})
}

// askFieldTTLs completes the copy of a hash. No client waits for that.
func (f *Forwarder) askFieldTTLs(c *upstream.Conn, pending *nearcache.Pending) {
	asked := f.env.Now()
	c.Ask(pending.Frame, func(reply resp.Reply) {
		if f.Cache.Settle(pending, reply, asked, f.loop.Now()) {
			f.noisy.Warn("HPTTL is refused, so this user's reads of hashes are not cached")
		}
	})
}
