package nearcache

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// This file ends a copy no later than any hash field in it. Redis invalidates an expired
// field only when it gets round to removing it, so the fields' TTLs have to be read.

// fieldTTLs says what a Source's server has of HPTTL.
type fieldTTLs uint8

const (
	unprobed fieldTTLs = iota
	probing
	lacking // so its fields cannot expire
	offered
)

// probeFrame is refused either for its name or for its length, whatever the user may run.
var probeFrame = resp.AppendCommand(nil, "HPTTL")

// A fieldsIn says where to find the hash fields that a read gives.
type fieldsIn uint8

const (
	noFields    fieldsIn = iota
	inArgument           // if the reply is not 0
	inArguments          // those whose element of the reply is not null
	inReply
)

func (r Read) fields() fieldsIn {
	switch r.Name {
	case "hget", "hexists":
		return inArgument
	case "hmget":
		return inArguments
	case "hgetall":
		return inReply
	}
	return noFields
}

// Admits reports whether a read over src could become a copy. One of a hash cannot for a
// while after HPTTL was denied.
func (src *Source) Admits(read Read, now time.Duration) bool {
	return now >= src.deniedUntil || read.fields() == noFields
}

// Probe returns a command to send over src ahead of f, or nil. Its reply must go to
// [Source.Probed], unless the caller calls [Source.ProbeFailed].
func (src *Source) Probe(f *Fetch) (frame []byte) {
	if f.fields == noFields || src.fieldTTLs != unprobed {
		return nil
	}
	src.fieldTTLs = probing
	return probeFrame
}

// Probed takes the server's reply to the probe.
func (src *Source) Probed(reply resp.Reply) {
	if src.fieldTTLs = offered; reply.IsUnknownCommand() {
		src.fieldTTLs = lacking
	}
}

// ProbeFailed is for a probe that the server has not answered.
func (src *Source) ProbeFailed() { src.fieldTTLs = unprobed }

// heldFields returns the names of the fields that f's reply has, in wire form.
func (f *Fetch) heldFields() (n int, names []byte) {
	reply, arguments := resp.Reply(f.value[copyHeader:]), f.name[f.argumentsAt:len(f.name)-f.keyLen]
	if f.fields == inArgument {
		if exists, isInt := reply.Int(); isInt && exists == 0 {
			return 0, nil
		}
		return 1, arguments
	}
	for _, run, _ := reply.Elements(); len(run) > 0; {
		var name, value resp.Reply
		if f.fields == inReply {
			name, run = resp.Cut(run)
		} else {
			name, arguments = resp.Cut(arguments)
		}
		if value, run = resp.Cut(run); !value.IsNull() {
			n, names = n+1, redcon.AppendBulk(names, name.Text())
		}
	}
	return n, names
}

// A Pending is a copy that waits for the TTLs of its fields. Meanwhile a ticket has its
// place in the cache, so whatever would have dropped the copy drops that.
type Pending struct {
	// Frame is the command to send over the Source. Its reply, or the error that stands
	// for it, must go to [Cache.Settle].
	Frame []byte

	source            *Source
	key, field, value []byte
	ticket            [copyHeader]byte // a copy is longer
	fields            int
}

// reserve returns nil if another Pending holds the place, or a copy of the same reply,
// whose deadline already stands for its fields, or if there is no room.
func (c *Cache) reserve(f *Fetch, fields int, names []byte, deadline int64) *Pending {
	copies, _ := c.db.Peek(f.Key())
	held, _ := copies.Field(f.field())
	if len(held) == copyHeader || len(names)+f.keyLen > maxFieldNames {
		return nil
	}
	if len(held) > copyHeader && bytes.Equal(held[copyHeader:], f.value[copyHeader:]) {
		c.store(f.Key(), f.field(), f.value, min(deadline, copies.Deadline()))
		return nil
	}
	p := &Pending{source: f.source, key: bytes.Clone(f.Key()), field: bytes.Clone(f.field()), value: bytes.Clone(f.value), fields: fields}
	c.lastTicket++
	binary.LittleEndian.PutUint64(p.ticket[:], c.lastTicket)
	if !c.store(p.key, p.field, p.ticket[:], deadline) {
		return nil
	}
	frame := redcon.AppendBulk(redcon.AppendBulkString(redcon.AppendArray(nil, 4+fields), "HPTTL"), p.key)
	p.Frame = append(resp.AppendBulkInt(redcon.AppendBulkString(frame, "FIELDS"), int64(fields)), names...)
	return p
}

// Settle makes a copy of p if it can. Redis measured the TTLs no earlier than asked.
// denied says that the user may not run HPTTL.
func (c *Cache) Settle(p *Pending, reply resp.Reply, asked int64, now time.Duration) (denied bool) {
	if denied = reply.HasCode("NOPERM"); denied {
		p.source.deniedUntil = now + maxCopyAge
	}
	copies, _ := c.db.Peek(p.key)
	if held, _ := copies.Field(p.field); !bytes.Equal(held, p.ticket[:]) {
		return denied
	}
	if ttl, ok := shortestTTL(reply, p.fields); !ok || !c.store(p.key, p.field, p.value, endOf(ttl, asked)) {
		c.db.Delete(p.key)
	}
	return denied
}

// shortestTTL reads HPTTL's reply. ttl is [resp.NoTTL] if no field has one, and ok false if one is gone.
func shortestTTL(reply resp.Reply, fields int) (ttl int64, ok bool) {
	n, run, _ := reply.Elements()
	ttl = resp.NoTTL
	for range n {
		reply, run = resp.Cut(run)
		switch left, isInt := reply.Int(); {
		case !isInt || left < resp.NoTTL:
			return 0, false
		case left >= 0 && (ttl < 0 || left < ttl):
			ttl = left
		}
	}
	return ttl, n == fields
}
