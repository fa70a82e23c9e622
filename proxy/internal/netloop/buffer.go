package netloop

const (
	readSize       = 64 << 10
	minBuffer      = 1 << 10
	maxPooledBytes = 16 << 20
	maxPooledSize  = 4 << 20
)

// A buffer is a queue of bytes. It borrows its memory only while it holds any, so
// an idle connection has none.
type buffer struct {
	data  []byte
	start int
}

func (b *buffer) bytes() []byte { return b.data[b.start:] }
func (b *buffer) len() int      { return len(b.data) - b.start }

func (b *buffer) append(pool *bufferPool, p []byte) {
	if len(p) > cap(b.data)-len(b.data) {
		b.makeRoom(pool, len(p))
	}
	b.data = append(b.data, p...)
}

// makeRoom moves bytes only when at least as many were consumed, or doubles, so
// that each byte is copied a constant number of times.
func (b *buffer) makeRoom(pool *bufferPool, n int) {
	if b.data == nil {
		b.data = pool.get()
	}
	held := b.bytes()
	if b.start >= len(held) && len(held)+n <= cap(b.data) {
		b.data = append(b.data[:0], held...)
	} else {
		b.data = append(make([]byte, 0, max(minBuffer, len(held)+n, 2*len(held))), held...)
	}
	b.start = 0
}

func (b *buffer) consume(pool *bufferPool, n int) {
	if b.start += n; b.start == len(b.data) {
		pool.put(b.data)
		*b = buffer{}
	}
}

type bufferPool struct {
	free  [][]byte
	bytes int
}

func (p *bufferPool) get() []byte {
	if len(p.free) == 0 {
		return nil
	}
	last := len(p.free) - 1
	data := p.free[last]
	p.free[last] = nil
	p.free, p.bytes = p.free[:last], p.bytes-cap(data)
	return data
}

func (p *bufferPool) put(data []byte) {
	if size := cap(data); size > 0 && size <= maxPooledSize && p.bytes+size <= maxPooledBytes {
		p.free, p.bytes = append(p.free, data[:0]), p.bytes+size
	}
}
