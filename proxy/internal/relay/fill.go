package relay

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	// A reply is kept if it is no larger than maxCopy, nor than this share of maxmemory.
	maxCopy      = 1 << 20
	maxCopyShare = 16
	// maxSplitKeys bounds the MGET that is worth answering key by key.
	maxSplitKeys = 128
)

// A fill is a read on a tracked link: [renewal], the read, PTTL.
type fill struct {
	active            bool
	protocol          resp.Protocol // the client's; the link's is RESP3
	followers         []*request    // the same read by others, which gets this one's reply
	looks, renewFirst bool          // see share.go
	leader            *request      // whose reply this one gets

	// The rest is set while the reply may still become a copy.
	link          *link
	id            uint64 // in cache.fetching
	field         []byte
	keyLen        int // the key follows the field
	rule          *ttipolicy.Rule
	stamp         stamp
	invalidations uint64 // the link's, when the read's reply came
	value         []byte
}

func (f *fill) split() (field, key []byte) {
	at := len(f.field) - f.keyLen
	return f.field[:at], f.field[at:]
}

// readCached serves a cacheable read and returns true, or leaves it to go as usual.
func (s *session) readCached(c call, slot int) bool {
	rl := s.relay
	ln := lane{user: s.lane.user, db: s.lane.db, protocol: resp.RESP3, kind: tracked}
	// Behind other commands it would have to wait, which costs more than a hit saves.
	if s.private || s.tx != nil || s.unsent != nil ||
		s.inFlight > 0 && (s.sentLane != ln || s.sentEpoch != rl.epoch || s.detours > 0) {
		return false
	}
	if c.spec.Name == "mget" && len(c.Args) > 2 {
		return s.readEach(c)
	}
	t, n := s.target(s.lane.db, c.Args[1]), rl.nodeOf(slot)
	if t.rule == nil || !t.rule.Cache || n == nil {
		return false
	}
	l := rl.sharedLink(n, ln)
	if l.untracked {
		return false
	}
	value, renewedUntil := rl.cache.find(t.key, rl.cache.fieldOf(l, c))
	freshness := renewal.Fresh
	if t.slides() && !c.peek && t.rule.Counts(c.spec.Name, true) {
		if now := rl.env.Now(); now >= renewedUntil {
			freshness = rl.renewals.Check(t.db, t.key, ln, now)
		}
		if freshness != renewal.Due {
			t.stats.SkippedRenewals++
		}
	}
	if value != nil && freshness == renewal.Fresh && rl.cache.current(l, rl.loop.Now()) {
		s.hit(c, t, value)
	} else {
		s.fetch(c, t, l, slot, freshness == renewal.Due)
	}
	return true
}

// A copy starts with what the dictionary said when it was made, which saves a hit
// the second lookup. Whatever makes that untrue invalidates the copy as well.
const copyHeader = 8

func (c *cache) find(key, field []byte) (reply resp.Reply, renewedUntil int64) {
	copies, _ := c.db.Find(key, keyspace.Touch)
	value, ok := copies.Field(field)
	if !ok {
		return nil, 0
	}
	return value[copyHeader:], int64(binary.LittleEndian.Uint64(value))
}

// readEach answers an MGET key by key, so that part of it can be local.
func (s *session) readEach(c call) bool {
	keys := c.Args[1:]
	cached := func(key []byte) bool {
		t := s.target(s.lane.db, key)
		return t.rule != nil && t.rule.Cache
	}
	if len(keys) > maxSplitKeys || c.finish != nil || !slices.ContainsFunc(keys, cached) {
		return false
	}
	// Keys that are not cached go last, or the others would have to follow them.
	order := make([]int, 0, len(keys))
	for _, wanted := range []bool{true, false} {
		for i, key := range keys {
			if cached(key) == wanted {
				order = append(order, i)
			}
		}
	}
	partOf := make([]int, len(keys))
	s.gather(len(keys), func(part int, finish func(resp.Reply) resp.Reply) {
		partOf[order[part]] = part
		s.data(c.part([][]byte{c.Args[0], keys[order[part]]}, finish))
	}, cluster.Interleave(partOf))
	return true
}

func (c *cache) fieldOf(l *link, read call) []byte {
	c.field = append(binary.LittleEndian.AppendUint32(reuse(c.field), l.id), read.spec.Name...)
	c.field = appendBulks(c.field, read.Args[2:])
	return c.field
}

// forProtocol returns a tracked link's reply as a client must get it.
func (c *cache) forProtocol(p resp.Protocol, reply resp.Reply) resp.Reply {
	if p == resp.RESP3 || reply[0] == '$' {
		return reply
	}
	c.reply = resp.AppendRESP2(reuse(c.reply), reply)
	return c.reply
}

func (s *session) hit(c call, t target, value resp.Reply) {
	s.relay.env.Stats.CacheHits++
	count(t.stats, value)
	if value = s.relay.cache.forProtocol(s.lane.protocol, value); c.finish != nil {
		c.finish(value)
	} else {
		s.reply(value)
	}
}

// fetch sends a read over l, or joins one that is under way.
func (s *session) fetch(c call, t target, l *link, slot int, renew bool) {
	rl, cache, now := s.relay, s.relay.cache, s.relay.loop.Now()
	rl.env.Stats.CacheMisses++
	r := s.newRequest()
	r.lane, r.slot, r.finish, r.pure, r.counted = l.lane, slot, c.finish, true, t.stats
	f := &r.fill
	f.active, f.protocol = true, s.lane.protocol
	f.field, f.keyLen = append(append(f.field, cache.field...), t.key...), len(t.key)
	f.id = maphash.Bytes(cache.seed, f.field)

	// A fetch that no write of ours has overlapped is as good as a new one, if it is
	// no older than a copy may be and the client's earlier reads are not behind it.
	if other := cache.fetching[f.id]; other != nil && !renew && s.inFlight == 0 && l.ready() &&
		bytes.Equal(other.fill.field, f.field) && cache.undisturbed(other.fill.stamp) && other.sentAt > cache.syncedAt && now-other.sentAt < cache.maxStale {
		f.leader = other
		s.enqueue(r)
		return
	}
	f.link, f.rule, f.stamp = l, t.rule, cache.stamp(t.key)
	cache.fetching[f.id] = r
	l.filledAt = now
	rl.heartbeat(l, now)
	if f.looks = renew && rl.renewals.WorthLooking(t.rule, rl.env.Now()); f.looks {
		r.addPTTL(t.key, stepLook)
	} else if renew { // before the read: a renewal ends the tracking of its key
		r.renew(&r.batch, t, false)
	}
	r.add(c.Raw, stepReply)
	r.addPTTL(t.key, stepFillTTL)
	s.enqueue(r)
}

func (b *batch) addPTTL(key []byte, kind stepKind) {
	b.wire = redcon.AppendBulk(append(b.wire, "*2\r\n$4\r\nPTTL\r\n"...), key)
	b.expect(kind)
}

// filled takes the reply to a fill's read, and returns it for the client.
func (rl *Relay) filled(r *request, reply resp.Reply) resp.Reply {
	f := &r.fill
	if rl.cache.fetching[f.id] == r {
		delete(rl.cache.fetching, f.id)
	}
	limit := int64(maxCopy)
	if maxMemory := rl.store.Config().MaxMemory; maxMemory > 0 {
		limit = min(limit, maxMemory/maxCopyShare)
	}
	if f.link != nil && !reply.IsError() && !reply.IsNull() && int64(len(reply)) <= limit {
		f.value = append(append(f.value, make([]byte, copyHeader)...), reply...)
		f.invalidations = f.link.invalidations
	} else {
		f.link = nil
	}
	followers := f.followers
	f.followers = nil
	for _, follower := range followers {
		rl.deliver(follower, reply)
		rl.complete(follower)
	}
	return rl.cache.forProtocol(f.protocol, reply)
}

// spoilFill keeps a read that leaves its tracked link from becoming a copy.
func (rl *Relay) spoilFill(r *request) {
	if r.fill.link != nil && rl.cache.fetching[r.fill.id] == r {
		delete(rl.cache.fetching, r.fill.id)
	}
	r.fill.link = nil
}

// leaveToShared sends the fills of a tracked link that Redis has turned away as
// plain reads. The link stays, closed, so that later reads do not try again.
func (l *link) leaveToShared() {
	rl := l.relay
	l.untracked = true
	l.conn.Close()
	for !l.queue.empty() {
		r := l.queue.first()
		l.queue.pop()
		if r.session == nil {
			rl.recycle(r)
			continue
		}
		rl.spoilFill(r)
		r.lane.kind, r.lane.protocol = shared, r.fill.protocol
		rl.resend(r, l.node)
	}
}

// keepCopy takes the PTTL that ends a fill.
func (rl *Relay) keepCopy(r *request, reply resp.Reply) {
	f, cache := &r.fill, rl.cache
	left, ok := reply.Int()
	if !ok || left == -2 || f.link == nil || !f.link.tracking || f.link.invalidations != f.invalidations || !cache.undisturbed(f.stamp) {
		return
	}
	// Redis measured the TTL after we sent the request, so this is on the safe side.
	now := rl.env.Now()
	sent := now - (rl.loop.Now() - r.sentAt).Milliseconds() - 1
	deadline := sent + maxCopyAge.Milliseconds()
	if left >= 0 {
		deadline = min(deadline, sent+left-1)
	}
	field, key := f.split()
	rl.renewals.Learn(r.lane.db, key, f.rule, left, sent, now)
	binary.LittleEndian.PutUint64(f.value, uint64(rl.renewals.FreshUntil(r.lane.db, key)))
	if _, err := cache.db.SetField(key, field, f.value); err != nil {
		return // no room
	}
	if copies, ok := cache.db.Peek(key); ok && (copies.Deadline() == keyspace.NoDeadline || deadline < copies.Deadline()) {
		copies.ExpireAt(deadline)
	}
}
