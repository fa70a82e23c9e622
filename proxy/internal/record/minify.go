package record

import (
	"regexp"
	"strings"
)

// luaToken matches a comment, a string in single quotes, a word or number, or any
// other character but white space. record.lua keeps to those forms.
var luaToken = regexp.MustCompile(`--.*|'[^']*'|\w+|\S`)

// minify drops a script's comments, and all spacing but that between two words.
func minify(source string) string {
	var out strings.Builder
	var afterWord bool
	for _, token := range luaToken.FindAllString(source, -1) {
		if strings.HasPrefix(token, "--") {
			continue
		}
		word := isWordByte(token[0])
		if word && afterWord {
			out.WriteByte(' ')
		}
		out.WriteString(token)
		afterWord = word
	}
	return out.String()
}

func isWordByte(c byte) bool {
	return c == '_' || '0' <= c && c <= '9' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}
