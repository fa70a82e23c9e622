package upstream

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// An Eviction says what Redis does when its memory is full.
type Eviction uint8

// What INFO has said of that, in rising order of harm.
const (
	Unasked Eviction = iota
	Keeps
	Undisclosed
	Evicts
)

var memoryFrame = resp.AppendCommand(nil, "INFO", "memory")

type eviction struct {
	known   Eviction
	nextAsk time.Duration
}

// MayEvict reports whether Redis is not known to keep every key.
func (p *Pool) MayEvict() bool { return p.eviction.known != Keeps }

// RulesChanged has the observer told again what Redis does when it is full.
func (p *Pool) RulesChanged() { p.eviction, p.needsTick = eviction{}, true }

func (p *Pool) checkEviction(now time.Duration) {
	e := &p.eviction
	if now < e.nextAsk || e.known == Undisclosed {
		return
	}
	c := p.quietConn()
	if c == nil {
		return
	}
	if e.nextAsk = now + askLimitsEvery; !p.observer.MindsEviction() {
		return
	}
	nodes, worst := []*Node{c.node}, Unasked
	if p.Cluster {
		nodes = p.Primaries()
	}
	unanswered := len(nodes)
	for _, n := range nodes {
		p.Conn(n, c.profile).Ask(memoryFrame, func(reply resp.Reply) {
			worst = max(worst, evictionIn(reply))
			if unanswered--; unanswered == 0 && worst != Unasked && worst != e.known {
				e.known = worst
				p.observer.Evicts(worst)
			}
		})
	}
}

func evictionIn(reply resp.Reply) Eviction {
	switch {
	case reply.HasCode("NOPERM") || reply.IsUnknownCommand():
		return Undisclosed
	case reply.IsError():
		return Unasked
	case endpoint.Evicts(string(reply)):
		return Evicts
	}
	return Keeps
}
