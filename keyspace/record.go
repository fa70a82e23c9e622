package keyspace

// tag is the low bits of every block's first byte, and says what it holds.
type tag uint8

const tagBits = 4

const (
	tagFree  tag = iota
	tagPart      // slots of a table
	tagChunk     // slots of a wheel
	tagField     // a field or member of a large hash or set

	// The rest are keys. Each is even, and one more if the key has a stamp.
	tagString     tag = 4
	tagPackedHash tag = 6
	tagPackedSet  tag = 8
	tagLargeHash  tag = 10 // the value is the number of a table
	tagLargeSet   tag = 12
	tagStamped    tag = 1
)

func tagOf(block []byte) tag { return tag(block[0] & (1<<tagBits - 1)) }

// record is a block that holds a key or a field. The slice runs on past its end.
//
//	key:   lengths(8) usage(8) deadline(8) timer(4)  value name [stamp(16)]
//	field: lengths(8) table(4)                       value name
//
// lengths packs the tag with the lengths of the name and the value. The value
// comes first so that renaming or stamping a key does not have to shift it.
type record []byte

const (
	keyHeader   = 28
	fieldHeader = 12
	stampSize   = 16
	lengthBits  = 30
)

func (r record) setLengths(t tag, name, value int) {
	le.PutUint64(r, uint64(t)|uint64(name)<<tagBits|uint64(value)<<(tagBits+lengthBits))
}

func (r record) nameLen() int { return int(le.Uint64(r) >> tagBits & (1<<lengthBits - 1)) }

func (r record) valueLen() int { return int(le.Uint64(r) >> (tagBits + lengthBits)) }

func (r record) header() int {
	if tagOf(r) == tagField {
		return fieldHeader
	}
	return keyHeader
}

func (r record) value() []byte {
	from := r.header()
	to := from + r.valueLen()
	return r[from:to:to]
}

func (r record) name() []byte {
	from := r.header() + r.valueLen()
	to := from + r.nameLen()
	return r[from:to:to]
}

// owner is the number of a field's table.
func (r record) owner() uint32 { return le.Uint32(r[8:]) }

func (r record) setOwner(id uint32) { le.PutUint32(r[8:], id) }

// The remaining methods are for keys only.

func (r record) kind() tag { return tagOf(r) &^ tagStamped }

func (r record) setKind(kind tag) {
	r.setLengths(kind|tagOf(r)&tagStamped, r.nameLen(), r.valueLen())
}

func (r record) valueType() Type {
	switch r.kind() {
	case tagString:
		return String
	case tagPackedHash, tagLargeHash:
		return Hash
	case tagPackedSet, tagLargeSet:
		return Set
	default:
		return None
	}
}

func (r record) packed() bool { return r.kind() == tagPackedHash || r.kind() == tagPackedSet }

func (r record) large() bool { return r.kind() >= tagLargeHash }

func (r record) usage() usage { return usage(le.Uint64(r[8:])) }

func (r record) setUsage(u usage) { le.PutUint64(r[8:], uint64(u)) }

func (r record) deadline() int64 { return int64(le.Uint64(r[16:])) }

func (r record) setDeadline(at int64) { le.PutUint64(r[16:], uint64(at)) }

func (r record) expired(now int64) bool {
	at := r.deadline()
	return at != NoDeadline && at < now
}

// timer is the key's place in the wheel, if it has a deadline.
func (r record) timer() uint32 { return le.Uint32(r[24:]) }

func (r record) setTimer(place uint32) { le.PutUint32(r[24:], place) }

func (r record) stampOffset() int { return keyHeader + r.valueLen() + r.nameLen() }

func (r record) stampLen() int { return int(tagOf(r)&tagStamped) * stampSize }

func (r record) stamp() Stamp {
	if r.stampLen() == 0 {
		return Stamp{}
	}
	b := r[r.stampOffset():]
	return Stamp{Born: int64(le.Uint64(b)), Window: int64(le.Uint64(b[8:]))}
}

func (r record) size() int { return r.stampOffset() + r.stampLen() }
