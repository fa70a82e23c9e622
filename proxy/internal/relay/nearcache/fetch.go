package nearcache

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"time"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	// A reply is kept if it is no larger than maxCopy, nor than this share of maxmemory.
	maxCopy      = 1 << 20
	maxCopyShare = 16
	// maxFieldNames keeps an HPTTL well below the least that Redis's size limits can be.
	maxFieldNames = 512 << 10
)

// A Fetch is a read on its way to becoming a copy. It goes through Describe, Begin,
// Take and Keep, and its commands are the read and then a PTTL of its key.
type Fetch struct {
	ID     uint64 // the same for the same read from the same Source
	name   []byte // the field, and then the key
	keyLen int

	fields      fieldsIn
	argumentsAt int // where in name the words after the key start

	source        *Source // nil unless it may still become a copy
	sentAt        time.Duration
	stamp         stamp
	invalidations uint64 // the source's, when the read's reply came
	value         []byte
}

// Key returns the key that f reads.
func (f *Fetch) Key() []byte { return f.name[len(f.name)-f.keyLen:] }

func (f *Fetch) field() []byte { return f.name[:len(f.name)-f.keyLen] }

// Viable reports whether f may still become a copy.
func (f *Fetch) Viable() bool { return f.source != nil }

// Spoil is for a read that leaves its Source.
func (f *Fetch) Spoil() { f.source = nil }

// Reset empties f for reuse.
func (f *Fetch) Reset() { *f = Fetch{name: reuse(f.name), value: reuse(f.value)} }

// Size returns about how many bytes f holds on to.
func (f *Fetch) Size() int { return cap(f.name) + cap(f.value) }

// Describe says which read f, which is empty, stands for.
func (c *Cache) Describe(f *Fetch, src *Source, read Read) {
	key := read.Args[1]
	f.name, f.keyLen = append(append(f.name, c.fieldOf(src, read)...), key...), len(key)
	f.fields, f.argumentsAt = read.fields(), sourceIDSize+len(read.Name)
	f.ID = maphash.Bytes(c.seed, f.name)
}

// MayJoin reports whether the reply to other, which is under way, is as good as f's own:
// no write of ours has overlapped it, and it is no older than a copy may be.
func (c *Cache) MayJoin(f, other *Fetch, now time.Duration) bool {
	return bytes.Equal(other.name, f.name) && c.undisturbed(other.stamp) && other.sentAt > c.syncedAt && now-other.sentAt < c.maxStale
}

// Begin notes that f is being sent over src.
func (c *Cache) Begin(f *Fetch, src *Source, now time.Duration) {
	st := c.stripe(f.Key())
	f.source, f.sentAt, f.stamp, src.filledAt = src, now, stamp{st, st.version, c.clears}, now
}

// Take takes the reply to the read. maxMemory bounds the whole cache, unless it is 0.
func (f *Fetch) Take(reply resp.Reply, maxMemory int64) {
	size := int64(len(reply))
	if !f.Viable() || reply.IsError() || reply.IsNull() || size > maxCopy || maxMemory > 0 && size > maxMemory/maxCopyShare {
		f.Spoil()
		return
	}
	f.value = append(append(f.value, make([]byte, copyHeader)...), reply...)
	f.invalidations = f.source.invalidations
}

// Sound reports whether f's reply is still true, given the TTL that came after it.
func (c *Cache) Sound(f *Fetch, ttl int64) bool {
	return f.Viable() && ttl != resp.NoKey && f.source.invalidations == f.invalidations && c.undisturbed(f.stamp)
}

// Keep makes a copy of a Sound fetch, or returns one that is not complete yet. Redis
// measured the ttl no earlier than asked.
func (c *Cache) Keep(f *Fetch, ttl, asked, freshUntil int64) *Pending {
	binary.LittleEndian.PutUint64(f.value, uint64(freshUntil))
	binary.LittleEndian.PutUint64(f.value[8:], uint64(asked))
	if f.fields != noFields && f.source.fieldTTLs != lacking {
		if n, names := f.heldFields(); n > 0 {
			return c.reserve(f, n, names, endOf(ttl, asked))
		}
	}
	c.store(f.Key(), f.field(), f.value, endOf(ttl, asked))
	return nil
}

// endOf returns the deadline for a copy of something with that ttl, or with none if it is [resp.NoTTL].
func endOf(ttl, asked int64) int64 {
	if ttl < 0 {
		return asked + maxCopyAge.Milliseconds()
	}
	return asked + min(maxCopyAge.Milliseconds(), ttl-1)
}

// store reports whether there was room. All of a key's copies end with the first.
func (c *Cache) store(key, field, value []byte, deadline int64) bool {
	if _, err := c.db.SetField(key, field, value); err != nil {
		return false
	}
	if copies, ok := c.db.Peek(key); ok && (copies.Deadline() == keyspace.NoDeadline || deadline < copies.Deadline()) {
		copies.ExpireAt(deadline)
	}
	return true
}
