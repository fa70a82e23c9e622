package keyspace

import (
	"errors"
	"time"
)

const (
	// Databases is the number of databases in a store.
	Databases = 16
	// MaxLen is the longest key, string, field, field value or member, in bytes.
	MaxLen = 512 << 20
)

// Special deadlines.
const (
	NoDeadline   int64 = 0  // the key never expires
	KeepDeadline int64 = -1 // for [DB.Set]: whatever the key had
)

// A write that returns one of these errors has left its key as it was.
var (
	ErrWrongType = errors.New("keyspace: the key holds another type of value")
	ErrOOM       = errors.New("keyspace: the write does not fit in maxmemory")
	ErrTooLong   = errors.New("keyspace: longer than 512 MB")
	ErrNoKey     = errors.New("keyspace: no such key")
)

// Type is the type of a key's value.
type Type uint8

// The types of value.
const (
	None Type = iota // the key does not exist
	String
	Hash
	Set
)

// String returns the reply of Redis's TYPE.
func (t Type) String() string { return [...]string{"none", "string", "hash", "set"}[t] }

// Cause says why a key was deleted.
type Cause uint8

// The causes of deletion.
const (
	Deleted Cause = iota // the caller asked for it
	Expired              // its deadline passed
	Evicted              // its memory was needed
)

// String returns the name of Redis's keyspace event.
func (c Cause) String() string { return [...]string{"del", "expired", "evicted"}[c] }

// Stamp is a pair of numbers that the caller may keep with a key; the store
// does not interpret them. It survives overwrites and changes in place,
// follows Rename and Move, is not copied by Copy, and goes with the key.
type Stamp struct {
	Born   int64 // when the key was created
	Window int64 // how long it may stay idle
}

// Access says what traces a lookup leaves. The flags combine with |.
type Access uint8

// The traces of a lookup.
const (
	Touch Access = 1 << iota // counts as use for LRU and LFU
	Count                    // counts as a hit or a miss in [Stats]
)

// Options holds what a store takes from its surroundings. The zero value uses
// the system's clock and a random seed.
type Options struct {
	// Now returns Unix milliseconds and never goes back. Nearly every call
	// reads it, so it should be a cached value. The default is the monotonic
	// clock, anchored to the wall clock by New.
	Now func() int64
	// Elapsed is a fine, uncached monotonic clock with any origin. Only
	// Maintain reads it, to keep to its time budgets.
	Elapsed func() time.Duration
	// Seed fixes hashing and sampling, for tests. Zero picks a secret seed,
	// which a store that holds untrusted keys needs.
	Seed uint64
	// OnRemove is told of each Expired or Evicted key just before it goes.
	// It must not call the store, nor keep key.
	OnRemove func(db int, key []byte, cause Cause)
}

// Stats is a snapshot of a store's gauges and counters.
type Stats struct {
	Keys            int   // in all databases, with those expired but not yet deleted
	UsedMemory      int64 // bytes of keys, values and indexes, which MaxMemory limits
	PeakMemory      int64 // the highest UsedMemory
	ResidentMemory  int64 // bytes held from the system: UsedMemory and the gaps in it
	LazyFreePending int   // values and flushed databases that Maintain has yet to free
	DefragRunning   bool

	Hits, Misses   int64 // of lookups with [Count]
	DeletedKeys    int64 // flushed keys included
	ExpiredKeys    int64
	EvictedKeys    int64
	LazyFreed      int64 // values and flushed databases freed in the background
	SamplerTimeCap int64 // sampler cycles that ran out of time
	DefragMoves    int64 // blocks moved by compaction
}
