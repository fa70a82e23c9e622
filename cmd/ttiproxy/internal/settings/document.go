package settings

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// Aliases let a small file stand for a huge one. These bound what it stands for.
const (
	maxAliasDepth   = 4
	maxExpandedSize = 4 * maxFileSize
)

var errNoSeparator = errors.New("write a colon and a space between the name and its value")

// A document is the meaning of one version of the config file. Values are kept as
// they were written and never given YAML's types, so that off stays a word and
// the password 0123 keeps its zero.
type document struct {
	path     string
	values   layer
	rules    []ttipolicy.Rule
	hasRules bool // even an empty list
}

// parseDocument returns a document even with an error, read as far as that.
func parseDocument(path string, content []byte) (*document, error) {
	d := &document{path: path, values: layer{}}
	text := decode(content)
	if strings.TrimSpace(text) == "" { // would otherwise start a standalone server without rules
		return d, &Error{path, errors.New("is empty, so it may be half-written; if it is to say nothing, write rules: []")}
	}
	root, line, err := parseYAML(text)
	switch {
	case err != nil:
		return d, &Error{d.at(line), err}
	case root == nil:
		return d, nil
	case root.Kind == yaml.SequenceNode:
		return d, d.errorAt(root, errors.New("the file is a list: put the line rules: above it"))
	case root.Kind != yaml.MappingNode:
		return d, d.errorAt(root, errNoSeparator)
	}
	budget := maxExpandedSize
	if at, err := checkAliases(root, 0, &budget); err != nil {
		return d, d.errorAt(at, err)
	}
	entries, at, err := entriesOf(root)
	if err != nil {
		return d, d.errorAt(at, err)
	}
	for _, e := range entries {
		if err := d.read(e); err != nil {
			return d, err
		}
	}
	return d, nil
}

func (d *document) at(line int) string {
	if line == 0 {
		return d.path
	}
	return fmt.Sprintf("%s:%d", d.path, line)
}

func (d *document) errorAt(node *yaml.Node, err error) error { return &Error{d.at(node.Line), err} }

func fileKey(s Setting) string {
	if s.Name == "rule" {
		return "rules"
	}
	return s.Name
}

func (d *document) read(e entry) (err error) {
	name := NamePart(e.name)
	where := d.at(e.key.Line) + ": " + name
	setting, known := lookup(name)
	var texts []string
	switch {
	case e.name == "rules":
		return d.readRules(e.value)
	case strings.HasPrefix(name, "x-"): // a place for anchors
		return nil
	case name == "":
		return d.errorAt(e.key, errors.New("the line does not start with the name of a setting"))
	case name == "match" || slices.Contains(ttipolicy.FieldNames(), name):
		err = errors.New("is a field of a rule: indent it under an item of rules")
	case !known || name == "rule":
		err = errors.New("unknown setting" + SuggestSetting(name, fileKey))
	case name != e.name:
		err = errNoSeparator
	case name == "config":
		err = errors.New("one file cannot name another")
	case setting.Kind == List:
		texts, err = scalars(e.value)
	default:
		texts = make([]string, 1)
		texts[0], err = scalar(e.value)
		if setting.Kind == Secret && e.value.Anchor != "" && e.value.Style == 0 { // "&a b" is the value b
			err = errors.New("starts with &: put it in quotes")
		}
	}
	if err != nil {
		return &Error{where, err}
	}
	d.values[name] = value{texts, where}
	return nil
}

// checkAliases walks the tree as if aliases were copies, until a limit is passed.
func checkAliases(node *yaml.Node, depth int, budget *int) (at *yaml.Node, err error) {
	if *budget -= 1 + len(node.Value); *budget < 0 {
		return node, fmt.Errorf("aliases make the file too large: the limit is %s", formatSize(maxExpandedSize))
	}
	if node.Kind == yaml.AliasNode {
		if depth == maxAliasDepth {
			return node, fmt.Errorf("aliases are nested too deeply: the limit is %d", maxAliasDepth)
		}
		_, err := checkAliases(node.Alias, depth+1, budget)
		return node, err
	}
	for _, child := range node.Content {
		if at, err := checkAliases(child, depth, budget); err != nil {
			return at, err
		}
	}
	return nil, nil
}

func follow(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// An entry is one key of a mapping, and its value.
type entry struct {
	name       string // in lower case
	key, value *yaml.Node
}

// entriesOf lists a mapping's own entries, then those that it merges in with <<
// and does not override. With an error, at is the node to blame.
func entriesOf(mapping *yaml.Node) (entries []entry, at *yaml.Node, err error) {
	var bases []*yaml.Node
	lines := map[string]int{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		e := entry{strings.ToLower(strings.TrimSpace(follow(pair[0]).Value)), pair[0], follow(pair[1])}
		switch {
		case e.name == "<<" && e.value.Kind == yaml.SequenceNode:
			bases = append(bases, e.value.Content...)
		case e.name == "<<":
			bases = append(bases, e.value)
		case lines[e.name] != 0:
			return nil, e.key, fmt.Errorf("%s: is also on line %d: keep one of them", NamePart(e.name), lines[e.name])
		default:
			entries, lines[e.name] = append(entries, e), e.key.Line
		}
	}
	for _, base := range bases {
		if follow(base).Kind != yaml.MappingNode {
			return nil, base, errors.New("<< can merge only mappings")
		}
		inherited, at, err := entriesOf(follow(base))
		if err != nil {
			return nil, at, err
		}
		for _, e := range inherited {
			if lines[e.name] == 0 {
				entries, lines[e.name] = append(entries, e), e.key.Line
			}
		}
	}
	return entries, nil, nil
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

// scalar returns a single value. YAML reads an unquoted password that starts with
// #, & or ! as nothing at all, which must not pass for "no password".
func scalar(node *yaml.Node) (string, error) {
	switch {
	case node.Kind == yaml.MappingNode && len(node.Content) > 0 && node.Content[0].Kind == yaml.MappingNode:
		return "", errors.New("is a template's {{ … }}, and templates are not expanded: write the value itself")
	case node.Kind != yaml.ScalarNode:
		return "", errors.New("takes a single value; put it in quotes if it starts with [ or {, or holds a colon and a space")
	case isNull(node):
		return "", errors.New("has no value; put it in quotes if it starts with #, & or ~")
	case node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str":
		return "", errors.New("starts with !: put it in quotes")
	case strings.ContainsRune(node.Value, utf8.RuneError):
		return "", errors.New("is not valid text: save the file as UTF-8")
	case node.Style == 0 && hasCurlyQuotes(node.Value):
		return "", errors.New(`is in curly quotes: use straight ones (")`)
	}
	return node.Value, nil
}

// scalars returns a list of values, or a single one as a list.
func scalars(node *yaml.Node) ([]string, error) {
	items := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		items = node.Content
	}
	if len(items) == 0 {
		return nil, errors.New("is an empty list: leave it out")
	}
	texts := make([]string, len(items))
	for i, item := range items {
		var err error
		if texts[i], err = scalar(follow(item)); err != nil {
			return nil, err
		}
	}
	return texts, nil
}

func hasCurlyQuotes(text string) bool { return strings.IndexAny(text, "“”„‘’") == 0 }
