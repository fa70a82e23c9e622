package relay

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/keeper"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// maxSplitKeys bounds the MGET that is worth answering key by key, and the effects that are kept for reuse.
const maxSplitKeys = 128

// locate returns what c does to its keys, and their slot if they share one. The effects
// are valid until the next call.
func (rl *Relay) locate(c call) (effects []command.Effect, slot int, oneSlot bool) {
	if effects = c.spec.Effects(rl.effects[:0], c.Args); len(effects) <= maxSplitKeys {
		rl.effects = effects
	}
	if !rl.Pool.Cluster {
		return effects, cluster.NoSlot, true
	}
	slot, oneSlot = cluster.SlotOf(c.Args, effects)
	return effects, slot, oneSlot
}

// data handles a command to which rules may apply.
func (s *session) data(c call) {
	rl := s.relay
	effects, slot, oneSlot := rl.locate(c)
	switch {
	case (len(effects) > 1 || s.line.HasLarge()) && c.finish == nil && !s.keeper.Fits(s.keeperCall(c), effects):
		s.refuse(backend.ErrRequestTooLarge)
	case c.spec.Is(command.Cacheable) && s.tx == nil && s.line.MayUseCache() && s.readCached(c, effects, slot):
	case len(effects) == 1 && effects[0].TTL.Form == command.Relative && s.raises(c, &effects[0]):
	case s.mayCap(c, effects) && s.commandsDue():
		s.learnCommands(c)
	case (c.spec.Is(command.Writes) || s.tx != nil) && s.findsOut(c, effects):
	case c.spec.Name == "config" && resp.Is(c.Args[1], "set"):
		if c.finish = onSuccess(s.line.Configured(c.Args)); !s.fanOut(c, c.finish) {
			s.send(c, effects, slot)
		}
	case rl.Pool.Cluster && s.spread(c, effects, oneSlot):
	case c.spec.Is(command.Freeform) && rl.Pool.Cluster:
		s.send(s.withScript(c), effects, slot)
	case len(effects) > 1 && !rl.Pool.Cluster && rl.slots != noSlots && s.tx == nil && c.finish == nil:
		s.sendAcrossSlots(c, effects)
	default:
		s.send(c, effects, slot)
	}
}

// raises handles c and returns true if its TTL is below its rule's min-ttl.
func (s *session) raises(c call, effect *command.Effect) bool {
	rule, _ := s.relay.env.Rule(s.upcoming().DB, c.Args[effect.Key])
	words := lifetime.Raised(rule, c.Args, effect)
	if words != nil {
		s.data(c.part(words, c.finish))
	}
	return words != nil
}

func (s *session) send(c call, effects []command.Effect, slot int) {
	s.submitPlanned(s.plan(c, effects, slot))
}

// submitPlanned submits the request that plan has just made, and what has to follow it.
func (s *session) submitPlanned(r *forward.Request) {
	switch accompanied := s.keeper.Accompanied(); {
	case s.tx != nil:
		s.tx.accompanied = append(s.tx.accompanied, accompanied...)
		s.submit(r)
	case len(accompanied) > 0:
		s.line.Accompanying(accompanied, r.Is(plan.Blocking), func() { s.submit(r) })
	default:
		s.submit(r)
	}
	s.keeper.FollowUp(s.tx != nil)
}

// plan makes the request for a command. It must go to submitPlanned.
func (s *session) plan(c call, effects []command.Effect, slot int) *forward.Request {
	context := s.context(c)
	if context.Blocks {
		s.borrowToWait()
	}
	r := s.line.NewRequest()
	r.Slot, r.Finish = slot, c.finish
	r.Set(plan.Barrier, c.barrier)
	s.keeper.Plan(r, s.keeperCall(c), effects, context)
	return r
}

func (s *session) keeperCall(c call) keeper.Call {
	return keeper.Call{Command: c.Command, Spec: c.spec, Peek: c.peek, DB: s.upcoming().DB}
}

func (s *session) context(c call) plan.Context {
	tracking, lone := &s.state.Tracking, !c.whole.Followed
	return plan.Context{
		InTransaction: s.tx != nil, Loaded: s.tx != nil && s.tx.loaded, Blocks: s.tx == nil && c.spec.Blocks(c.Args),
		Tracking: tracking.On, NoLoop: tracking.NoLoop, Watching: s.Watching(), Unvetted: c.unvetted, Bulky: s.line.HasLarge(),
		ExpireOptions: s.relay.commands.ExpireOptions(),
		Shortcuts:     s.tx == nil && !c.unvetted && s.line.TakesShortcuts(lone), Lone: lone,
	}
}

// readCached serves a cacheable read and returns true, or leaves it to go as usual.
func (s *session) readCached(c call, effects []command.Effect, slot int) bool {
	if len(effects) > 1 {
		return s.readEach(c)
	}
	k := s.relay.keys.Find(s.state.DB, c.Args[1])
	return k.Rule != nil && k.Rule.Cache && s.line.ReadCached(&forward.CachedRead{
		Read: nearcache.Read{Name: c.spec.Name, Args: c.Args}, Frame: c.Raw, Key: k, Slot: slot, Finish: c.finish, Lone: !c.whole.Followed,
		Uses: lifetime.Classify(k.Rule, c.spec, &effects[0], c.peek).Uses,
	})
}

// readEach answers an MGET key by key, so that part of it can be local.
func (s *session) readEach(c call) bool {
	keys := c.Args[1:]
	if len(keys) > maxSplitKeys || c.finish != nil {
		return false
	}
	var cached, others []int
	for i, key := range keys {
		if rule, _ := s.relay.env.Rule(s.state.DB, key); rule != nil && rule.Cache {
			cached = append(cached, i)
		} else {
			others = append(others, i)
		}
	}
	if len(cached) == 0 {
		return false
	}
	// Keys that are not cached go last, or the others would have to follow them.
	order, partOf := append(cached, others...), make([]int, len(keys))
	s.line.Gather(len(keys), func(part int, finish forward.Finish) {
		partOf[order[part]] = part
		s.data(c.part([][]byte{c.Args[0], keys[order[part]]}, finish))
	}, cluster.Interleave(partOf))
	return true
}
