package ttipolicy

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A Field is one name=value pair of a rule.
type Field struct{ Name, Value string }

// A FieldError says which field of a rule is wrong.
type FieldError struct {
	Name string
	Err  error
}

func (e *FieldError) Error() string { return e.Name + ": " + e.Err.Error() }
func (e *FieldError) Unwrap() error { return e.Err }

// ErrUnknownField is the cause of a FieldError whose name is none of FieldNames.
var ErrUnknownField = errors.New("unknown field")

// FieldNames lists the fields that a rule can have beside its pattern.
func FieldNames() []string {
	return []string{
		"idle", "slack", "max-life", "jitter", "db", "renew-on", "ignore", "cache",
		"tombstone", "late-write", "reuse", "deadline-below", "min-ttl", "also", "store",
	}
}

// ParseRule reads a pattern followed by fields, such as
// "session:* idle=30m max-life=12h". A pattern that holds spaces goes in double
// quotes, with Go's escapes.
func ParseRule(text string) (Rule, error) {
	pattern, rest, err := cutPattern(strings.TrimSpace(text))
	if err != nil {
		return Rule{}, err
	}
	var fields []Field
	for _, word := range strings.Fields(tightenEquals(rest)) {
		name, value, ok := strings.Cut(word, "=")
		switch {
		case ok:
			fields = append(fields, Field{name, value})
		case len(fields) == 0:
			return Rule{}, fmt.Errorf("%q is not a field: write the pattern, then fields such as idle=30m", word)
		default: // the "min" of "idle=30 min"
			fields[len(fields)-1].Value += " " + word
		}
	}
	isIdle := func(f Field) bool { return strings.EqualFold(f.Name, "idle") }
	startsWithField := strings.HasPrefix(pattern, "idle=") || strings.HasPrefix(pattern, "store=")
	if startsWithField && !slices.ContainsFunc(fields, isIdle) {
		return Rule{}, errors.New("the pattern is missing: write it first, as in 'session:* idle=30m'")
	}
	return NewRule(pattern, fields)
}

func cutPattern(text string) (pattern, rest string, err error) {
	switch {
	case strings.HasPrefix(text, `"`):
		quoted, err := strconv.QuotedPrefix(text)
		if err != nil {
			return "", "", errors.New("the quoted pattern is not closed, or has a bad escape")
		}
		pattern, err = strconv.Unquote(quoted)
		return pattern, text[len(quoted):], err
	case strings.HasPrefix(text, "'"):
		pattern, rest, closed := strings.Cut(text[1:], "'")
		if !closed {
			return "", "", errors.New("the quoted pattern is not closed")
		}
		return pattern, rest, nil
	}
	if end := strings.IndexFunc(text, unicode.IsSpace); end >= 0 {
		return text[:end], text[end:], nil
	}
	return text, "", nil
}

func tightenEquals(text string) string {
	parts := strings.Split(text, "=")
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	return strings.Join(parts, "=")
}

// NewRule makes a rule from a pattern and its fields. An error about one field
// is a [*FieldError].
func NewRule(pattern string, fields []Field) (Rule, error) {
	if pattern == "" {
		return Rule{}, errors.New("the pattern is empty: write one such as session:*")
	}
	rule := Rule{Match: pattern, Slack: DefaultSlack, DB: AnyDB}
	var seen []string
	for _, field := range fields {
		name := strings.ToLower(strings.TrimSpace(field.Name))
		if slices.Contains(seen, name) {
			return Rule{}, &FieldError{name, errors.New("is given twice")}
		}
		seen = append(seen, name)
		if err := rule.set(name, strings.TrimRight(strings.TrimSpace(field.Value), ";")); err != nil {
			return Rule{}, &FieldError{name, err}
		}
	}
	if !slices.Contains(seen, "idle") && !rule.Store.sets("idle") {
		return Rule{}, &FieldError{"idle", errors.New("is required: a duration such as 30m, or auto, or off")}
	}
	rule.applyPreset(seen)
	if !slices.Contains(seen, "cache") {
		rule.Cache = rule.Mode != Off
	}
	for _, name := range seen {
		err := rule.conflict(name)
		if errors.Is(err, errIdleOff) && !slices.Contains(seen, "idle") {
			err = fmt.Errorf("has no effect with idle=off, which store=%s implies: remove it, or give idle", rule.Store)
		}
		if err != nil {
			return Rule{}, &FieldError{name, err}
		}
	}
	return rule, nil
}

var errIdleOff = errors.New("has no effect with idle=off: remove it")

// conflict says why a field cannot hold beside the rule's others, if it cannot.
func (r *Rule) conflict(name string) error {
	switch {
	case r.Mode == Off && !holdsWhenOff(name):
		return errIdleOff
	case r.Tombstone == 0 && (name == "late-write" && r.RefuseLate || name == "reuse" && r.Reuse):
		return errors.New("needs a tombstone, without which no write is late: add one such as tombstone=5m")
	case name == "min-ttl" && r.Mode == Fixed && r.MinTTL > r.Idle:
		return fmt.Errorf("%s is above idle=%s, which caps every TTL: raise idle, or make it auto or off",
			FormatDuration(r.MinTTL), FormatDuration(r.Idle))
	}
	return nil
}

func holdsWhenOff(name string) bool {
	return isWord(name, "idle", "db", "cache", "tombstone", "late-write", "reuse", "min-ttl", "store")
}

func (r *Rule) set(name, value string) (err error) {
	switch name {
	case "idle":
		return r.setIdle(value)
	case "slack":
		r.Slack, err = ParseDuration(value)
	case "jitter":
		r.Jitter, err = ParseDuration(value)
	case "max-life":
		if isWord(value, "none", "off") {
			return nil
		}
		if r.MaxLife, err = ParseDuration(value); err == nil && r.MaxLife == 0 {
			return errors.New("must be above zero; leave it out for no limit")
		}
	case "db":
		if isWord(value, "all") {
			return nil
		}
		if r.DB, err = strconv.Atoi(value); err != nil || r.DB < 0 {
			return fmt.Errorf("%q is not a database number", value)
		}
	case "renew-on":
		r.RenewOn, err = parseCommands(value)
	case "ignore":
		if r.Ignore, err = parseCommands(value); slices.Equal(r.Ignore, []string{"none"}) {
			r.Ignore = nil
		}
	case "cache":
		r.Cache, err = parseSwitch(value)
	case "tombstone":
		r.Tombstone, err = parseDurationOrOff(value)
	case "late-write":
		if r.RefuseLate = isWord(value, "error"); !r.RefuseLate && !isWord(value, "drop") {
			return fmt.Errorf("%q is neither drop nor error", value)
		}
	case "reuse":
		r.Reuse, err = parseSwitch(value)
	case "deadline-below":
		r.DeadlineBelow, err = parseDurationOrOff(value)
	case "min-ttl":
		r.MinTTL, err = parseDurationOrOff(value)
	case "also":
		r.Also, err = parseCompanions(value, r.Match)
	case "store":
		r.Store, err = parseStore(value)
	default:
		return fmt.Errorf("%w; the fields are %s", ErrUnknownField, strings.Join(FieldNames(), ", "))
	}
	return err
}

func (r *Rule) setIdle(value string) (err error) {
	switch {
	case isWord(value, "off"):
		r.Mode = Off
	case isWord(value, "auto"):
		r.Mode = Auto
	default:
		r.Mode = Fixed
		if r.Idle, err = ParseDuration(value); err == nil && r.Idle == 0 {
			return errors.New("must be above zero; write off to leave keys alone")
		}
	}
	return err
}

func parseSwitch(value string) (bool, error) {
	on := isWord(value, "on", "yes", "true")
	if !on && !isWord(value, "off", "no", "false") {
		return false, fmt.Errorf("%q is neither on nor off", value)
	}
	return on, nil
}

// meansOff also takes the words that YAML tools rewrite off as.
func meansOff(value string) bool { return isWord(value, "off", "none", "no", "false") }

func parseDurationOrOff(value string) (time.Duration, error) {
	if meansOff(value) {
		return 0, nil
	}
	return ParseDuration(value)
}

func parseCommands(value string) ([]string, error) {
	names := strings.FieldsFunc(strings.ToLower(value), func(c rune) bool { return c == ',' || unicode.IsSpace(c) })
	if len(names) == 0 {
		return nil, errors.New("names no command: write a list such as EXISTS,TTL")
	}
	return names, nil
}

func isWord(value string, words ...string) bool {
	return slices.Contains(words, strings.ToLower(value))
}
