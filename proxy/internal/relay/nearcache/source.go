package nearcache

import (
	"bytes"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

var (
	commandStatsFrame = resp.AppendCommand(nil, "INFO", "commandstats")
	pingFrame         = resp.AppendCommand(nil, "PING")
)

// A Source is what the cache knows of one tracked connection. When that is lost, the
// caller must Clear.
type Source struct {
	id            uint32
	invalidations uint64 // messages so far
	filledAt      time.Duration

	fieldTTLs   fieldTTLs
	deniedUntil time.Duration // HPTTL is not tried again before then

	// A heartbeat proves the connection alive. It asks how often SWAPDB has run, since
	// that changes every key without any invalidation.
	beatAt    time.Duration // when the last one was sent
	beating   bool          // that one is unanswered
	checkedAt time.Duration // when the last answered one was sent, or never
	swaps     string        // how often SWAPDB had run by then
	pingOnly  bool
}

const never = -1

// NewSource starts to follow a connection. canSwap says whether its server has SWAPDB.
func (c *Cache) NewSource(canSwap bool) *Source {
	c.lastSource++
	return &Source{id: c.lastSource, checkedAt: never, pingOnly: !canSwap}
}

// Current reports whether the copies from src may be served. answeredAsOf is when its
// last answered request was sent: every invalidation from before then has arrived.
func (c *Cache) Current(src *Source, answeredAsOf, now time.Duration) bool {
	return src.checkedAt != never && now-src.checkedAt < c.maxStale && answeredAsOf > c.syncedAt
}

// Invalidate takes a push from src, and returns how many keys lose their copies. If
// flushed, that is all of them, and the caller must Clear. Otherwise each goes to lost.
func (c *Cache) Invalidate(src *Source, push resp.Reply, lost func(key []byte)) (dropped int, flushed bool) {
	word, rest := push.Message()
	if string(word) != "invalidate" {
		return 0, false
	}
	src.invalidations++
	n, keys, ok := resp.Reply(rest).Elements()
	if !ok {
		return c.db.Len(), true
	}
	for range n {
		var key resp.Reply
		if key, keys = resp.Cut(keys); c.db.Delete(key.Text()) {
			dropped++
			lost(key.Text())
		}
	}
	return dropped, false
}

// MayHaveCopies reports whether src needs heartbeats.
func (src *Source) MayHaveCopies(now time.Duration) bool { return now-src.filledAt <= maxCopyAge }

// Heartbeat returns the command to send over src now, or nil. Its reply, or the error
// that stands for it, must go to [Source.Beat].
func (c *Cache) Heartbeat(src *Source, now time.Duration) (frame []byte) {
	if src.beating || src.checkedAt != never && now-src.beatAt < c.maxStale/3 {
		return nil
	}
	if src.beating, src.beatAt = true, now; src.pingOnly {
		return pingFrame
	}
	return commandStatsFrame
}

// Beat takes the reply to a heartbeat. If swapped, the caller must Clear. refused says
// that from now on a SWAPDB will go unnoticed.
func (src *Source) Beat(reply resp.Reply) (swapped, refused bool) {
	refused = !src.pingOnly && (reply.HasCode("NOPERM") || reply.IsUnknownCommand())
	_, line, _ := bytes.Cut(reply, []byte("cmdstat_swapdb:"))
	swaps, _, _ := bytes.Cut(line, []byte(","))
	swapped = src.checkedAt != never && string(swaps) != src.swaps
	src.beating, src.checkedAt, src.swaps, src.pingOnly = false, src.beatAt, string(swaps), src.pingOnly || refused
	return swapped, refused
}
