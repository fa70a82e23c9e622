package resp

import "math"

// ParseInt reads an integer as strictly as Redis does: no spaces, plus sign or
// leading zeros.
func ParseInt(text []byte) (n int64, ok bool) {
	if len(text) == 1 {
		return int64(text[0] - '0'), text[0]-'0' <= 9
	}
	negative := len(text) > 0 && text[0] == '-'
	if negative {
		text = text[1:]
	}
	if len(text) == 0 || len(text) > 19 || text[0] == '0' {
		return 0, false
	}
	var magnitude uint64
	for _, c := range text {
		if c-'0' > 9 {
			return 0, false
		}
		magnitude = magnitude*10 + uint64(c-'0')
	}
	if negative {
		return -int64(magnitude), magnitude <= -math.MinInt64
	}
	return int64(magnitude), magnitude <= math.MaxInt64
}

// Is reports whether arg is the lower-case word, in any ASCII case.
func Is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, c := range arg {
		if Lower(c) != word[i] {
			return false
		}
	}
	return true
}

// Lower folds an ASCII letter to lower case.
func Lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}
