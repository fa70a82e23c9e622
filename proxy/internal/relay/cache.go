package relay

import (
	"bytes"
	"hash/maphash"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	// maxCopyAge bounds how long a copy can outlive the ACL that allowed its read.
	maxCopyAge = 30 * time.Second
	stripes    = 1 << 12
)

// The cache keeps copies of replies. A key's copies are the fields of one hash
// under the key's bare name, because that is all that an invalidation gives. Each
// field names the read and the link that fetched it, and so the user and database.
//
// Copies are fetched over a tracked link, on which Redis's invalidations arrive in
// order with its replies, so a change elsewhere cannot slip between a fetch and
// its copy. Our own writes go over other links and may be acknowledged before
// their invalidation arrives, so they are followed here, by stripe of keys.
type cache struct {
	db       *keyspace.DB
	maxStale time.Duration
	seed     maphash.Seed

	stripes  [stripes]stripe
	sweeps   int    // writes in flight that may change any key
	clears   uint32 // counts calls of clear
	syncedAt time.Duration

	fetching  map[uint64]*request // fills that others may join
	field     []byte              // scratch
	reply     []byte              // scratch
	evictions uint64
	warned    bool
}

type stripe struct {
	writing int32  // writes in flight
	version uint32 // changes when one starts or ends
}

// A stamp is the state of our own writes when a fetch was sent.
type stamp struct {
	stripe          *stripe
	version, clears uint32
}

// tracker is the state of a tracked link.
type tracker struct {
	tracking, untracked bool   // Redis agreed, or refused; neither while greeting
	invalidations       uint64 // messages so far

	// heardAsOf is when the last answered request was sent. Every invalidation from
	// before then has arrived.
	heardAsOf time.Duration

	filledAt, beatAt time.Duration
	beating, beaten  bool
	checkedAt        time.Duration // when the last answered heartbeat was sent
	swaps            string        // how often SWAPDB had run by then
	infoDenied       bool
}

func newCache(db *keyspace.DB, maxStale time.Duration) *cache {
	return &cache{db: db, maxStale: maxStale, seed: maphash.MakeSeed(), fetching: make(map[uint64]*request)}
}

func (c *cache) stripe(key []byte) *stripe { return &c.stripes[maphash.Bytes(c.seed, key)%stripes] }

func (c *cache) stamp(key []byte) stamp {
	st := c.stripe(key)
	return stamp{st, st.version, c.clears}
}

// undisturbed reports whether no write of ours has been in flight since s.
func (c *cache) undisturbed(s stamp) bool {
	return s.stripe.writing == 0 && s.stripe.version == s.version && c.sweeps == 0 && c.clears == s.clears
}

func (c *cache) beginWrites(r *request) { c.countWrites(r, 1) }
func (c *cache) endWrites(r *request)   { c.countWrites(r, -1) }

func (c *cache) countWrites(r *request, delta int32) {
	if r.sweeps {
		c.sweeps += int(delta)
	}
	for i := range r.tickets {
		if t := &r.tickets[i]; t.wrote {
			st := c.stripe(r.key(t))
			st.writing += delta
			st.version++
			if delta > 0 {
				c.db.Delete(r.key(t))
			}
		}
	}
}

// resync is for a write whose keys we do not know. No copy is served until its link
// has answered a later request, and so has brought that write's invalidations.
func (c *cache) resync(now time.Duration) { c.syncedAt = now }

func (c *cache) clear() {
	c.clears++
	c.db.Flush()
}

func (c *cache) holds(key []byte) bool {
	_, ok := c.db.Peek(key)
	return ok
}

// current reports whether the copies that came over l may be served.
func (c *cache) current(l *link, now time.Duration) bool {
	return l.tracking && l.beaten && now-l.checkedAt < c.maxStale && l.heardAsOf > c.syncedAt
}

// invalidated handles a push on a tracked link.
func (rl *Relay) invalidated(l *link, push resp.Reply) {
	word, rest := pushWord(push)
	if string(word) != "invalidate" {
		return
	}
	l.invalidations++
	n, keys, ok := resp.Reply(rest).Elements()
	if !ok { // a flush
		rl.env.Stats.CacheInvalidations += uint64(rl.cache.db.Len())
		rl.forgetKeys()
	}
	for range n {
		var key resp.Reply
		if key, keys = resp.Cut(keys); rl.cache.db.Delete(key.Text()) {
			rl.env.Stats.CacheInvalidations++
		}
	}
}

var commandStatsFrame = resp.AppendCommand(nil, "INFO", "commandstats")

// heartbeat proves that a link with copies is alive. It asks how often SWAPDB has
// run, since that changes every key without any invalidation.
func (rl *Relay) heartbeat(l *link, now time.Duration) {
	if l.untracked || l.retired || now-l.filledAt > maxCopyAge {
		return
	}
	rl.quiet = false
	if l.beating || l.beaten && now-l.beatAt < rl.cache.maxStale/3 {
		return
	}
	frame := commandStatsFrame
	if l.infoDenied || rl.cluster {
		frame = pingFrame
	}
	l.beating, l.beatAt = true, now
	beat := rl.ownRequest(frame, func(reply resp.Reply) {
		if reply.HasCode("NOPERM") && !l.infoDenied || isUnknownCommand(reply) && !l.infoDenied {
			l.infoDenied = true
			rl.noisy.Warn("INFO is refused, so the cache notices a SWAPDB elsewhere only as its copies age")
		}
		_, line, _ := bytes.Cut(reply, []byte("cmdstat_swapdb:"))
		swaps, _, _ := bytes.Cut(line, []byte(","))
		if l.beaten && string(swaps) != l.swaps {
			rl.forgetKeys()
		}
		l.beating, l.beaten, l.checkedAt, l.swaps = false, true, now, string(swaps)
	})
	beat.sentAt, beat.pure = now, true
	l.send(beat)
}

func (c *cache) warnUntracked(log *zap.Logger, reply resp.Reply) {
	if !c.warned {
		c.warned = true
		log.Error("the upstream refuses CLIENT TRACKING over RESP3, so nothing is cached; serving as in proxy mode",
			zap.ByteString("error", reply.Text()))
	}
}
