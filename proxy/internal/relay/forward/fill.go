package forward

import (
	"bytes"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A fill is a read on a tracked connection: a renewal if one may be due, the
// read, and PTTL. The renewal leads because it ends the tracking of its key.
type fill struct {
	fetch    nearcache.Fetch
	conn     *upstream.Conn
	protocol resp.Protocol // the client's, where the connection's is RESP3; 0 if it is no fill
	rule     *ttipolicy.Rule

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
	Lone   bool // no command is waiting behind it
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
	if n == nil || k.Rule.Reuse { // each read must learn of the latest end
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
	if k.Limited() || read.Uses && f.env.Now() >= freshUntil {
		freshness = l.freshness(k, c.Profile(), true)
	}
	if freshness == renewal.Due && (!read.Uses || len(k.Rule.Also) > 0) { // it needs more than a fill does
		return false
	}
	if value == nil || freshness != renewal.Fresh || !f.Cache.Current(src, c.AnsweredAsOf(), f.loop.Now()) {
		l.fetch(read, c, freshness)
		return true
	}
	if f.env.Stats.CacheHits++; read.Uses {
		k.Stats.SkippedRenewals++
		f.Witness.Hit(k, l.user)
	}
	if f.Pool.MayEvict() && f.Cache.HiddenTooLong(f.env.Now()) {
		c.Ask(bytes.Clone(read.Frame), nil)
	}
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
func (l *Line) fetch(read *CachedRead, c *upstream.Conn, freshness renewal.Freshness) {
	f, k, r := l.forwarder, &read.Key, l.NewRequest()
	now, src, fill := f.loop.Now(), f.sources[c], &r.fill
	f.env.Stats.CacheMisses++
	r.Profile, r.Slot, r.Finish, r.Counted = c.Profile(), read.Slot, read.Finish, k.Stats
	r.Traits |= plan.Replayable
	fill.conn, fill.protocol, fill.rule = c, l.state.Protocol, k.Rule
	if f.Cache.Describe(&fill.fetch, src, read.Read); read.Uses {
		f.Witness.NoteRead(&r.Notes, k)
	}

	// Whatever ended the last copy may have shortened the key too. A script can ask without writing.
	l.RecallRights(k)
	due, short := freshness == renewal.Due, l.TakesShortcuts(read.Lone)
	renews := due || read.Uses && freshness == renewal.Fresh && (k.Scripted() || short && k.Touches())

	other := f.fetching[fill.fetch.ID]
	repeats := other != nil && !due && f.Cache.MayJoin(&fill.fetch, &other.fill.fetch, now)
	if read.Uses && (repeats || !renews) {
		k.Stats.SkippedRenewals++
	}
	if repeats { // the other makes the copy
		// The client's earlier reads must not be behind the one that it joins. Nor may it have later ones:
		// their replies would pile up if it had to ask for itself after all.
		if l.order.Idle() && read.Lone && c.Ready() {
			fill.leader = other
		}
		r.Add(read.Frame, plan.Answer) // a follower may yet have to ask for itself
		l.Enqueue(r)
		return
	}
	f.Cache.Begin(&fill.fetch, src, now)
	f.fetching[fill.fetch.ID] = r
	f.heartbeat(c, src, now)
	probeFieldTTLs(c, src, &fill.fetch)
	if due { // or our own renewal's invalidation would pass for another's change
		f.Cache.Drop(k.Name)
	}
	if renews {
		r.Set(plan.Tentative, r.Renew(k, short))
	}
	r.Add(read.Frame, plan.Answer)
	r.AddPTTL(k.Name, plan.CopyTTL)
	l.Enqueue(r)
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
	if ttl == resp.NoKey {
		r.forgetMissing(db, fetch.Key(), true)
	}
	if !ok || r.fill.conn.Tracking() != upstream.TrackingOn || !f.Cache.Sound(fetch, ttl) {
		return
	}
	// Redis measured the TTL after we sent the request, so this is on the safe side.
	asked := f.env.Now() - (f.loop.Now() - r.trip.sentAt).Milliseconds() - 1
	if rule := r.fill.rule; rule.Mode == ttipolicy.Fixed && !lifetime.Stateful(rule) {
		f.renewals.Learn(db, fetch.Key(), rule, ttl, asked)
	}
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
