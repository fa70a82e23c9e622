// Package renewal remembers until when each key needs no renewal. It only saves work:
// it never answers for a key, so forgetting is always safe.
package renewal

import (
	"encoding/binary"
	"hash/maphash"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	// pendingLife is how long an entry waits for its renewal's reply, in ms. Losing
	// it sooner costs only another renewal.
	pendingLife = 2000
	maxScratch  = 128 << 10
)

// A Table is the list of recently renewed keys. All its times are Unix milliseconds.
//
// An entry is pending from the moment that a renewal is sent, and is confirmed by
// the reply only if it is still that same entry. Otherwise this could happen:
//
//	client A: GET k, with a renewal     Redis renews k
//	client B: EXPIRE k 5                we forget k; Redis shortens it
//	the renewal's reply arrives         we would remember k as renewed
//
// Commands with equal Routes reach Redis in the order in which they are sent. The
// zero Route promises no order.
type Table[Route comparable] struct {
	db        *keyspace.DB
	seed      maphash.Seed
	lastToken Token

	scratch []byte
	value   [limitedEntrySize]byte
}

// A Token names one renewal that was sent. It is never 0.
type Token uint32

type entry struct {
	until int64
	token Token  // 0 once confirmed
	route uint32 // the fingerprint of the pending renewal's, or 0
	birth lifetime.Birth
}

// Only the entries of keys with a max-life have a birth.
const entrySize, limitedEntrySize = 16, 25

// Freshness says whether a read needs a renewal.
type Freshness uint8

const (
	// Due reads do.
	Due Freshness = iota
	// Pending reads have one ahead of them on their route.
	Pending
	// Fresh reads are within the slack of one that Redis has confirmed.
	Fresh
)

// NewTable keeps its entries in db, which bounds and expires them.
func NewTable[Route comparable](db *keyspace.DB) *Table[Route] {
	return &Table[Route]{db: db, seed: maphash.MakeSeed()}
}

func (t *Table[Route]) fingerprint(route Route) uint32 {
	var none Route
	if route == none {
		return 0
	}
	return uint32(maphash.Comparable(t.seed, route)) | 1
}

func (t *Table[Route]) name(db int, key []byte) []byte {
	if cap(t.scratch) > maxScratch {
		t.scratch = nil
	}
	t.scratch = append(binary.AppendUvarint(t.scratch[:0], uint64(db)), key...)
	return t.scratch
}

func (t *Table[Route]) get(name []byte) (entry, bool) {
	found, ok := t.db.Find(name, keyspace.Touch)
	if !ok {
		return entry{}, false
	}
	v, le := found.Value(), binary.LittleEndian
	e := entry{until: int64(le.Uint64(v)), token: Token(le.Uint32(v[8:])), route: le.Uint32(v[12:])}
	if len(v) == limitedEntrySize {
		e.birth = lifetime.Birth{At: int64(le.Uint64(v[16:])), Ending: v[24] == 1}
	}
	return e, true
}

func (t *Table[Route]) put(name []byte, e entry, deadline int64) {
	v, le := t.value[:entrySize], binary.LittleEndian
	le.PutUint64(v, uint64(e.until))
	le.PutUint32(v[8:], uint32(e.token))
	le.PutUint32(v[12:], e.route)
	if e.birth.At != 0 {
		if v = append(le.AppendUint64(v, uint64(e.birth.At)), 0); e.birth.Ending {
			v[24] = 1
		}
	}
	if t.db.Set(name, v, deadline) != nil { // out of memory
		t.db.Delete(name)
	}
}

// Check says whether a read that takes route at time now needs a renewal. If it is Fresh,
// it also returns the birth of a key that has a max-life.
func (t *Table[Route]) Check(db int, key []byte, route Route, now int64) (Freshness, lifetime.Birth) {
	switch e, ok := t.get(t.name(db, key)); {
	case !ok || now >= e.until:
	case e.token == 0:
		return Fresh, e.birth
	case e.route != 0 && e.route == t.fingerprint(route):
		return Pending, lifetime.Birth{}
	}
	return Due, lifetime.Birth{}
}

// Preload makes the next Check of each key quicker.
func (t *Table[Route]) Preload(db int, keys [][]byte) {
	var preload keyspace.Preload
	for _, key := range keys {
		preload.Add(t.db, t.name(db, key))
	}
	preload.Fetch(t.db)
}

// FreshUntil returns the end of a confirmed renewal's slack, or 0.
func (t *Table[Route]) FreshUntil(db int, key []byte) int64 {
	if e, _ := t.get(t.name(db, key)); e.token == 0 {
		return e.until
	}
	return 0
}

// Begin notes a renewal that is being sent, on which later reads along its route may
// rely for freshFor milliseconds.
func (t *Table[Route]) Begin(db int, key []byte, route Route, now, freshFor int64) Token {
	t.lastToken = max(t.lastToken+1, 1)
	e := entry{until: now + max(freshFor, 0), token: t.lastToken, route: t.fingerprint(route)}
	t.put(t.name(db, key), e, now+pendingLife)
	return e.token
}

// Confirm notes that Redis has run a renewal.
func (t *Table[Route]) Confirm(db int, key []byte, token Token, until int64, birth lifetime.Birth) {
	name := t.name(db, key)
	if e, ok := t.get(name); ok && e.token == token {
		t.put(name, entry{until: until, birth: birth}, until)
	}
}

// Learn takes the TTL of a key under a fixed rule without records, which Redis measured no
// earlier than asked. It shows for how long the last renewal holds, whoever sent it.
func (t *Table[Route]) Learn(db int, key []byte, rule *ttipolicy.Rule, ttl, asked int64) {
	idle, name := rule.Idle.Milliseconds(), t.name(db, key)
	spare, slack := ttl-idle, rule.SlackFor(idle)
	until := asked + min(spare, slack)
	if e, _ := t.get(name); spare < 0 || spare > slack+rule.Jitter.Milliseconds() {
		t.db.Delete(name)
	} else if e.token == 0 && e.until < until {
		t.put(name, entry{until: until}, until)
	}
}

// Forget makes the key's next read due.
func (t *Table[Route]) Forget(db int, key []byte) { t.db.Delete(t.name(db, key)) }

// Clear forgets every key.
func (t *Table[Route]) Clear() { t.db.Flush() }

// Len returns the number of keys remembered.
func (t *Table[Route]) Len() int { return t.db.Len() }
