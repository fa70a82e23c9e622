package ttipolicy

// Times in this file are milliseconds, as in Redis: a window that an
// application sets can be longer than a time.Duration holds.

// An Event is what a command did to a key's lifetime.
type Event uint8

const (
	// Used is a read or a write that set no TTL, or whose TTL did not apply.
	Used Event = iota
	// StatedTTL is a relative TTL taking effect, as by SET EX or EXPIRE.
	StatedTTL
	// StatedTime is an absolute time taking effect, as by EXPIREAT.
	StatedTime
	// Persisted is PERSIST, or GETEX PERSIST.
	Persisted
)

// State is what is known of a key that exists. Zero stands for "none".
type State struct {
	Deadline int64 // when it expires, in Unix milliseconds
	Born     int64 // when it was created, in Unix milliseconds
	Window   int64 // its own window under an Auto rule
}

// SlackFor returns how late a key with the given window may expire, and so for
// how long one renewal makes another needless.
func (r *Rule) SlackFor(window int64) int64 {
	if r.Slack == DefaultSlack {
		return min(window/100, maxDefaultSlack.Milliseconds())
	}
	return r.Slack.Milliseconds()
}

// JitterFor turns a random number into a renewal's extra life.
func (r *Rule) JitterFor(random uint64) int64 {
	if r.Jitter == 0 {
		return 0
	}
	return int64(random % uint64(r.Jitter.Milliseconds()+1))
}

// Life returns the TTL that a renewal gives a key with the given window, before
// MaxLife is applied.
func (r *Rule) Life(window int64, random uint64) int64 {
	return window + r.SlackFor(window) + r.JitterFor(random)
}

// LongestTTL returns the most that the rule leaves any key after a use, or 0 if it sets no limit.
func (r *Rule) LongestTTL() int64 {
	return r.Decide(0, State{}, Used, uint64(r.Jitter.Milliseconds())).Deadline // at time 0, a deadline is a TTL
}

// Honours reports whether a Fixed rule lets the application's TTL stand as it is.
//
// A TTL of exactly the window does not: another proxy may be skipping
// renewals in the belief that the key has its slack too.
func (r *Rule) Honours(ttl int64) bool { return ttl < r.Idle.Milliseconds() }

// Decide returns a key's state after an event at time now. key.Deadline must be
// what the command left it as, so that the TTL it set is key.Deadline - now. A
// resulting deadline at or before now means that the key must go.
//
// A Fixed rule refuses PERSIST, so the caller does not run that command at all;
// GETEX PERSIST it does run, and reports as Persisted.
func (r *Rule) Decide(now int64, key State, event Event, random uint64) State {
	var window int64
	switch r.Mode {
	case Off:
		return State{Deadline: key.Deadline}
	case Fixed:
		key.Window = 0
		stated := event == StatedTTL || event == StatedTime
		if !stated || !r.Honours(key.Deadline-now) {
			window = r.Idle.Milliseconds()
		}
	case Auto:
		if event != Used {
			key.Window = 0
		}
		// A TTL of more than any rule could name is as good as a fixed deadline.
		if ttl := key.Deadline - now; event == StatedTTL && ttl <= maxDuration.Milliseconds() {
			key.Window = max(ttl, 0)
		}
		window = key.Window
	}
	if window > 0 {
		key.Deadline = now + r.Life(window, random)
	}
	if r.MaxLife == 0 && key.Window == 0 {
		return State{Deadline: key.Deadline}
	}
	if key.Born == 0 {
		key.Born = now
	}
	if limit := key.Born + r.MaxLife.Milliseconds(); r.MaxLife > 0 && (key.Deadline == 0 || key.Deadline > limit) {
		key.Deadline = limit
	}
	return key
}

// Inherit returns the state of a key that was renamed onto one in state
// replaced. The earlier birth wins, so that no rename extends a hard limit.
func (s State) Inherit(replaced State) State {
	if s.Born == 0 || replaced.Born != 0 && replaced.Born < s.Born {
		s.Born = replaced.Born
	}
	if s.Window == 0 {
		s.Window = replaced.Window
	}
	return s
}
