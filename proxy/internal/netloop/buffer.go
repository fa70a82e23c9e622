package netloop

import "github.com/ttiproxy/ttiproxy/proxy/internal/budget"

// Large is the size of the largest buffer that is used twice. So input that is longer
// stays as it is after Received, and may be kept.
const Large = 1 << 20

const (
	readSize       = 64 << 10
	minBuffer      = 1 << 10
	maxPooledBytes = 8 << 20
)

// A buffer is a queue of bytes. It borrows its memory only while it holds any, so
// an idle connection has none.
type buffer struct {
	data  []byte
	start int
}

func (b *buffer) bytes() []byte { return b.data[b.start:] }
func (b *buffer) len() int      { return len(b.data) - b.start }
func (b *buffer) spare() int    { return cap(b.data) - len(b.data) }

func (b *buffer) append(pool *bufferPool, p []byte) {
	if len(p) > b.spare() {
		b.makeRoom(pool, len(p))
	}
	b.data = append(b.data, p...)
}

// makeRoom moves bytes only when at least as many were consumed, or grows by a share of
// them, so that each byte is copied a constant number of times.
func (b *buffer) makeRoom(pool *bufferPool, n int) {
	switch held := b.len(); {
	case b.start >= held && held+n <= cap(b.data) && cap(b.data) <= Large:
		b.data, b.start = append(b.data[:0], b.bytes()...), 0
	case held < Large:
		b.resize(pool, held+max(n, held))
	default:
		b.resize(pool, held+max(n, held/4))
	}
}

func (b *buffer) resize(pool *bufferPool, size int) {
	old := b.data
	b.data, b.start = append(pool.get(size), b.bytes()...), 0
	pool.put(old)
}

func (b *buffer) consume(pool *bufferPool, n int) {
	if b.start += n; b.start == len(b.data) {
		pool.put(b.data)
		*b = buffer{}
	} else if b.start > readSize && b.len() < b.start/2 { // the rest may have to wait, and must not hold all of it
		b.resize(pool, b.len())
	}
}

// A bufferPool charges the buffers that it has given out.
type bufferPool struct {
	budget *budget.Budget
	free   [2][][]byte // up to readSize, and larger
	bytes  int
}

func classOf(size int) int {
	if size > readSize {
		return 1
	}
	return 0
}

func (p *bufferPool) get(size int) (data []byte) {
	free := &p.free[classOf(size)]
	if last := len(*free) - 1; last >= 0 && size <= Large {
		data, (*free)[last] = (*free)[last], nil
		*free, p.bytes = (*free)[:last], p.bytes-cap(data)
	}
	if cap(data) < size {
		data = make([]byte, 0, max(minBuffer, size))
	}
	p.budget.Charge(cap(data))
	return data
}

func (p *bufferPool) put(data []byte) {
	size := cap(data)
	if p.budget.Charge(-size); size > 0 && size <= Large && p.bytes+size <= maxPooledBytes {
		free := &p.free[classOf(size)]
		*free, p.bytes = append(*free, data[:0]), p.bytes+size
	}
}
