package settings

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/ttiproxy/ttiproxy/proxy"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const maxRules = 10000

func addRule(s *Settings, text string) error {
	rule, err := parseRule(text)
	if err != nil {
		return fmt.Errorf("rule %d: %w", len(s.Proxy.Rules)+1, err)
	}
	s.Proxy.Rules = append(s.Proxy.Rules, rule)
	return nil
}

func parseRule(text string) (ttipolicy.Rule, error) {
	return checkRule(ttipolicy.ParseRule(text))
}

// checkRule adds to a rule's own checks those that need the command table, and a
// spelling to the error for an unknown field.
func checkRule(rule ttipolicy.Rule, err error) (ttipolicy.Rule, error) {
	if field, ok := errors.AsType[*ttipolicy.FieldError](err); ok && errors.Is(err, ttipolicy.ErrUnknownField) {
		if hint := Suggest(field.Name, ttipolicy.FieldNames()); hint != "" {
			field.Err = fmt.Errorf("%w%s", ttipolicy.ErrUnknownField, hint)
		}
	}
	switch {
	case err != nil:
		return rule, err
	case hasCurlyQuotes(rule.Match):
		return rule, errors.New(`the pattern is in curly quotes: use straight ones (")`)
	case slices.ContainsFunc(rule.Also, hasCurlyQuotes):
		return rule, &ttipolicy.FieldError{Name: "also", Err: errors.New(`is in curly quotes: use straight ones (")`)}
	case len(rule.RenewOn)+len(rule.Ignore) == 0:
		return rule, nil
	}
	alone := proxy.DefaultConfig(proxy.ModeStandalone)
	alone.Rules = []ttipolicy.Rule{rule}
	return rule, alone.Validate()
}

// RuleWarnings tells of rules that can never apply. It numbers
// the rules as check lists them: with the exemptions of their stores.
func RuleWarnings(rules []ttipolicy.Rule) []string {
	var warnings []string
	set := ttipolicy.NewSet(rules...)
	for i := range set.Len() {
		if by := set.HiddenBy(i); by >= 0 {
			warnings = append(warnings, fmt.Sprintf("rule %d (%q) never applies: rule %d (%q) takes all its keys; put it first",
				i+1, set.Rule(i).Match, by+1, set.Rule(by).Match))
		}
	}
	return warnings
}

// StoreWarnings tells of stores that lack something under these rules, or in this mode.
func StoreWarnings(rules []ttipolicy.Rule, mode proxy.Mode) []string {
	var warnings []string
	for _, rule := range rules {
		if rule.Store.NeedsMaxLife() && rule.Mode != ttipolicy.Off && rule.MaxLife == 0 {
			warnings = append(warnings, fmt.Sprintf("rule %q: store=%s needs max-life, or a login in use outlives the lifetime that the application set",
				rule.Match, rule.Store))
		}
		if use := rule.Store.ScriptUse(); use != "" && mode == proxy.ModeStandalone {
			warnings = append(warnings, fmt.Sprintf("rule %q: store=%s needs scripts %s; standalone mode runs none, so give an upstream",
				rule.Match, rule.Store, use))
		}
	}
	return warnings
}

// readRules reads the value of the key "rules".
func (d *document) readRules(list *yaml.Node) error {
	items := []*yaml.Node{list} // one rule needs no list
	switch {
	case isNull(list):
		return nil
	case list.Kind == yaml.SequenceNode:
		items = list.Content
	}
	if len(items) > maxRules {
		return d.errorAt(list, fmt.Errorf("rules: %d are too many: the limit is %d", len(items), maxRules))
	}
	d.hasRules = true
	for i, item := range items {
		rule, at, err := readRule(follow(item))
		if err != nil {
			return d.errorAt(at, fmt.Errorf("rule %d: %w", i+1, blameReference(err, hasReference(err.Error()))))
		}
		d.rules = append(d.rules, rule)
	}
	return nil
}

// readRule reads a rule written as a mapping or as a line of text. With an error,
// at is the node to blame.
func readRule(item *yaml.Node) (rule ttipolicy.Rule, at *yaml.Node, err error) {
	if item.Kind != yaml.MappingNode {
		text, err := scalar(item)
		if err == nil {
			setting, _ := lookup("rule")
			rule, err = parseRule(setting.unquote(text, func(text string) error { return addRule(new(Settings), text) }))
		}
		return rule, item, err
	}
	entries, at, err := entriesOf(item)
	if err != nil {
		return rule, at, err
	}
	var pattern string
	var fields []ttipolicy.Field
	for _, e := range entries {
		text, err := readField(e)
		switch {
		case err != nil:
			return rule, e.key, fmt.Errorf("%s: %w", NamePart(e.name), err)
		case e.name == "match":
			pattern = text
		default:
			fields = append(fields, ttipolicy.Field{Name: e.name, Value: text})
		}
	}
	if pattern == "" {
		return rule, item, errors.New(`match: is required: a pattern such as "session:*"`)
	}
	rule, err = checkRule(ttipolicy.NewRule(pattern, fields))
	if field, ok := errors.AsType[*ttipolicy.FieldError](err); ok {
		if i := slices.IndexFunc(entries, func(e entry) bool { return e.name == field.Name }); i >= 0 {
			return rule, entries[i].key, err
		}
	}
	return rule, item, err
}

func readField(e entry) (string, error) {
	known := append(ttipolicy.FieldNames(), "match")
	switch {
	case e.name != NamePart(e.name) && slices.Contains(known, NamePart(e.name)):
		return "", errNoSeparator
	case !slices.Contains(known, e.name) && isNull(e.value):
		return "", errors.New("is no field: put a list in [brackets], and a pattern with a comma in quotes")
	case !slices.Contains(known, e.name):
		hint := Suggest(strings.ReplaceAll(e.name, "pattern", "match"), known)
		if hint == "" {
			hint = "; the fields are " + strings.Join(known, ", ")
		}
		return "", fmt.Errorf("%w%s", ttipolicy.ErrUnknownField, hint)
	case e.name == "renew-on" || e.name == "ignore":
		texts, err := scalars(e.value)
		return strings.Join(texts, ","), err
	case e.name == "match":
		return readPattern(e.value)
	case e.name == "also" && e.value.Kind == yaml.SequenceNode:
		return readPatterns(e.value)
	}
	return scalar(e.value)
}

func readPattern(node *yaml.Node) (string, error) {
	if node.Style == 0 && strings.HasSuffix(node.Value, ";") {
		return "", errors.New("ends with a ;: remove it, or put the pattern in quotes if keys end with one")
	}
	return scalar(node)
}

// readPatterns quotes each item of a list, so that it stays one pattern whatever it holds.
func readPatterns(list *yaml.Node) (string, error) {
	var quoted []string
	for _, item := range list.Content {
		pattern, err := readPattern(follow(item))
		if err != nil {
			return "", err
		}
		quoted = append(quoted, strconv.Quote(pattern))
	}
	return strings.Join(quoted, ","), nil
}
