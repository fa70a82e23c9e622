package settings

import (
	"os"
	"strings"
)

// cutQuotes returns what stands between a pair of quotes around the whole of text.
func cutQuotes(text string) (inner, quote string, ok bool) {
	text = trim(text)
	if last := len(text) - 1; last > 0 && text[0] == text[last] && (text[0] == '"' || text[0] == '\'') {
		return text[1:last], text[:1], true
	}
	return "", "", false
}

// unquote drops the quotes that some env files keep around a value, unless the value
// is valid with them. try says what is wrong with a text.
func (s Setting) unquote(text string, try func(string) error) string {
	inner, quote, ok := cutQuotes(text)
	if !ok || s.literal || s.namesFile() && exists(text) {
		return text
	}
	if s.Kind == List && strings.Contains(inner, quote) { // the outer two may not be a pair, as in "a" idle=1h also="b"
		inner = strings.ReplaceAll(inner, `\`+quote, quote)
		if try(text) == nil || try(inner) != nil {
			return text
		}
	}
	return strings.TrimSpace(inner)
}

func (s Setting) namesFile() bool { return s.Placeholder == "FILE" }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
