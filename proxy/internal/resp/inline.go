package resp

import (
	"bytes"
	"encoding/hex"
)

// splitInline splits an inline command into words by Redis's quoting rules.
func splitInline(line []byte) (words [][]byte, ok bool) {
	line, _, _ = bytes.Cut(line, []byte{0})
	for {
		for len(line) > 0 && isSpace(line[0]) {
			line = line[1:]
		}
		if len(line) == 0 {
			return words, true
		}
		end := bytes.IndexAny(line, " \n\r\t\"'")
		if end < 0 {
			return append(words, line), true
		}
		word := line[:end:end]
		if line = line[end:]; !isSpace(line[0]) {
			if word, line, ok = appendQuoted(word, line); !ok {
				return nil, false
			}
		}
		words = append(words, word)
	}
}

// appendQuoted adds the quoted text at the start of line to word. The closing
// quote has to end the word.
func appendQuoted(word, line []byte) (_, rest []byte, ok bool) {
	quote := line[0]
	for i := 1; i < len(line); i++ {
		c := line[i]
		switch {
		case c == quote:
			rest = line[i+1:]
			return word, rest, len(rest) == 0 || isSpace(rest[0])
		case c != '\\' || i+1 == len(line):
		case quote == '"':
			var width int
			c, width = unescape(line[i+1:])
			i += width
		case line[i+1] == '\'':
			c = '\''
			i++
		}
		word = append(word, c)
	}
	return nil, nil, false
}

// unescape decodes what follows a backslash.
func unescape(text []byte) (c byte, width int) {
	var decoded [1]byte
	if text[0] == 'x' && len(text) >= 3 {
		if _, err := hex.Decode(decoded[:], text[1:3]); err == nil {
			return decoded[0], 3
		}
	}
	if i := bytes.IndexByte([]byte("nrtba"), text[0]); i >= 0 {
		return "\n\r\t\b\a"[i], 1
	}
	return text[0], 1
}

func isSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }
