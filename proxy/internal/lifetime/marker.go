package lifetime

import "github.com/ttiproxy/ttiproxy/ttipolicy"

// A Marker is what a rule with a tombstone or deadline-below knows of a key, which may be gone.
// Its times are Unix milliseconds, or 0. record.lua does the same with the one in Redis.
type Marker struct {
	Ended    int64 // when the key was last ended; it also tells one end from the next
	Ends     int64 // when max-life will end it, once no use can come before that
	Deadline int64 // a short TTL that no use extends
}

// At returns m as it stands at time now.
func (m Marker) At(rule *ttipolicy.Rule, now int64) Marker {
	if m.Ends != 0 && m.Ends <= now {
		m.Ended, m.Ends = m.Ends, 0
	}
	if m.Ended+rule.Tombstone.Milliseconds() <= now {
		m.Ended = 0
	}
	return m
}

// End returns m after the key was ended at time now.
func (m Marker) End(rule *ttipolicy.Rule, now int64) Marker {
	if rule.Tombstone == 0 {
		return Marker{}
	}
	return Marker{Ended: max(now, m.Ended+1)}
}

// Lapses returns when m has nothing more to say, or 0 if it says nothing.
func (m Marker) Lapses(rule *ttipolicy.Rule) int64 {
	if end := max(m.Ended, m.Ends); end != 0 {
		return max(end+rule.Tombstone.Milliseconds(), m.Deadline)
	}
	return m.Deadline
}

// Late reports whether a write must not take effect.
func (m Marker) Late(i Intent, exists bool, read LatestRead) bool {
	switch {
	case m.Ended == 0 || !i.Revives:
		return false
	case read.Known:
		return read.Ended != m.Ended
	}
	return !exists
}
