package standalone

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// Bit 0 of a string is the highest bit of its first byte. Past its end all are zero.
func bitAt(value []byte, offset int64) byte {
	if offset>>3 >= int64(len(value)) {
		return 0
	}
	return value[offset>>3] >> (7 - offset&7) & 1
}

// parseBitOffset reads an offset. Given a width, "#n" is the nth field of that width.
func (s *session) parseBitOffset(word []byte, width int64) (int64, error) {
	scale := int64(1)
	if width > 0 && len(word) > 0 && word[0] == '#' {
		word, scale = word[1:], width
	}
	offset, ok := resp.ParseInt(word)
	if !ok || offset < 0 || offset > 8*keyspace.MaxLen || !s.fits(offset*scale>>3, 1) {
		return 0, failure("ERR bit offset is not an integer or out of range")
	}
	return offset * scale, nil
}

func getBit(s *session, args [][]byte) error {
	offset, err := s.parseBitOffset(args[2], 0)
	if err != nil {
		return err
	}
	e, err := s.read(args[1], stringType)
	if err != nil {
		return err
	}
	return s.integer(int64(bitAt(e.Value(), offset)))
}

func setBit(s *session, args [][]byte) error {
	offset, err := s.parseBitOffset(args[2], 0)
	if err != nil {
		return err
	}
	bit, ok := resp.ParseInt(args[3])
	if !ok || bit&^1 != 0 {
		return failure("ERR bit is not an integer or out of range")
	}
	e, err := s.peek(args[1], stringType)
	if err != nil {
		return err
	}
	old := int64(bitAt(e.Value(), offset))
	if old == bit && offset>>3 < int64(e.Len()) {
		e.Touch()
		return s.integer(old)
	}
	if err := s.writeBits(args[1], e.Value(), offset, 1, uint64(bit)); err != nil {
		return err
	}
	s.changed(stringEvents, "setbit", args[1])
	return s.integer(old)
}

// writeBits stores the low width bits of n at offset in key, which holds value.
func (s *session) writeBits(key, value []byte, offset, width int64, n uint64) error {
	first, last := offset>>3, (offset+width-1)>>3
	patch := make([]byte, last-first+1, 9)
	copy(patch, value[min(first, int64(len(value))):])
	for i := range width {
		at := offset&7 + i
		shift := 7 - at&7
		patch[at>>3] = patch[at>>3]&^(1<<shift) | byte(n>>(width-1-i)&1)<<shift
	}
	_, err := s.db.SetRange(key, int(first), patch)
	return err
}

// bitSpan turns a range in bytes, or in the unit named by the one word of unit,
// into the offsets of its first and last bit.
func bitSpan(start, end int64, unit [][]byte, size int) (first, last int64, err error) {
	switch {
	case len(unit) == 0 || resp.Is(unit[0], "byte"):
		first, last = clip(start, end, int64(size))
		return min(first, int64(size)) * 8, last*8 + 7, nil
	case resp.Is(unit[0], "bit"):
		first, last = clip(start, end, int64(size)*8)
		return first, last, nil
	}
	return 0, 0, errSyntax
}

func bitCount(s *session, args [][]byte) error {
	e, err := s.read(args[1], stringType)
	if err != nil {
		return err
	}
	first, last := int64(0), int64(e.Len())*8-1
	switch {
	case !exists(e) || len(args) == 2:
	case len(args) == 3 || len(args) > 5:
		return errSyntax
	default:
		start, end, err := parseRange(args[2:])
		if err != nil {
			return err
		}
		if backwards(start, end) {
			return s.count(0)
		}
		if first, last, err = bitSpan(start, end, args[4:], e.Len()); err != nil {
			return err
		}
	}
	return s.count(countOnes(e.Value(), first, last))
}

func countOnes(value []byte, first, last int64) (n int) {
	for at := first; at <= last; {
		if at&7 == 0 && last-at >= 63 {
			n += bits.OnesCount64(binary.LittleEndian.Uint64(value[at>>3:]))
			at += 64
		} else {
			n += int(bitAt(value, at))
			at++
		}
	}
	return n
}

func bitPos(s *session, args [][]byte) error {
	bit, err := parseInt(args[2])
	if err != nil {
		return err
	}
	if bit&^1 != 0 {
		return failure("ERR The bit argument must be 1 or 0.")
	}
	e, err := s.read(args[1], stringType)
	if err != nil {
		return err
	}
	if !exists(e) {
		return s.integer(-bit)
	}
	first, last, err := parseSearchSpan(args[3:], e.Len())
	if err != nil {
		return err
	}
	at := findBit(e.Value(), byte(bit), first, last)
	if at < 0 && bit == 0 && len(args) < 5 && first <= last { // with no end given, the zeros past the string count
		at = last + 1
	}
	return s.integer(at)
}

// parseSearchSpan reads BITPOS's [start [end [BYTE|BIT]]], finding faults in Redis's order.
func parseSearchSpan(words [][]byte, size int) (first, last int64, err error) {
	if len(words) > 3 {
		return 0, 0, errSyntax
	}
	start, end, unit := int64(0), int64(-1), words[min(2, len(words)):]
	if len(words) > 0 {
		if start, err = parseInt(words[0]); err != nil {
			return 0, 0, err
		}
	}
	if len(words) > 1 {
		end, err = parseInt(words[1])
	}
	first, last, unitErr := bitSpan(start, end, unit, size)
	if unitErr != nil {
		err = unitErr
	}
	return first, last, err
}

// findBit returns the offset of the first such bit from first to last, or -1.
func findBit(value []byte, bit byte, first, last int64) int64 {
	without := uint64(bit) - 1 // 64 of the other bit
	for at := first; at <= last; at++ {
		if at&7 == 0 && last-at >= 63 && binary.LittleEndian.Uint64(value[at>>3:]) == without {
			at += 63
		} else if bitAt(value, at) == bit {
			return at
		}
	}
	return -1
}

func bitOp(s *session, args [][]byte) error {
	var merge func(a, b byte) byte
	switch op := args[1]; {
	case resp.Is(op, "and"):
		merge = func(a, b byte) byte { return a & b }
	case resp.Is(op, "or"):
		merge = func(a, b byte) byte { return a | b }
	case resp.Is(op, "xor"):
		merge = func(a, b byte) byte { return a ^ b }
	case !resp.Is(op, "not"):
		return errSyntax
	case len(args) > 4:
		return failure("ERR BITOP NOT must be called with a single source key.")
	}
	var result []byte
	for i, key := range args[3:] {
		e, err := s.read(key, stringType)
		if err != nil {
			return err
		}
		if i == 0 {
			result = bytes.Clone(e.Value())
		} else {
			result = mergeBytes(result, e.Value(), merge)
		}
	}
	if merge == nil {
		result = mergeBytes(result, nil, func(a, _ byte) byte { return ^a })
	}
	if len(result) == 0 {
		s.deleteKey(args[2])
		return s.count(0)
	}
	if err := s.db.Set(args[2], result, keyspace.NoDeadline); err != nil {
		return err
	}
	s.changed(stringEvents, "set", args[2])
	return s.count(len(result))
}

// mergeBytes merges b into a. The shorter counts as padded with zeros.
func mergeBytes(a, b []byte, merge func(a, b byte) byte) []byte {
	a = append(a, make([]byte, max(len(b)-len(a), 0))...)
	for i := range a {
		var other byte
		if i < len(b) {
			other = b[i]
		}
		a[i] = merge(a[i], other)
	}
	return a
}
