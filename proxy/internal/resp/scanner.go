package resp

import (
	"bytes"
	"errors"
	"math"
)

// ErrBadReply means that the peer does not speak RESP.
var ErrBadReply = errors.New("the upstream's reply is not in the Redis protocol")

// A Scanner finds the end of each reply. The zero value is ready.
//
// It keeps a count of the values still to come rather than a stack, so nesting
// costs nothing and needs no limit.
type Scanner struct {
	checked int   // bytes of the current reply already passed
	missing int64 // values after those
	scanned int   // bytes of the current line known to hold no line end

	passed   int // values before those
	awaited  int // the bytes of the first missing one, or 0 if they are not known
	skipping int // bytes of a string that Piece has yet to pass
}

// Next returns the length of the first reply of in. That is 0 if the reply is
// incomplete, and the next call must then pass the same bytes with more after.
func (s *Scanner) Next(in []byte) (int, error) {
	if s.checked == 0 {
		s.missing, s.passed = 1, 0
	}
	return s.scan(in)
}

// Piece is Next for a reply that Next has found incomplete, and that is passed on as it comes.
// It returns how much of in belongs to it, and must be given what follows that until it is done.
func (s *Scanner) Piece(in []byte) (n int, done bool, err error) {
	n = min(s.skipping, len(in))
	if s.skipping -= n; s.skipping > 0 {
		return n, false, nil
	}
	size, err := s.scan(in[n:])
	if s.missing == 0 || err != nil {
		return n + size, err == nil, err
	}
	if n, s.checked = n+s.checked, 0; s.awaited > 0 {
		s.skipping, s.missing, n = s.awaited-(len(in)-n), s.missing-1, len(in)
	}
	return n, false, nil
}

func (s *Scanner) scan(in []byte) (int, error) {
	for s.awaited = 0; s.missing > 0; s.passed++ {
		rest := in[s.checked:]
		newline := bytes.IndexByte(rest[s.scanned:], '\n')
		if newline < 0 {
			s.scanned = len(rest)
			return 0, nil
		}
		size := s.scanned + newline + 1
		s.scanned = 0
		if size < 3 || rest[size-2] != '\r' {
			return 0, ErrBadReply
		}
		switch kind := rest[0]; kind {
		case '+', '-', ':', '_', ',', '#', '(':
		case '$', '=', '!', '*', '~', '>', '%', '|':
			n, ok := ParseInt(rest[1 : size-2])
			switch {
			case !ok || n < -1 || n > math.MaxInt64>>16, n == -1 && kind != '$' && kind != '*':
				return 0, ErrBadReply
			case n < 0:
			case kind == '%':
				s.missing += 2 * n
			case kind == '|': // attributes precede the value that they describe
				s.missing += 2*n + 1
			case kind == '>' && s.checked > 0: // Redis 7.0 lets a push fall among EXEC's elements
				s.missing += n + 1
			case kind == '*' || kind == '~' || kind == '>':
				s.missing += n
			case int64(len(rest)-size-2) < n:
				s.awaited = size + int(n) + 2
				return 0, nil
			default:
				size += int(n) + 2
			}
		default:
			return 0, ErrBadReply
		}
		s.checked += size
		s.missing--
	}
	size := s.checked
	s.checked = 0
	return size, nil
}
