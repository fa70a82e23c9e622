package relay

import (
	"encoding/binary"
	"hash/maphash"

	"github.com/ttiproxy/ttiproxy/keyspace"
)

// pendingLife is how long an entry waits for its renewal's reply, in ms. Losing
// it sooner costs only another renewal.
const pendingLife = 2000

// The dictionary remembers until when each key needs no renewal.
//
// An entry is pending from the moment that a renewal is sent, and is confirmed by
// the reply only if it is still that same entry. Otherwise this could happen:
//
//	client A: GET k, with a renewal     Redis renews k
//	client B: EXPIRE k 5                we forget k; Redis shortens it
//	the renewal's reply arrives         we would remember k as renewed
type dictionary struct {
	db        *keyspace.DB
	lastToken uint32
	scratch   []byte
	value     [entrySize]byte
}

type entry struct {
	until int64
	token uint32 // 0 once confirmed
	lane  uint32 // on which the pending renewal travels
	doubt uint32 // ms by which the renewal may have run later than until assumes
}

const entrySize = 20

type freshness uint8

const (
	due     freshness = iota
	pending           // a renewal is ahead on the same link
	fresh
)

var laneSeed = maphash.MakeSeed()

// fingerprint is 0 for a lane whose requests may take different links.
func (l lane) fingerprint() uint32 {
	if l.kind == private {
		return 0
	}
	return uint32(maphash.Comparable(laneSeed, l)) | 1
}

func (d *dictionary) name(db int, key []byte) []byte {
	d.scratch = append(binary.AppendUvarint(reuse(d.scratch), uint64(db)), key...)
	return d.scratch
}

func (d *dictionary) get(name []byte) (entry, bool) {
	found, ok := d.db.Find(name, keyspace.Touch)
	if !ok {
		return entry{}, false
	}
	v := found.Value()
	le := binary.LittleEndian
	return entry{int64(le.Uint64(v)), le.Uint32(v[8:]), le.Uint32(v[12:]), le.Uint32(v[16:])}, true
}

func (d *dictionary) put(name []byte, e entry, deadline int64) {
	v := d.value[:]
	binary.LittleEndian.PutUint64(v, uint64(e.until))
	binary.LittleEndian.PutUint32(v[8:], e.token)
	binary.LittleEndian.PutUint32(v[12:], e.lane)
	binary.LittleEndian.PutUint32(v[16:], e.doubt)
	if d.db.Set(name, v, deadline) != nil { // out of memory: no entry is always safe
		d.db.Delete(name)
	}
}

// check says whether a read on lane l at time now needs a renewal.
func (d *dictionary) check(db int, key []byte, l lane, now int64) freshness {
	switch e, ok := d.get(d.name(db, key)); {
	case !ok || now >= e.until:
		return due
	case e.token == 0:
		return fresh
	case e.lane != 0 && e.lane == l.fingerprint():
		return pending
	}
	return due
}

// renewedUntil returns the end of a confirmed renewal's slack, or 0.
func (d *dictionary) renewedUntil(db int, key []byte) int64 {
	if e, _ := d.get(d.name(db, key)); e.token == 0 {
		return e.until
	}
	return 0
}

// begin notes a renewal that is being sent, and returns its token.
func (d *dictionary) begin(db int, key []byte, l lane, now, trust int64) uint32 {
	d.lastToken = max(d.lastToken+1, 1)
	e := entry{until: now + max(trust, 0), token: d.lastToken, lane: l.fingerprint()}
	d.put(d.name(db, key), e, now+pendingLife)
	return e.token
}

func (d *dictionary) confirm(db int, key []byte, token uint32, until, doubt int64) {
	name := d.name(db, key)
	if e, ok := d.get(name); ok && e.token == token {
		d.put(name, entry{until: until, doubt: uint32(doubt)}, until)
	}
}

// extend notes that a renewal, whoever sent it, holds until the given time. It returns
// by how much that is surely later than the renewal that was known, if one was.
func (d *dictionary) extend(db int, key []byte, until, doubt int64) (later int64) {
	name := d.name(db, key)
	e, known := d.get(name)
	if !known || e.token == 0 && e.until < until {
		d.put(name, entry{until: until, doubt: uint32(doubt)}, until)
	}
	if !known || e.token != 0 {
		return 0
	}
	return until - e.until - int64(e.doubt)
}

func (d *dictionary) forget(db int, key []byte) { d.db.Delete(d.name(db, key)) }
func (d *dictionary) clear()                    { d.db.Flush() }
