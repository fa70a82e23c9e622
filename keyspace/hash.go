package keyspace

import "math/bits"

// hashBits is how much of a name's hash is kept: what a ref leaves of a word.
const hashBits = 64 - refBits

// hasher holds the secrets of a multiply-and-fold hash. Both sides of every
// multiplication are masked with one, so colliding names cannot be worked out
// beforehand. hash/maphash would do, but takes no seed that a test can fix.
type hasher [4]uint64

func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

func (k *hasher) sum(p []byte) uint32 {
	n, state := len(p), k[0]
	var a, b uint64
	switch {
	case n > 16:
		for rest := p; len(rest) > 16; rest = rest[16:] {
			state = fold(le.Uint64(rest)^k[1], le.Uint64(rest[8:])^state)
		}
		a, b = le.Uint64(p[n-16:]), le.Uint64(p[n-8:])
	case n >= 8:
		a, b = le.Uint64(p), le.Uint64(p[n-8:])
	case n >= 4:
		a, b = uint64(le.Uint32(p)), uint64(le.Uint32(p[n-4:]))
	case n > 0:
		a = uint64(p[0]) | uint64(p[n/2])<<8 | uint64(p[n-1])<<16
	}
	return uint32(fold(fold(a^k[1], b^state)^k[2], uint64(n)^k[3]) >> (64 - hashBits))
}
