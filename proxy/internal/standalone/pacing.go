package standalone

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
)

// A pipeline of large replies is made much faster than any client reads it, and
// would pass the output limit through no fault of the client's. So the commands of
// a client that is behind wait for it to catch up. They must not wait for good: a
// client may read nothing until it has sent all. One that takes nothing for a while
// is served on, until it reads or reaches the limit.

const (
	// paceBytes is the backlog at which a client's commands start to wait.
	paceBytes = 16 << 20
	// pacePatience is how long they wait for a client that takes nothing.
	pacePatience = 2 * time.Second
	// paceCheck is the longest time between two looks at it. In a longer gap the
	// proxy stood still and offered nothing, so the rest does not count.
	paceCheck = 100 * time.Millisecond
)

// pacing is the state of a client that is behind.
type pacing struct {
	waiting  bool
	deaf     bool // waiting did not help
	backlog  int  // at the last look
	lookedAt int64
	silent   time.Duration // since it last took something
}

func (s *session) Ready() bool {
	return !s.pacing.waiting && (s.client.Buffered() <= chunkSize || s.client.Exceed() == budget.Granted)
}

func (s *session) Drained() {
	if s.overSoftSince = 0; s.pacing.waiting {
		s.proceed()
	}
	s.pacing.deaf = false
}

func (s *session) behind(backlog int) bool {
	hard := s.srv.limits[s.class()].hard
	return backlog >= paceBytes || hard > 0 && int64(backlog) >= hard/2
}

// pace is called after each command.
func (s *session) pace() {
	if backlog := s.client.Buffered(); s.behind(backlog) && !s.pacing.deaf {
		s.pacing = pacing{waiting: true, backlog: backlog, lookedAt: s.now}
		s.srv.waiting[s] = struct{}{}
	}
}

func (s *session) proceed() {
	s.pacing.waiting = false
	delete(s.srv.waiting, s)
	s.client.Resume()
}

func (s *session) checkPace(now int64) {
	p, backlog, before := &s.pacing, s.client.Buffered(), s.pacing.silent
	if p.silent += min(time.Duration(now-p.lookedAt)*time.Millisecond, paceCheck); backlog < p.backlog {
		p.silent = 0
	}
	p.backlog, p.lookedAt = backlog, now
	switch {
	case !s.behind(backlog):
		s.proceed()
	case p.silent >= pacePatience:
		p.deaf = true
		s.proceed()
	case p.silent/paceCheck > before/paceCheck: // not at each look, since an offer brings the next one at once
		s.client.Offer()
	}
}
