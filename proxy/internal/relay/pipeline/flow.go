package pipeline

import "time"

const (
	// A client has at most a window of requests on shared connections. Replies from those
	// must be taken whether the client reads or not, so the window shrinks to keep
	// them within windowBytes.
	firstWindow = 32
	maxWindow   = 1024
	windowBytes = 4 << 20

	// HighWater is how many bytes a peer may leave unread before it counts as congested.
	HighWater = 1 << 20
	// lowWater replaces it while memory is tight. So much is unread only if the system has refused it.
	lowWater  = 64 << 10
	slowAfter = 100 * time.Millisecond

	// These bound what a slow client has in flight.
	maxSlowRequests = 32 << 10
	maxSlowBytes    = 32 << 20
)

// A pace says how well a client reads its replies.
type pace uint8

const (
	keepingUp pace = iota
	// congested clients have left more than HighWater unread, and their input waits.
	congested
	// slow clients have done so for slowAfter. They move to a connection of their own,
	// which we stop reading, so that Redis holds their replies while their requests go on
	// being forwarded.
	slow
	// catchingUp clients were slow and have read all so far, but are still owed replies.
	catchingUp
)

// A Flow bounds what one client can make the proxy hold. Start with [NewFlow].
type Flow struct {
	window      int
	pace        pace
	congestedAt time.Duration
}

// NewFlow returns the flow of a new client.
func NewFlow() Flow { return Flow{window: firstWindow} }

// Congested reports whether the client has too much unread.
func (f *Flow) Congested() bool { return f.pace == congested || f.pace == slow }

// Slow reports whether the client belongs on a connection of its own.
func (f *Flow) Slow() bool { return f.pace >= slow }

// Admits reports whether a client that is not Slow may add to q.
func (q *Queue[Request]) Admits(f *Flow) bool {
	return f.pace == keepingUp && q.length < f.window && q.weight < windowBytes
}

// AdmitsSlow is Admits for a Slow client, which has that many bytes unread.
func (q *Queue[Request]) AdmitsSlow(unread int) bool {
	// With nothing in flight, the unread replies are our own, and Redis cannot hold those.
	return q.length < maxSlowRequests && q.weight < maxSlowBytes && (!q.Empty() || unread < maxSlowBytes)
}

// Wrote notes a reply of that size, after which the client has that much unread. It
// reports whether the client has just become Congested.
func (f *Flow) Wrote(size, unread int, tight bool, now time.Duration) (congests bool) {
	if f.window < maxWindow || size > windowBytes/maxWindow {
		f.window = max(1, min(f.window+1, maxWindow, windowBytes/(size+1)))
	}
	if unread <= lowWater || unread <= HighWater && !tight || f.Congested() {
		return false
	}
	if f.pace == catchingUp {
		f.pace = slow
	} else {
		f.pace, f.congestedAt = congested, now
	}
	return true
}

// Overflows reports whether a reply of that size is too much to keep for the client.
func (f *Flow) Overflows(size, unread int, tight bool) bool {
	return f.Congested() && size > windowBytes/maxWindow && Excessive(unread, tight)
}

// Excessive reports whether that many unread bytes are all that is kept for one client.
func Excessive(unread int, tight bool) bool {
	return unread > windowBytes || tight && unread > lowWater
}

// Tick reports whether a congested client has just become Slow, or may yet.
func (f *Flow) Tick(now time.Duration) (slowed, undecided bool) {
	if f.pace != congested || now-f.congestedAt < slowAfter {
		return false, f.pace == congested
	}
	f.pace = slow
	return true, false
}

// Drained notes that the client has read everything.
func (f *Flow) Drained() {
	switch f.pace {
	case congested:
		f.pace = keepingUp
	case slow:
		f.pace = catchingUp
	}
}

// Settle notes that the client is owed nothing, so that it is Slow only while Congested.
func (f *Flow) Settle() {
	if f.pace == catchingUp {
		f.pace = keepingUp
	}
}

// Share notes that the client has lost its own connections.
func (f *Flow) Share() {
	if f.Settle(); f.pace == slow {
		f.pace = congested
	}
}
