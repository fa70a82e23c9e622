package forward

import (
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A fill is a read on a tracked connection: a renewal or a look at the TTL if one is
// due, the read, and PTTL. The renewal leads because it ends the tracking of its key.
type fill struct {
	fetch    nearcache.Fetch
	conn     *upstream.Conn
	protocol resp.Protocol // the client's, where the connection's is RESP3; 0 if it is no fill
	rule     *ttipolicy.Rule
	random   uint64

	followers []*Request // the same read by others, which gets this one's reply
	leader    *Request   // whose reply this one gets
}

func (f *fill) active() bool { return f.protocol != 0 }

// A CachedRead is a command that the cache may answer.
type CachedRead struct {
	nearcache.Read
	Frame  []byte
	Key    plan.Key
	Uses   bool // it is a use of the key
	Slot   int
	Finish Finish // if not nil, it takes the reply in the client's place
}

func (l *Line) trackedProfile() upstream.Profile {
	return upstream.Profile{User: l.user, DB: l.state.DB, Protocol: resp.RESP3, NoTouch: l.state.NoTouch, Purpose: upstream.Tracked}
}

// MayUseCache reports whether the client's next read can be served by the cache. Behind
// other commands it would have to wait, which costs more than a hit saves.
func (l *Line) MayUseCache() bool {
	f := l.forwarder
	return f.Cache != nil && !l.OnOwnConn() && !f.Pool.Overflowed() && l.queue.Unsent() == nil && l.order.Follows(l.trackedProfile(), f.Pool.Epoch())
}

// ReadCached answers a read from its copy, or fetches one. If it returns false, the read
// must go as usual. MayUseCache must hold.
func (l *Line) ReadCached(read *CachedRead) bool {
	f, k := l.forwarder, &read.Key
	n := f.Pool.NodeOf(read.Slot)
	if n == nil {
		return false
	}
	if l.order.Idle() {
		f.Pool.AvoidHeldUp(n, l.trackedProfile())
	}
	c := f.Pool.Conn(n, l.trackedProfile())
	if c.Tracking() == upstream.TrackingRefused {
		return false
	}
	src := f.sourceOf(c)
	if !src.Admits(read.Read, f.loop.Now()) {
		return false
	}
	value, freshUntil := f.Cache.Find(src, read.Read)
	freshness := renewal.Fresh
	if read.Uses {
		if now := f.env.Now(); now >= freshUntil {
			freshness = f.renewals.Check(k.DB, k.Name, f.orderedRoute(c.Profile()), now)
		}
		if freshness != renewal.Due {
			k.Stats.SkippedRenewals++
		}
	}
	if value == nil || freshness != renewal.Fresh || !f.Cache.Current(src, c.AnsweredAsOf(), f.loop.Now()) {
		l.fetch(read, c, freshness == renewal.Due)
		return true
	}
	f.env.Stats.CacheHits++
	l.attached = c
	k.Stats.CountRead(value)
	if value = f.Cache.InProtocol(l.state.Protocol, value); read.Finish != nil {
		read.Finish(value)
	} else {
		l.Reply(value)
	}
	return true
}

func (f *Forwarder) sourceOf(c *upstream.Conn) *nearcache.Source {
	src := f.sources[c]
	if src == nil {
		src = f.Cache.NewSource(!f.Pool.Cluster)
		f.sources[c] = src
	}
	return src
}

// fetch sends a read over c, or joins one that is under way.
func (l *Line) fetch(read *CachedRead, c *upstream.Conn, due bool) {
	f, k, r := l.forwarder, &read.Key, l.NewRequest()
	now, src, fill := f.loop.Now(), f.sources[c], &r.fill
	f.env.Stats.CacheMisses++
	r.Profile, r.Slot, r.Finish, r.Counted = c.Profile(), read.Slot, read.Finish, k.Stats
	r.Traits |= plan.Replayable
	fill.conn, fill.protocol, fill.rule, fill.random = c, l.state.Protocol, k.Rule, k.Random
	f.Cache.Describe(&fill.fetch, src, read.Read)

	// The client's earlier reads must not be behind the one that it joins.
	if other := f.fetching[fill.fetch.ID]; other != nil && !due && l.order.Idle() && c.Ready() && f.Cache.MayJoin(&fill.fetch, &other.fill.fetch, now) {
		fill.leader = other
		l.Enqueue(r)
		return
	}
	f.Cache.Begin(&fill.fetch, src, now)
	f.fetching[fill.fetch.ID] = r
	f.heartbeat(c, src, now)
	probeFieldTTLs(c, src, &fill.fetch)
	if due && f.renewals.WorthLooking(k.Rule, f.env.Now()) {
		r.AddPTTL(k.Name, plan.Look)
	} else if due {
		r.Renew(k)
	}
	r.Add(read.Frame, plan.Answer)
	r.AddPTTL(k.Name, plan.CopyTTL)
	l.Enqueue(r)
}

func (r *Request) looked(reply resp.Reply) {
	ttl, _ := reply.Int()
	if f := r.forwarder; f.renewals.Looked(r.fill.rule, ttl, f.env.Now()) {
		r.trip.sequel = renewsFirst
	} else {
		r.Counted.SkippedRenewals++
	}
}

// fetchAgain sends a fill again with its renewal. The client's later writes take
// another connection, and so wait for it.
func (r *Request) fetchAgain() {
	fill := &r.fill
	r.RenewFirst(&plan.Key{DB: r.Profile.DB, Name: fill.fetch.Key(), Rule: fill.rule, Stats: r.Counted, Random: fill.random})
	r.trip.at, r.trip.sequel = 0, completes
	r.beginUpdates()
	if n := r.node(); fill.fetch.Viable() && fill.conn.Serves(n) {
		r.sendOver(fill.conn)
	} else {
		r.spoilFill()
		r.resend(n)
	}
}

// filled takes the reply to a fill's read, and returns it for the client.
func (r *Request) filled(reply resp.Reply) resp.Reply {
	f, followers := r.forwarder, r.fill.followers
	r.admitNoFollowers()
	r.fill.fetch.Take(reply, f.engine.store.Config().MaxMemory)
	r.fill.followers = nil
	for _, follower := range followers {
		follower.deliver(reply)
		follower.complete()
	}
	return f.Cache.InProtocol(r.fill.protocol, reply)
}

// keepCopy takes the PTTL that ends a fill.
func (r *Request) keepCopy(reply resp.Reply) {
	f, fetch, db := r.forwarder, &r.fill.fetch, r.Profile.DB
	ttl, ok := reply.Int()
	if !ok || r.fill.conn.Tracking() != upstream.TrackingOn || !f.Cache.Sound(fetch, ttl) {
		return
	}
	// Redis measured the TTL after we sent the request, so this is on the safe side.
	now := f.env.Now()
	asked := now - (f.loop.Now() - r.trip.sentAt).Milliseconds() - 1
	f.renewals.Learn(db, fetch.Key(), r.fill.rule, ttl, asked, now)
	if pending := f.Cache.Keep(fetch, ttl, asked, f.renewals.FreshUntil(db, fetch.Key())); pending != nil {
		f.askFieldTTLs(r.fill.conn, pending)
	}
}

func (r *Request) admitNoFollowers() {
	if fetching, id := r.forwarder.fetching, r.fill.fetch.ID; fetching[id] == r {
		delete(fetching, id)
	}
}

// spoilFill keeps a read that leaves its tracked connection from becoming a copy.
func (r *Request) spoilFill() {
	if r.fill.fetch.Viable() {
		r.admitNoFollowers()
		r.fill.fetch.Spoil()
	}
}

// leaveCache makes r a plain read for a connection of that purpose.
func (r *Request) leaveCache(purpose upstream.Purpose) {
	if r.spoilFill(); r.fill.active() {
		r.Profile.Protocol = r.fill.protocol
	}
	r.Profile.Purpose = purpose
}

func needsHeartbeats(c *upstream.Conn, src *nearcache.Source, now time.Duration) bool {
	return c.Tracking() != upstream.TrackingRefused && !c.Retiring() && src.MayHaveCopies(now)
}

func (f *Forwarder) heartbeat(c *upstream.Conn, src *nearcache.Source, now time.Duration) {
	if !needsHeartbeats(c, src, now) {
		return
	}
	frame := f.Cache.Heartbeat(src, now)
	if frame == nil {
		return
	}
	c.Ask(frame, func(reply resp.Reply) {
		if !c.Ready() {
			return
		}
		swapped, refused := src.Beat(reply)
		if refused {
			f.noisy.Warn("INFO is refused, so the cache notices a SWAPDB elsewhere only as its copies age")
		}
		if swapped {
			f.ForgetKeys()
		}
	})
}
