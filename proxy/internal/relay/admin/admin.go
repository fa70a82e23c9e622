// Package admin plans the TTI commands that must ask Redis something as the client, so
// that they give away nothing that its ACL forbids. Each function fills in a plan, and
// returns what makes the client's reply of Redis's.
package admin

import (
	"bytes"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const accessCheck = "ttiproxy-access-check"

// Guard runs a command on the proxy's settings if Redis would let the client do the same
// to its own. Where CONFIG is removed altogether, settings are read-only.
func Guard(p *plan.Plan, changes bool, run func() []byte) func(resp.Reply) resp.Reply {
	// Redis checks a user's right to run these before it finds the setting unknown.
	if p.Traits |= plan.Barrier; changes {
		p.AddWords(plan.Answer, "CONFIG", "SET", accessCheck, "")
	} else {
		p.AddWords(plan.Answer, "CONFIG", "GET", accessCheck)
	}
	return func(reply resp.Reply) resp.Reply {
		switch unknown := reply.IsUnknownCommand(); {
		case unknown && changes:
			return resp.AppendError(nil, "ERR ttiproxy: the upstream has no CONFIG SET, so nobody has the right to change settings")
		case unknown || !reply.IsError() || reply.HasCode("ERR") && bytes.Contains(reply, []byte(accessCheck)):
			return run()
		}
		return reply
	}
}

// KeyInfo answers TTI.INFO. cache may be nil, and captured is where the replies to the
// plan's Captured steps will be.
func KeyInfo(p *plan.Plan, k plan.Key, protocol resp.Protocol, cache *nearcache.Cache, captured *[]byte) func(resp.Reply) resp.Reply {
	name := bytes.Clone(k.Name)
	if k.Slides() && k.Rule.Recorded() {
		p.AddWords(plan.Captured, "GET", string(record.AppendName(nil, name)))
	}
	p.AddPTTL(name, plan.Answer)
	return func(reply resp.Reply) resp.Reply {
		ttl, ok := reply.Int()
		if !ok {
			return reply
		}
		info := backend.KeyInfo{Rule: k.Rule, TTL: ttl}
		if ttl != resp.NoKey {
			info.State, _ = record.Parse(resp.Reply(*captured).Text())
			info.Cached = cache != nil && cache.Holds(name)
		}
		return info.Append(nil, protocol)
	}
}
