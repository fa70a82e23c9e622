package resp

// Preview appends to dst, up to its capacity, the second word of each whole command at the start
// of in. That is nearly always a key. It also returns how many bytes those commands take. It is
// only a hint, so it checks no more than it must to stay within in.
func Preview(dst [][]byte, in []byte) (words [][]byte, size int) {
	for len(dst) < cap(dst) {
		count, at := lengthAt(in, size, '*')
		var second []byte
		for i := 0; i < count && at > 0; i++ {
			length, start := lengthAt(in, at, '$')
			if at = start + length + len("\r\n"); start == 0 || at > len(in) {
				return dst, size
			}
			if i == 1 {
				second = in[start : start+length]
			}
		}
		if at == 0 {
			break
		}
		dst, size = append(dst, second), at
	}
	return dst, size
}

// lengthAt reads a line such as "$5\r\n". end is 0 if there is none.
func lengthAt(in []byte, at int, kind byte) (n, end int) {
	const maxDigits = 7
	if at >= len(in) || in[at] != kind {
		return 0, 0
	}
	for end = at + 1; end < len(in) && end <= at+maxDigits && in[end]-'0' < 10; end++ {
		n = 10*n + int(in[end]-'0')
	}
	if end+1 >= len(in) || in[end] != '\r' {
		return 0, 0
	}
	return n, end + 2
}
