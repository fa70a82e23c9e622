package settings

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"

	"go.yaml.in/yaml/v3"
)

var (
	lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")
	// A ; after a value in quotes or brackets is never valid YAML, so dropping it
	// changes no meaning.
	closedThenSemicolon = regexp.MustCompile(`(?m)^( *(?:- +)?(?:[\w-]+: +)?(?:".*"|'.*'|\{.*\}|\[.*\])) *;[ \t]*$`)
	blankLine           = regexp.MustCompile(`(?m)^[ \t\x{a0}]+$`)
)

// decode returns a file's text as UTF-8 with plain line ends, however an editor
// saved it. Bytes of other encodings become U+FFFD, which only comments may hold.
func decode(content []byte) string {
	var text string
	switch {
	case bytes.HasPrefix(content, []byte{0xff, 0xfe}), len(content) > 1 && content[0] != 0 && content[1] == 0:
		text = decodeUTF16(content, binary.LittleEndian)
	case bytes.HasPrefix(content, []byte{0xfe, 0xff}), len(content) > 1 && content[0] == 0 && content[1] != 0:
		text = decodeUTF16(content, binary.BigEndian)
	default:
		text = strings.ToValidUTF8(string(content), "\ufffd")
	}
	text = strings.TrimSuffix(strings.TrimLeft(text, "\ufeff"), "\x1a") // DOS's end of file
	text = blankLine.ReplaceAllString(lineEnds.Replace(text), "")
	return closedThenSemicolon.ReplaceAllString(text, "$1")
}

func decodeUTF16(content []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(content)/2)
	for i := range units {
		units[i] = order.Uint16(content[2*i:])
	}
	return string(utf16.Decode(units))
}

// parseYAML returns the root of the one document in text, or nil if it is empty.
// With an error, line is where to look, or 0.
func parseYAML(text string) (root *yaml.Node, line int, err error) {
	lines := strings.Split(text, "\n")
	if i := slices.IndexFunc(lines, hasControl); i >= 0 {
		return nil, i + 1, errors.New("holds a control character: save the file as plain text in UTF-8")
	}
	if i := slices.IndexFunc(lines, wideIndent.MatchString); i >= 0 {
		return nil, i + 1, errors.New("has a no-break space where YAML needs an ordinary one: retype it")
	}
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return root, 0, nil
		case err != nil:
			line, err := explain(err, lines)
			return nil, line, err
		case isNull(doc.Content[0]):
		case root != nil:
			return nil, doc.Line, errors.New("a second document starts here: remove the ---")
		default:
			root = doc.Content[0]
		}
	}
}

func hasControl(line string) bool {
	return strings.ContainsFunc(line, func(c rune) bool { return c != '\t' && unicode.IsControl(c) })
}

var (
	wideIndent   = regexp.MustCompile(`^ *(- *)?([\w-]+:)?\x{a0}`)
	yamlError    = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)
	unknownAlias = regexp.MustCompile(`^unknown anchor '(.*)' referenced`)
)

// slips are the usual causes of a syntax error, by the look of the line.
var slips = []struct {
	look *regexp.Regexp
	fix  string
}{
	{regexp.MustCompile("^ *```"), "is the fence of a Markdown code block: remove it"},
	{regexp.MustCompile(`^ *(- *)?\t`), "is indented with a tab: use spaces"},
	{regexp.MustCompile(`^[^#"']*(: +|- +)\*([^\w]|$|\w*[^\w\s,}\]-])`), fixStar},
	{regexp.MustCompile(`^ *(- +)?[\w-]+: +([@%&!|>` + "`" + `]\S*[^\w\s-]|[@%` + "`" + `]|\[[^\]]*\][^\s,}]|\{[^}]*\}[^\s,}])`),
		"the value starts with a character that YAML reserves: put it in quotes"},
	{regexp.MustCompile(`^[^#]*"[^"]*\\[^"\\/0abtnvfreNLP_xuU ]`), "a backslash in double quotes starts an escape: use single quotes"},
	{regexp.MustCompile(`^ *[\w-]+( *=|:[^\s]| +[^\s:]+$)`), errNoSeparator.Error()},
	{regexp.MustCompile(`^[^#"']*"[^"]*$`), "a quote is not closed"},
	{regexp.MustCompile(`^[^#"']*: +[^\s"'{][^"',]*:( |$)`), "the value holds a colon before a space or the line's end: put it in quotes"},
}

const fixStar = `a value that starts with * needs quotes, as in "*"`

// explain turns the parser's error into a line and a fix. It never repeats the
// file's text, which may be a password.
func explain(err error, lines []string) (int, error) {
	parts := yamlError.FindStringSubmatch(err.Error())
	if parts == nil {
		return 0, errors.New("is not valid YAML")
	}
	if alias := unknownAlias.FindStringSubmatch(parts[2]); alias != nil {
		uses := func(line string) bool {
			code, _, _ := strings.Cut(line, "#")
			return strings.Contains(code, " *"+alias[1])
		}
		return slices.IndexFunc(lines, uses) + 1, errors.New(fixStar + "; no anchor has that name")
	}
	// The parser names the line where the enclosing block began, or the one before,
	// or none for the first: the cause is there or further down.
	reported, _ := strconv.Atoi(parts[1])
	for i := max(reported-1, 0); i < len(lines); i++ {
		for _, slip := range slips {
			if slip.look.MatchString(lines[i]) {
				return i + 1, errors.New(slip.fix)
			}
		}
	}
	return max(reported, 1), errors.New(parts[2] + ": check the indentation, brackets and quotes from this line on")
}
