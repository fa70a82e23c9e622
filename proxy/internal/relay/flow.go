package relay

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	// A client has at most a window of requests on shared links. Replies from those
	// must be taken whether the client reads or not, so the window shrinks to keep
	// them within windowBytes.
	firstWindow = 32
	maxWindow   = 1024
	windowBytes = 4 << 20

	// A client with more than highWater unread is congested. If that lasts for
	// slowAfter it is slow: it moves to a link of its own, which we stop reading,
	// so that Redis holds its replies while its requests go on being forwarded.
	highWater = 1 << 20
	slowAfter = 100 * time.Millisecond

	// These bound what a slow client has in flight.
	maxSlowRequests = 32 << 10
	maxSlowBytes    = 32 << 20
	maxMergedSteps  = 4096
	stepBytes       = 8
)

// flow bounds what one client can make the proxy hold.
type flow struct {
	queued, weight int // requests in the queue, and their bytes
	window         int
	congested      bool
	congestedAt    time.Duration
	slow           bool
	shedding       bool // see sheds
}

func (s *session) hasRoom() bool {
	if !s.slow {
		return !s.congested && s.queued < s.window && s.weight < windowBytes
	}
	for _, l := range s.owned {
		if !l.ready() || l.conn.Buffered() > highWater {
			return false
		}
	}
	// With nothing in flight, the unread replies are our own, and Redis cannot hold those.
	return s.queued < maxSlowRequests && s.weight < maxSlowBytes && (s.head != nil || s.client.Buffered() < maxSlowBytes)
}

func (s *session) write(reply []byte) {
	if s.closed {
		return
	}
	s.client.Write(reply)
	if s.window < maxWindow || len(reply) > windowBytes/maxWindow {
		s.window = max(1, min(s.window+1, maxWindow, windowBytes/(len(reply)+1)))
	}
	if !s.congested && s.client.Buffered() > highWater {
		s.congested, s.congestedAt = true, s.relay.loop.Now()
		s.mind()
		s.client.Resume() // it may have to read ahead now
	}
}

func (s *session) Drained() {
	if s.congested {
		s.congested = false
		for _, l := range s.owned {
			if l.conn != nil {
				l.conn.Pause(false)
			}
		}
		if s.head == nil {
			s.idle()
		}
		s.resume()
	}
}

// sheds reports whether to drop a reply from a shared link, which cannot wait for a
// congested client. A read can simply be asked again, over a link that can; the reads
// behind it then have to follow.
func (s *session) sheds(r *request, reply resp.Reply) bool {
	return (s.congested && len(reply) > windowBytes/maxWindow && s.client.Buffered() > windowBytes || s.shedding) &&
		r.pure && !r.hold && s.writes == 0 && r.lane.kind != private && r.fill.followers == nil && !s.relay.cluster && !s.closed
}

func (s *session) askAgain(r *request) {
	s.private, s.shedding = true, true
	s.relay.spoilFill(r)
	r.lane, r.shed = s.lane.as(private), false
	s.relay.resend(r, s.relay.route(r))
	s.advance()
}

// endShedding lets further requests follow once all in flight are on the client's own
// link. They must not wait for its replies, which wait for the client.
func (s *session) endShedding() {
	for r := s.head; r != s.unsent; r = r.next {
		if !r.done && r.lane.kind != private {
			return
		}
	}
	for r := s.head; r != nil; r = r.next {
		if r.detoured = false; r.lane == s.lane && !r.hold {
			r.lane.kind = private
		}
	}
	s.shedding, s.detours, s.sentLane = false, 0, s.lane.as(private)
}

// checkCongestion reports whether it must be called again. In a Cluster a client
// is never slow, because a request may have to be redirected and so must be kept:
// its further commands wait in its input.
func (s *session) checkCongestion(now time.Duration) bool {
	if !s.congested || s.slow || s.relay.cluster {
		return false
	}
	if now-s.congestedAt < slowAfter {
		return true
	}
	s.slow, s.private = true, true
	s.resume()
	return false
}

// merge sends r as part of the request before it, so that a slow client's long
// pipeline costs only its steps. Its renewals go unremembered.
func (s *session) merge(r *request) bool {
	last := s.tail
	plain := func(r *request) bool {
		return r.lane.kind == private && r.finish == nil && !r.done && !r.hold && !r.blocking && !r.mute && !r.sweeps &&
			r.confirms == 0 && !r.fill.active
	}
	if last == nil || s.unsent != nil || !plain(last) || !plain(r) || last.lane != r.lane ||
		len(last.steps) >= maxMergedSteps || len(s.owned) != 1 || !s.owned[0].ready() || !s.owned[0].queue.endsWith(last) {
		return false
	}
	rl := s.relay
	for i := range r.tickets {
		if t := &r.tickets[i]; t.wrote {
			rl.renewals.Forget(t.db, r.key(t))
			last.scripted = true
		}
		if len(last.tickets) == 0 { // somewhere to count failures
			last.addTicket(nil, ticket{stats: r.tickets[i].stats})
		}
	}
	if len(last.tickets) > 0 {
		last.tickets[0].byReply = false
	}
	for _, st := range r.steps {
		st.ticket = noTicket
		last.steps = append(last.steps, st)
	}
	weight := len(r.steps) * stepBytes
	last.merged, last.counted, last.scripted = true, nil, last.scripted || r.scripted
	last.weight += weight
	s.weight += weight
	s.owned[0].conn.Write(r.wire)
	s.relay.recycle(r)
	return true
}
