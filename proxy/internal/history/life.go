package history

import (
	"cmp"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A deadline that this proxy has set does not explain why a key is gone: another proxy may have
// renewed the key, and anyone may have deleted it. So a key is said to have expired only if Redis
// showed it just before its deadline, and no longer just after.

const (
	// The last look before a deadline leads it by a quarter of the key's life, within these bounds.
	leastLead, mostLead = 150, 1000
	// mostDelay is how late the look after it may be. By then a key could have lived on and ended otherwise.
	mostDelay = 2000
	// tolerance covers rounding, and the time between two commands.
	tolerance = 25
)

// A Cause is what has become of a key.
type Cause uint8

// The causes, as docs/operations.md explains them.
const (
	Unknown Cause = iota
	Alive
	Idle
	MaxLife
	Deleted
)

func (c Cause) String() string {
	return [...]string{"unknown", "alive", "idle", "max-life", "deleted"}[c]
}

// A Fate is a Cause, and for a key that has ended its time.
type Fate struct {
	Cause Cause
	At    int64
}

type life struct {
	usedAt int64
	seenAt int64 // when it was last known to exist
	goneBy int64 // when it was first found missing since, or 0
	until  int64 // the key is expected to last that long, or 0
	lead   int64
	fate   Fate // only foreseen, unless ended
	ended  bool
}

// NotKnown stands for a length of time that is not.
const NotKnown = -1

// A Use is a command that has read or written a key.
type Use struct {
	At     int64
	Found  bool  // the key was there before
	Unused int64 // Redis shows that it had gone unused for no longer than this, or NotKnown
	Until  int64 // it will now last at least that long, or 0 if that is no news
}

// Used notes a use, and adds to idle for how long the key had been idle, if that is known. It reports
// whether the key has a new end to [Memory.Follow].
func (e *Entry[Via]) Used(u Use, idle *stats.IdleTimes) bool {
	// Other proxies' uses are not seen here, and Redis shows only renewals. Either errs upwards.
	if e.usedAt != 0 && !e.ended && (u.Found || u.At < e.until) {
		if since := max(u.At-e.usedAt, 0); u.Unused == NotKnown || since < u.Unused {
			u.Unused = since
		}
	}
	if u.Unused != NotKnown {
		idle.Observe(time.Duration(u.Unused) * time.Millisecond)
	}
	e.usedAt = max(e.usedAt, u.At)
	e.seenAt, e.goneBy = max(e.seenAt, u.At), 0
	stands := u.Until == 0 || e.fate.Cause == MaxLife && near(u.Until, e.fate.At)
	if e.ended || !stands {
		e.until, e.fate, e.ended = u.Until, Fate{}, false
	}
	return u.Until != 0 && e.fate.Cause == Unknown
}

func near(a, b int64) bool { return max(a-b, b-a) <= tolerance }

// Doubt notes a command that may have ended the key before its time.
func (e *Entry[Via]) Doubt(now int64) {
	if !e.ended && now < e.fate.At-tolerance {
		e.fate = Fate{}
	}
}

// Doubt notes that any key may have been removed just now.
func (m *Memory[Via]) Doubt(now int64) { m.doubtedAt = now }

// Lasts reports whether the key is expected to exist at that time.
func (e *Entry[Via]) Lasts(now int64) bool { return !e.ended && now < e.until }

// Written notes that the key exists, although it was not used.
func (e *Entry[Via]) Written() {
	if e.ended {
		e.life = life{}
	}
}

// Ended notes that the key was seen to end.
func (m *Memory[Via]) Ended(e *Entry[Via], fate Fate) {
	e.fate, e.ended, e.seenAt, e.Rehearsal = fate, true, fate.At, Rehearsal{}
	m.schedule(e, never)
}

// Follow has Redis asked about a key that was just used, shortly before it is expected to end.
func (m *Memory[Via]) Follow(e *Entry[Via]) {
	e.lead = min(max((e.until-e.usedAt)/4, e.lead, leastLead), mostLead)
	m.schedule(e, e.until-e.lead)
}

// Foresee notes how a key in that state will end if it is left alone.
func (e *Entry[Via]) Foresee(rule *ttipolicy.Rule, key ttipolicy.State) {
	window, limit := rule.Idle.Milliseconds(), key.Born+rule.MaxLife.Milliseconds()
	if rule.Mode == ttipolicy.Auto {
		window = key.Window
	}
	switch e.fate = (Fate{At: key.Deadline}); {
	case rule.MaxLife > 0 && key.Born == 0: // the record is lost or forbidden
	case rule.MaxLife > 0 && near(key.Deadline, limit):
		e.fate.Cause = MaxLife
	case window > 0 && key.Deadline >= e.usedAt+window-tolerance: // else it ends by a TTL of the application's
		e.fate.Cause = Idle
	}
}

// Expired notes that the key has passed its deadline.
func (e *Entry[Via]) Expired(now int64) {
	e.ended = e.ended || e.fate.Cause != Unknown && now >= e.fate.At-tolerance
}

// A Sight is what the key's store has said of it.
type Sight struct {
	At     int64
	TTL    int64           // as PTTL gives it
	Skew   int64           // how far the store's clock is ahead, by which the next two go
	Record ttipolicy.State // its Born and Window
	Marker lifetime.Marker
}

// Saw takes what Redis has said of a key that is being followed.
func (m *Memory[Via]) Saw(e *Entry[Via], rule *ttipolicy.Rule, s Sight) {
	if s.TTL == resp.NoKey {
		if m.doubtedAt < e.seenAt && s.At < e.until+mostDelay {
			e.Expired(s.At)
		}
		e.goneBy = cmp.Or(e.goneBy, s.At)
		fate := Explain(e, s) // a marker will lapse, so what it says is kept too
		e.until, e.fate, e.ended = 0, Fate{}, fate.Cause != Unknown
		if e.ended {
			e.fate = Fate{fate.Cause, fate.At - s.Skew}
		}
		m.schedule(e, never)
		return
	}
	e.Written()
	e.seenAt, e.goneBy = s.At, 0
	switch e.until, e.fate = s.At+s.TTL, (Fate{}); {
	case s.TTL < 0 || e.lead == 0 || !lifetime.Slides(rule):
		m.schedule(e, never)
	case s.TTL > e.lead+tolerance:
		m.schedule(e, e.until-e.lead)
	default:
		if s.Record.Deadline = e.until; s.Record.Born != 0 {
			s.Record.Born -= s.Skew
		}
		if s.Marker.Deadline == 0 {
			e.Foresee(rule, s.Record)
		}
		m.schedule(e, e.until+1)
	}
}

// Explain returns what has become of a key, by the store's clock. e may be nil.
func Explain[Via comparable](e *Entry[Via], s Sight) Fate {
	if s.TTL != resp.NoKey {
		return Fate{Cause: Alive}
	}
	var marked Fate
	switch m := s.Marker; {
	case m.Ends != 0 && (m.Ends <= s.At+s.Skew || m.Ends == m.Ended):
		marked = Fate{MaxLife, m.Ends}
	case m.Ends == 0 && m.Ended != 0:
		marked = Fate{Deleted, m.Ended}
	}
	switch {
	case e == nil:
	case e.seenAt+s.Skew > marked.At+tolerance && e.ended: // there is no marker, or it is of an earlier life
		return Fate{e.fate.Cause, e.fate.At + s.Skew}
	case e.seenAt+s.Skew > marked.At+tolerance, e.goneBy != 0 && e.goneBy+s.Skew < marked.At-tolerance && marked.Cause == MaxLife:
		return Fate{}
	}
	return marked
}
