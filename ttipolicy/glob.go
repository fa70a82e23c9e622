package ttipolicy

import "strings"

// Match reports whether name matches the Redis glob pattern, in which * stands
// for any run of bytes, ? for one byte, [a-c] and [^a-c] for one byte of a class,
// and \ makes the next byte literal.
//
// It takes time proportional to len(pattern) * len(name) at worst: a later *
// can absorb whatever an earlier one could, so only the last is ever retried.
func Match(pattern, name []byte) bool {
	p, n := 0, 0
	retryP, retryN := -1, 0
	for n < len(name) {
		if p < len(pattern) {
			if pattern[p] == '*' {
				p++
				if p == len(pattern) {
					return true
				}
				retryP, retryN = p, n
				continue
			}
			if width, ok := matchByte(pattern[p:], name[n]); ok {
				p += width
				n++
				continue
			}
		}
		if retryP < 0 {
			return false
		}
		retryN++
		p, n = retryP, retryN
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchByte tests c against the first element of pattern, which is not a *,
// and returns that element's length.
func matchByte(pattern []byte, c byte) (width int, ok bool) {
	switch {
	case pattern[0] == '?':
		return 1, true
	case pattern[0] == '[':
		return matchClass(pattern, c)
	case pattern[0] == '\\' && len(pattern) > 1:
		return 2, pattern[1] == c
	}
	return 1, pattern[0] == c
}

// matchClass follows Redis in ending an unclosed class with the pattern and in
// accepting a range in either order.
func matchClass(pattern []byte, c byte) (width int, ok bool) {
	i := 1
	negated := i < len(pattern) && pattern[i] == '^'
	if negated {
		i++
	}
	for ; i < len(pattern); i++ {
		switch {
		case pattern[i] == '\\' && i+1 < len(pattern):
			i++
			ok = ok || pattern[i] == c
		case pattern[i] == ']':
			return i + 1, ok != negated
		case i+2 < len(pattern) && pattern[i+1] == '-':
			ok = ok || min(pattern[i], pattern[i+2]) <= c && c <= max(pattern[i], pattern[i+2])
			i += 2
		default:
			ok = ok || pattern[i] == c
		}
	}
	return i, ok != negated
}

// splitLiteral returns the bytes that every match of pattern starts with, and
// the pattern for what follows them.
func splitLiteral(pattern []byte) (literal, rest []byte) {
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '*' || c == '?' || c == '[':
			return literal, pattern[i:]
		case c == '\\' && i+1 < len(pattern):
			i++
		}
		literal = append(literal, pattern[i])
	}
	return literal, nil
}

// covers reports whether every name that matches narrow also matches wide. It
// may miss a case but never reports one wrongly.
func covers(wide, narrow []byte) bool {
	// reached[j] says that the elements of wide so far can stand for the first
	// j elements of narrow.
	elements := splitElements(narrow)
	reached := make([]bool, len(elements)+1)
	reached[0] = true
	for _, w := range splitElements(wide) {
		if w == "*" {
			for j := range elements {
				reached[j+1] = reached[j+1] || reached[j]
			}
			continue
		}
		for j := len(elements) - 1; j >= 0; j-- {
			reached[j+1] = reached[j] && elementCovers(w, elements[j])
		}
		reached[0] = false
	}
	return reached[len(elements)]
}

// startsAlike is false for most patterns that share no name, and quick to find that out.
func startsAlike(a, b string) bool {
	for i := 0; i < min(len(a), len(b)) && !strings.ContainsAny(a[i:i+1]+b[i:i+1], `*?[\`); i++ {
		if a[i] != b[i] {
			return false
		}
	}
	return true
}

// overlap reports whether some name matches both patterns.
func overlap(a, b []byte) bool {
	// reached[j] says that one name can take up the elements of a so far and the first j of b.
	left, right := splitElements(a), splitElements(b)
	reached := make([]bool, len(right)+1)
	reached[0] = true
	for i := 0; ; i++ {
		starred := i < len(left) && left[i] == "*"
		for j, element := range right {
			reached[j+1] = reached[j+1] || reached[j] && (starred || element == "*")
		}
		if i == len(left) {
			return reached[len(right)]
		}
		for j := len(right); j >= 0 && !starred; j-- {
			absorbed := reached[j] && j < len(right) && right[j] == "*"
			reached[j] = absorbed || j > 0 && reached[j-1] && right[j-1] != "*" && shareByte(left[i], right[j-1])
		}
	}
}

func shareByte(a, b string) bool {
	for c := range 256 {
		if _, ok := matchByte([]byte(a), byte(c)); ok {
			if _, ok = matchByte([]byte(b), byte(c)); ok {
				return true
			}
		}
	}
	return false
}

func splitElements(pattern []byte) []string {
	var elements []string
	for len(pattern) > 0 {
		width, _ := matchByte(pattern, 0)
		elements = append(elements, string(pattern[:width]))
		pattern = pattern[width:]
	}
	return elements
}

func elementCovers(wide, narrow string) bool {
	switch {
	case narrow == "*":
		return false
	case wide == "?" || wide == narrow:
		return true
	case narrow[0] == '?' || narrow[0] == '[':
		return false
	}
	_, ok := matchByte([]byte(wide), narrow[len(narrow)-1])
	return ok
}
