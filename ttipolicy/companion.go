package ttipolicy

// Companions returns the keys that a use of key renews too: each pattern of Also, with its
// stars filled in order by what those of Match have stood for. A star stands for as little
// as it can. key must match the rule.
func (r *Rule) Companions(key []byte) (names [][]byte) {
	var parts [][]byte
	for pattern := []byte(r.Match); len(pattern) > 0; {
		width, _ := matchByte(pattern, 0)
		taken := 1
		if pattern[0] == '*' {
			for taken = 0; taken < len(key) && !Match(pattern[1:], key[taken:]); taken++ {
			}
			parts = append(parts, key[:taken])
		}
		pattern, key = pattern[width:], key[min(taken, len(key)):]
	}
	for _, pattern := range r.Also {
		names = append(names, fill(pattern, parts))
	}
	return names
}

func fill(pattern string, parts [][]byte) (name []byte) {
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '*' && len(parts) > 0:
			name, parts = append(name, parts[0]...), parts[1:]
		case c == '\\' && i+1 < len(pattern):
			i++
			name = append(name, pattern[i])
		default:
			name = append(name, c)
		}
	}
	return name
}
