package standalone

import (
	"math/rand/v2"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/history"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// The rules wrap every command. plan finds the keys that it uses, the handler
// does what plain Redis would, and settle gives each of those keys the deadline
// and stamp that its rule decides. settle reports no change, so a renewal sends
// no event and aborts no WATCH. Some reads count sooner or later; see reads.go.

// A call is what is known of the running command.
type call struct {
	spec    *command.Spec
	peeks   bool // its reads are no use of their keys
	effects []command.Effect
	uses    []use
	reads   *stats.Rule    // where a single-key read counts as a hit or a miss
	unborn  map[dbKey]bool // keys that the command would create; only for "new" events

	anyLate  bool  // one of the uses is
	refusal  error // in place of the reply, once it is settled
	unstated bool  // the key's TTL is only its max-life, which EXPIRE's conditions take for none

	// What the handler reports.
	lifetime.Outcome
	searched bool           // it looked a key up,
	found    keyspace.Entry // and found this
}

// A use is a key whose lifetime the command may change.
type use struct {
	db      int
	key     []byte
	intent  lifetime.Intent
	rule    *ttipolicy.Rule
	stats   *stats.Rule    // nil for noRule
	before  keyspace.Stamp // looked up only where it is needed
	seen    int64          // if the key is absent and its life as the client read it is over: that birth
	marking marking
}

// noRule takes the stamp off a key that has left its rule. Were the key to come
// back, an old window would otherwise override the TTL that it has been given since.
var noRule = &ttipolicy.Rule{Mode: ttipolicy.Off}

// maxReusedEffects keeps one huge MSET from holding its memory for good.
const maxReusedEffects = 1 << 10

// plan returns the words to run, which min-ttl may have changed.
func (s *session) plan(spec *command.Spec, args [][]byte) [][]byte {
	c := &s.srv.call
	if c.spec, c.refusal = spec, nil; spec.Is(command.Channels) {
		return args
	}
	c.peeks = s.peeking || s.conn.Peeks(spec)
	c.effects = spec.Effects(c.effects[:0], args)
	if len(c.effects) == 1 && c.effects[0].TTL.Form == command.Relative {
		rule, _ := s.srv.env.Rule(s.conn.DB, args[c.effects[0].Key])
		if raised := lifetime.Raised(rule, args, &c.effects[0]); raised != nil {
			return s.plan(spec, raised)
		}
	}
	for i := range c.effects {
		effect := &c.effects[i]
		if db := s.dbOf(effect); db < keyspace.Databases {
			s.planKey(db, args[effect.Key], effect)
		}
	}
	if s.srv.events&newKeyEvents != 0 {
		s.findUnborn(spec, args)
	}
	return args
}

func (s *session) planKey(db int, key []byte, effect *command.Effect) {
	c := &s.srv.call
	if len(s.srv.deferred.keys) > 0 && c.spec.Is(command.Writes) {
		s.renewIfDeferred(db, key)
	}
	rule, stats := s.srv.env.Rule(db, key)
	if len(c.effects) == 1 && effect.Action == command.Read && c.spec.Role == command.Plain {
		c.reads = stats
	}
	governed := lifetime.Slides(rule) || lifetime.Stateful(rule)
	if !governed && !effect.Inherits && (!s.srv.strayStamps || !c.spec.Is(command.Writes)) {
		return
	}
	intent := lifetime.Classify(rule, c.spec, effect, lifetime.Peek(c.peeks))
	if !governed {
		rule, stats, intent.Uses = noRule, nil, true
	}
	var before keyspace.Stamp
	if rule.MaxLife > 0 || effect.Action == command.Write && (rule.Mode == ttipolicy.Auto || s.srv.strayStamps) {
		before = s.stampWithinLife(db, key, rule)
	}
	var seen int64
	if rule.MaxLife > 0 {
		seen = s.noteSighting(db, key, intent, rule, before.Born)
		if effect.TTL.Tests && rule.Mode == ttipolicy.Auto {
			e, _ := s.srv.store.DB(db).Peek(key)
			c.unstated = before.Born != 0 && before.Window == 0 && e.Deadline() >= before.Born+rule.MaxLife.Milliseconds()
		}
	}
	var marking marking
	if lifetime.Marks(rule) {
		marking = s.mark(db, key, intent, rule)
	}
	if intent.Op == lifetime.Look || intent.Op == lifetime.Read && s.planRead(db, key) {
		return
	}
	c.uses = append(c.uses, use{db, key, intent, rule, stats, before, seen, marking})
}

// noteSighting takes a command on a key that has that birth, or is absent. It returns the birth
// that the key must keep if the command creates it, or 0.
func (s *session) noteSighting(db int, key []byte, intent lifetime.Intent, rule *ttipolicy.Rule, born int64) int64 {
	life, seen := rule.MaxLife.Milliseconds(), s.sightings.Born(db, key, s.now)
	switch {
	case intent.Ends():
		s.sightings.Forget(db, key)
	case born != 0 && intent.Sees:
		s.sightings.Saw(rule, db, key, lifetime.Birth{At: born, Ending: born+life-s.now <= lifetime.SaveWithin}, s.now)
	case born == 0 && seen != 0 && seen+life <= s.now && intent.Revives:
		return seen
	case born == 0 && intent.Writes() && !intent.Sees && !intent.Revives && !intent.Anew: // EXPIRE tells too little
	case intent.Writes() || born == 0:
		s.sightings.Wrote(db, key, born, s.now)
	}
	return 0
}

func (s *session) dbOf(effect *command.Effect) int {
	if effect.DB == command.SameDB {
		return s.conn.DB
	}
	return effect.DB
}

// stampWithinLife returns a key's stamp, having deleted the key if it is past its
// max-life. Its deadline does not always see to that: a reload may have lowered
// the limit.
func (s *session) stampWithinLife(db int, key []byte, rule *ttipolicy.Rule) keyspace.Stamp {
	e, _ := s.srv.store.DB(db).Peek(key)
	stamp, _ := e.Stamp()
	if rule.MaxLife > 0 && stamp.Born != 0 && stamp.Born+rule.MaxLife.Milliseconds() <= s.now {
		s.srv.removed(db, key, keyspace.Expired)
		s.srv.noteEnd(db, key, history.MaxLife)
		if s.srv.store.DB(db).Unlink(key); rule.Tombstone > 0 {
			m := s.marker(db, key, rule).End(rule, s.now)
			m.Ends = m.Ended // which tells it from a deletion
			s.setMarker(db, key, rule, m)
		}
		return keyspace.Stamp{}
	}
	return stamp
}

func (s *session) settle() {
	c := &s.srv.call
	for i := range c.uses {
		u := &c.uses[i]
		if u.rule.MaxLife > 0 && u.intent.Op == lifetime.Modify {
			if _, found := s.srv.store.DB(u.db).Peek(u.key); !found { // the client has taken its last element
				s.sightings.Forget(u.db, u.key)
			}
		}
		if lifetime.Marks(u.rule) {
			s.settleMarked(u, &c.uses[max(i-1, 0)])
			continue
		}
		event, ok := u.intent.Event(c.Outcome)
		if !ok {
			continue
		}
		e := c.found // a read of one key has just looked it up
		if !c.searched || len(c.effects) > 1 || c.spec.Is(command.Writes) {
			e, _ = s.srv.store.DB(u.db).Peek(u.key)
		}
		if exists(e) {
			s.renew(u, e, event)
		}
	}
	c.reset()
}

func (c *call) reset() {
	clear(c.uses) // they point into the client's input
	c.effects, c.uses = c.effects[:0], c.uses[:0]
	if cap(c.effects) > maxReusedEffects {
		c.effects, c.uses = nil, nil
	}
	c.unborn, c.reads, c.Outcome, c.searched, c.unstated, c.anyLate = nil, nil, lifetime.Outcome{}, false, false, false
}

func (s *session) renew(u *use, e keyspace.Entry, event ttipolicy.Event) {
	stamp, _ := e.Stamp()
	state := stateOf(e.Deadline(), stamp)
	if u.intent.Inherits {
		state = state.Inherit(stateOf(keyspace.NoDeadline, u.before))
	}
	if u.seen != 0 {
		state.Born = u.seen
		s.countLate(u)
	}
	stated := state.Deadline
	if least := s.now + u.rule.MinTTL.Milliseconds(); u.rule.MinTTL > 0 && event == ttipolicy.StatedTime {
		state.Deadline = max(state.Deadline, least)
	}
	deadline, next := s.decide(u, state, event)
	if deadline != stated && deadline != keyspace.NoDeadline && deadline <= s.now { // renamed or saved under a max-life that it has outlived
		s.srv.removed(u.db, u.key, keyspace.Expired)
		s.srv.store.DB(u.db).Unlink(u.key)
		return
	}
	if deadline != stated {
		e.ExpireAt(deadline)
	}
	if next != stamp {
		s.srv.store.DB(u.db).SetStamp(u.key, next)
	}
	if len(u.rule.Also) > 0 {
		s.renewCompanions(u, deadline)
	}
}

func stateOf(deadline int64, stamp keyspace.Stamp) ttipolicy.State {
	return ttipolicy.State{Deadline: deadline, Born: stamp.Born, Window: stamp.Window}
}

// decide asks the rule what becomes of a key that the command left in state.
func (s *session) decide(u *use, state ttipolicy.State, event ttipolicy.Event) (deadline int64, stamp keyspace.Stamp) {
	if lifetime.Marks(u.rule) {
		state = s.decideMarked(u, state, event, rand.Uint64())
	} else {
		state = u.rule.Decide(s.now, state, event, rand.Uint64())
	}
	if lifetime.Slides(u.rule) {
		u.stats.Renewals++
		s.noteUse(u, state)
	}
	s.srv.stamped = s.srv.stamped || state.Born != 0
	return state.Deadline, keyspace.Stamp{Born: state.Born, Window: state.Window}
}

// put is DB.Set for a command whose only key is key. It settles the key's lifetime
// in the same write, which saves SET a lookup.
func (s *session) put(key, value []byte, deadline int64) error {
	c := &s.srv.call
	c.Stated = deadline > 0
	if len(c.uses) != 1 || deadline == keyspace.KeepDeadline || !c.uses[0].plain() {
		return s.db.Set(key, value, deadline)
	}
	u := &c.uses[0]
	event, _ := u.intent.Event(lifetime.Outcome{Changed: true, Stated: c.Stated})
	deadline, stamp := s.decide(u, stateOf(deadline, u.before), event)
	if err := s.db.Set(key, value, deadline); err != nil {
		c.Stated = false
		return err
	}
	if stamp != u.before {
		s.db.SetStamp(key, stamp)
	}
	*u, c.uses = use{}, c.uses[:0]
	return nil
}

// plain reports whether a write needs nothing but its deadline and stamp.
func (u *use) plain() bool {
	return u.seen == 0 && !lifetime.Marks(u.rule) && u.rule.MinTTL == 0 && len(u.rule.Also) == 0
}

// refusesPersist reports whether the rule keeps PERSIST from running.
func (s *session) refusesPersist() bool {
	uses := s.srv.call.uses
	return len(uses) == 1 && uses[0].intent.Op == lifetime.RefusePersist
}

// countRead counts a single-key read by its reply, which begins at start.
func (s *session) countRead(start int) {
	if reads := s.srv.call.reads; reads != nil {
		reads.CountRead(s.out[min(start, len(s.out)):])
	}
}
