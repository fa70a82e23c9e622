package netloop

import (
	"bytes"
	"hash/maphash"
)

const (
	// A write of longWrite or more is not gathered with others.
	longWrite = 32 << 10
	maxGather = 256 << 10
)

// An output is the bytes that a connection has yet to send: its segments, and then its tail.
type output struct {
	segments []segment
	size     int // of the segments
	tail     buffer
}

type segment struct {
	data  []byte
	block *block // nil if the writer answers for data
}

// A block is memory that is charged for as long as a segment lies in it.
type block struct {
	data   []byte
	hash   uint64 // 0 unless it is in the loop's table
	users  int
	pooled bool
}

// blocks let connections that are sent the same long reply share one copy of it.
type blocks struct {
	seed   maphash.Seed
	byHash map[uint64]*block
}

func (o *output) len() int { return o.size + o.tail.len() }

// next returns the bytes to send first. Those of a segment stay as they are until consumed.
func (o *output) next() []byte {
	if len(o.segments) > 0 {
		return o.segments[0].data
	}
	return o.tail.bytes()
}

func (o *output) gather(l *Loop, p []byte) {
	if o.tail.len()+len(p) > maxGather {
		o.seal()
	}
	o.tail.append(&l.buffers, p)
}

// seal makes a segment of the tail.
func (o *output) seal() {
	if data := o.tail.bytes(); len(data) > 0 {
		o.segments, o.size = append(o.segments, segment{data, &block{data: o.tail.data, users: 1, pooled: true}}), o.size+len(data)
		o.tail = buffer{}
	}
}

func (o *output) add(l *Loop, data []byte, b *block) {
	if b != nil {
		if b.users++; b.users == 1 {
			l.Budget.Charge(cap(b.data))
		}
	}
	o.seal()
	o.segments, o.size = append(o.segments, segment{data, b}), o.size+len(data)
}

// share adds a copy of p from the given offset on.
func (o *output) share(l *Loop, p []byte, from int) {
	hash := maphash.Bytes(l.blocks.seed, p) | 1
	b := l.blocks.byHash[hash]
	if b == nil || !bytes.Equal(b.data, p) {
		b = &block{data: bytes.Clone(p), hash: hash}
		l.blocks.byHash[hash] = b
	}
	o.add(l, b.data[from:], b)
}

func (o *output) consume(l *Loop, n int) {
	for n > 0 && len(o.segments) > 0 {
		first := &o.segments[0]
		taken := min(n, len(first.data))
		if first.data, o.size, n = first.data[taken:], o.size-taken, n-taken; len(first.data) > 0 {
			return
		}
		l.release(first.block)
		if *first, o.segments = (segment{}), o.segments[1:]; len(o.segments) == 0 {
			o.segments = nil
		}
	}
	if n > 0 {
		o.tail.consume(&l.buffers, n)
	}
}

func (l *Loop) release(b *block) {
	if b == nil {
		return
	}
	switch b.users--; {
	case b.users > 0:
	case b.pooled:
		l.buffers.put(b.data)
	default:
		if l.Budget.Charge(-cap(b.data)); l.blocks.byHash[b.hash] == b {
			delete(l.blocks.byHash, b.hash)
		}
	}
}
