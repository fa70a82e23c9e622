// Package nearcache holds copies of Redis's replies, and knows when one may be served.
//
// Copies are fetched over a tracked connection, a [Source], on which Redis's
// invalidations arrive in order with its replies, so a change elsewhere cannot slip
// between a fetch and its copy. Our own writes go over other connections and may be
// acknowledged before their invalidation arrives, so they are followed here, by stripe
// of keys.
//
// Durations are readings of a monotonic clock, and integer times Unix milliseconds.
package nearcache

import (
	"encoding/binary"
	"hash/maphash"
	"time"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	// maxCopyAge bounds how long a copy can outlive the ACL that allowed its read.
	maxCopyAge = 30 * time.Second
	stripes    = 1 << 12
	maxScratch = 128 << 10

	// A copy starts with the end of its key's slack as of when it was made, which saves
	// a hit a second lookup. Whatever makes that untrue invalidates the copy as well.
	// Then comes when Redis last saw the read.
	copyHeader = 16
	// maxHidden is how many ms of hits Redis's LRU clock may miss. It ticks no faster.
	maxHidden = 1000
	// The name of a copy starts with its Source.
	sourceIDSize = 4
)

// A Cache keeps a key's copies as the fields of one hash under the key's bare name,
// because that is all that an invalidation gives. Each field names the read and the
// Source that fetched it, and so the user and database.
type Cache struct {
	db       *keyspace.DB
	maxStale time.Duration
	seed     maphash.Seed

	stripes  [stripes]stripe
	sweeps   int    // writes in flight that may change any key
	clears   uint32 // counts calls of Clear
	syncedAt time.Duration

	lastSource   uint32
	lastTicket   uint64
	field, reply []byte // scratch
	found        []byte // the header of the copy that Find has just returned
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

// New keeps its copies in db, which bounds and expires them. None is served once its
// Source has been silent for maxStale.
func New(db *keyspace.DB, maxStale time.Duration) *Cache {
	return &Cache{db: db, maxStale: maxStale, seed: maphash.MakeSeed()}
}

func (c *Cache) stripe(key []byte) *stripe { return &c.stripes[maphash.Bytes(c.seed, key)%stripes] }

// undisturbed reports whether no write of ours has been in flight since s.
func (c *Cache) undisturbed(s stamp) bool {
	return s.stripe.writing == 0 && s.stripe.version == s.version && c.sweeps == 0 && c.clears == s.clears
}

// BeginWrite notes that a write of ours to key is being sent. EndWrite must follow.
func (c *Cache) BeginWrite(key []byte) {
	st := c.stripe(key)
	st.writing++
	st.version++
	c.db.Delete(key)
}

// Drop removes a key's copies.
func (c *Cache) Drop(key []byte) { c.db.Delete(key) }

// EndWrite notes that the write was answered, or has failed.
func (c *Cache) EndWrite(key []byte) {
	st := c.stripe(key)
	st.writing--
	st.version++
}

// BeginSweep is BeginWrite for a write that may change any key. The caller must also
// Clear, both now and at EndSweep.
func (c *Cache) BeginSweep() { c.sweeps++ }

// EndSweep is EndWrite for such a write.
func (c *Cache) EndSweep() { c.sweeps-- }

// Resync is for a write whose keys we do not know. No copy is served until its Source
// has answered a later request, and so has brought that write's invalidations.
func (c *Cache) Resync(now time.Duration) { c.syncedAt = now }

// Clear drops every copy, also those that are on their way.
func (c *Cache) Clear() {
	c.clears++
	c.db.Flush()
}

// Len returns the number of keys that have copies.
func (c *Cache) Len() int { return c.db.Len() }

// Holds reports whether key has a copy.
func (c *Cache) Holds(key []byte) bool {
	_, ok := c.db.Peek(key)
	return ok
}

// A Read is a cacheable command: its name, and its words, of which the second is its key.
type Read struct {
	Name string
	Args [][]byte
}

func (c *Cache) fieldOf(src *Source, read Read) []byte {
	c.field = append(binary.LittleEndian.AppendUint32(reuse(c.field), src.id), read.Name...)
	for _, word := range read.Args[2:] {
		c.field = redcon.AppendBulk(c.field, word)
	}
	return c.field
}

// Find returns the copy of a read, or nil. It may be served only if src is Current, and
// is valid until the next call. Until freshUntil the key is known to need no renewal.
func (c *Cache) Find(src *Source, read Read) (reply resp.Reply, freshUntil int64) {
	copies, _ := c.db.Find(read.Args[1], keyspace.Touch)
	value, ok := copies.Field(c.fieldOf(src, read))
	if !ok || len(value) == copyHeader { // the ticket of a Pending
		return nil, 0
	}
	c.found = value[:copyHeader]
	return value[copyHeader:], int64(binary.LittleEndian.Uint64(value))
}

// HiddenTooLong reports whether the read that Find has just answered must be repeated to a
// Redis that evicts, which would otherwise take the busiest keys for unused ones.
func (c *Cache) HiddenTooLong(now int64) bool {
	shownAt := c.found[8:]
	if now-int64(binary.LittleEndian.Uint64(shownAt)) < maxHidden {
		return false
	}
	binary.LittleEndian.PutUint64(shownAt, uint64(now))
	return true
}

// InProtocol returns a Source's reply, which is in RESP3, as a client must get it. The
// result is valid until the next call.
func (c *Cache) InProtocol(p resp.Protocol, reply resp.Reply) resp.Reply {
	if p == resp.RESP3 || reply[0] == '$' {
		return reply
	}
	c.reply = resp.AppendRESP2(reuse(c.reply), reply)
	return c.reply
}

func reuse(scratch []byte) []byte {
	if cap(scratch) > maxScratch {
		return nil
	}
	return scratch[:0]
}

// Preload makes the next Find of each key quicker.
func (c *Cache) Preload(keys [][]byte) {
	var preload keyspace.Preload
	for _, key := range keys {
		preload.Add(c.db, key)
	}
	preload.Fetch(c.db)
}
