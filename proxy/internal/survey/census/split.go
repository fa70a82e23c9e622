package census

import (
	"regexp"
	"strings"
)

// fieldSeparators part the fields of a key. Other punctuation parts only the words of a field,
// and also occurs inside ids.
const fieldSeparators = ":/|#{}=,; "

// minTokenLength is the least length of a field that may be a random token.
const minTokenLength = 16

// A word is a run of bytes that are not punctuation.
type word struct {
	before string // the punctuation since the last word
	text   string
	sense  sense

	amongListed bool // its whole field is in the vocabulary
	inEmail     bool
	inToken     bool // its field is long, and has a word that is no name
}

func isPunctuation(c byte) bool {
	return ' ' <= c && c <= '~' && (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'z')
}

// span returns the length of the run of punctuation, or of anything else, with which text starts.
func span(text string, punctuation bool) (n int) {
	for n < len(text) && isPunctuation(text[n]) == punctuation {
		n++
	}
	return n
}

// gluedID matches a word that runs into an id, as in sess4f9c….
var gluedID = regexp.MustCompile(`^(session|SESSION|sess|SESS|token|TOKEN)[0-9A-Za-z]{16}`)

// split returns the words of a key, and the punctuation after the last.
func split(key string) (words []word, end string) {
	field := 0
	for {
		n := span(key, true)
		if n == len(key) {
			describeField(words[field:])
			return words, key
		}
		before, text := key[:n], key[n:n+span(key[n:], false)]
		if glued := gluedID.FindStringSubmatch(text); glued != nil {
			text = glued[1]
		}
		if strings.ContainsAny(before, fieldSeparators) {
			describeField(words[field:])
			field = len(words)
		}
		words = append(words, word{before: before, text: text, sense: senseOf(text)})
		key = key[n+len(text):]
	}
}

func describeField(field []word) {
	listed, email, random, length := true, false, false, 0
	for _, w := range field {
		listed = listed && w.sense != unlisted
		email = email || strings.ContainsAny(w.before, "@%") // %40 is an @ in a URL
		random = random || w.sense == unlisted && !couldBeName(w.text)
		length += len(w.text)
	}
	for i := range field {
		field[i].amongListed, field[i].inEmail = listed, email
		field[i].inToken = random && !email && length >= minTokenLength
	}
}

// beforeID returns the part of the punctuation before an id that is surely not the id's own.
func beforeID(punctuation string) string {
	if punctuation == "" {
		return ""
	}
	return strings.TrimSuffix(punctuation, strings.TrimLeft(punctuation[1:], ":{"))
}

// afterID is the same for the punctuation after one.
func afterID(punctuation string) string {
	if punctuation == "" {
		return ""
	}
	return punctuation[len(strings.TrimRight(punctuation[:len(punctuation)-1], ":}")):]
}

// escape returns a glob for punctuation. What a shell, a rule's syntax or a template would
// read becomes a ?, so that no pattern needs more than single quotes around it.
func escape(punctuation string) string {
	var glob []byte
	for i, c := range []byte(punctuation) {
		switch {
		case strings.IndexByte(`*?[]\`, c) >= 0:
			glob = append(glob, '\\', c)
		case strings.IndexByte(":/|#{}.-_+~@,^", c) < 0, c == '{' && i > 0 && punctuation[i-1] == '{':
			glob = append(glob, '?')
		default:
			glob = append(glob, c)
		}
	}
	return string(glob)
}
