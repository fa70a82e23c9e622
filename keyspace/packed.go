package keyspace

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// packed is a small hash or set, kept in its key's record: a count byte, then
// each name and value behind its length. It is searched linearly, which the
// limits keep quick.
type packed []byte

const (
	packedHeader    = 1
	maxPackedFields = 128
	maxPackedBytes  = 16 << 10
)

func packedSize(name, value []byte) int {
	varint := func(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }
	return varint(len(name)) + len(name) + varint(len(value)) + len(value)
}

func (p packed) count() int { return int(p[0]) }

func (p packed) bytesAt(offset int) (b []byte, next int) {
	n, width := uint64(p[offset]), 1
	if n >= 0x80 {
		n, width = binary.Uvarint(p[offset:])
	}
	next = offset + width + int(n)
	return p[offset+width : next : next], next
}

func (p packed) at(offset int) (name, value []byte, next int) {
	name, next = p.bytesAt(offset)
	value, next = p.bytesAt(next)
	return name, value, next
}

// find returns a field's value and extent. A missing field has no size and
// lies at the end.
func (p packed) find(name []byte) (value []byte, offset, size int) {
	for offset = packedHeader; offset < len(p); {
		n, value, next := p.at(offset)
		if bytes.Equal(n, name) {
			return value, offset, next - offset
		}
		offset = next
	}
	return nil, offset, 0
}

func (p packed) put(offset int, name, value []byte) {
	offset += binary.PutUvarint(p[offset:], uint64(len(name)))
	offset += copy(p[offset:], name)
	offset += binary.PutUvarint(p[offset:], uint64(len(value)))
	copy(p[offset:], value)
}

func (p packed) all(yield func(name, value []byte) bool) {
	for offset := packedHeader; offset < len(p); {
		name, value, next := p.at(offset)
		if !yield(name, value) {
			return
		}
		offset = next
	}
}
