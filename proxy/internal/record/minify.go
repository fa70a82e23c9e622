package record

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// luaToken matches a comment, a string in single quotes, a word or number, or any
// other character but white space. record.lua keeps to those forms.
var luaToken = regexp.MustCompile(`--.*|'[^']*'|\w+|\S`)

// luaDeclaration matches a list of local or loop variables, or a function's name and parameters.
var luaDeclaration = regexp.MustCompile(`\bfunction ?(\w*\([\w,]*)|\b(?:local|for) ([\w,]+)(?:=| in\b)`)

// minify drops a script's comments and all spacing but that between two words, and
// shortens the names that it declares. No such name may also be a global's, or a key
// in a table's constructor.
func minify(source string) string {
	tokens := slices.DeleteFunc(luaToken.FindAllString(source, -1), func(token string) bool { return strings.HasPrefix(token, "--") })
	short := shortNames(join(tokens))
	for i, token := range tokens {
		isField := i > 0 && (tokens[i-1] == ":" || tokens[i-1] == "." && tokens[i-2] != ".")
		if name, ok := short[token]; ok && !isField {
			tokens[i] = name
		}
	}
	return join(tokens)
}

// shortNames gives each declared name a letter, or a letter and a number.
func shortNames(script string) map[string]string {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	short := make(map[string]string)
	for _, match := range luaDeclaration.FindAllStringSubmatch(script, -1) {
		for _, name := range luaToken.FindAllString(match[1]+match[2], -1) {
			if n := len(short); isWordByte(name[0]) && short[name] == "" {
				if short[name] = string(letters[n%len(letters)]); n >= len(letters) {
					short[name] += strconv.Itoa(n / len(letters))
				}
			}
		}
	}
	return short
}

func join(tokens []string) string {
	var out strings.Builder
	var afterWord bool
	for _, token := range tokens {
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
