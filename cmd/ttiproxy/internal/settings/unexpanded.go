package settings

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A reference is what a shell, Kubernetes, Windows or a template should have replaced
// with a variable's value. Passwords are full of $ and %, so a form that chance could
// produce counts in one only if it is the whole password.

const (
	longName = `[A-Z]{3,}(_[A-Z0-9]{2,})+`
	bareForm = `\$([A-Z]{2,}\d?|[A-Z]+(_[A-Z0-9]+)+|[a-z]{3,}(_[a-z0-9]+)+)\b|%[A-Z][A-Z_]{2,}\d?%|%[a-z]+(_[a-z]+)+%`
)

var (
	// A backslash makes the next character of a pattern literal, and so marks it as meant.
	sureReference = regexp.MustCompile(`(^|[^\\])(` + strings.Join([]string{
		`\$\{[A-Za-z_][\w.]*(:?[-=?+][^}]*|:[^}]*)?\}`,
		`\$\([A-Z_][A-Z0-9_]+\)`,
		`\$` + longName, `%` + longName + `%`,
		`\{\{-? *[.$]?[A-Za-z_][^{}]*\}\}`,
		`<%=.*%>`, `%env\(.*\)%`,
	}, "|") + `)`)
	bareReference  = regexp.MustCompile(`(^|[^\\])(` + bareForm + `|\$\([a-z_]\w*\))`)
	wholeReference = regexp.MustCompile(`^(` + bareForm + `|\$\([A-Za-z_][^()]*\))$`)
)

// hasReference is for text that is not a password.
func hasReference(text string) bool {
	return sureReference.MatchString(text) || bareReference.MatchString(text)
}

func (s Setting) holdsReference(text string) bool {
	if s.Kind != Secret {
		return hasReference(text)
	}
	if inner, _, ok := cutQuotes(text); ok {
		text = inner
	}
	return sureReference.MatchString(text) || slices.ContainsFunc(s.secretsIn(strings.TrimSpace(text)), wholeReference.MatchString)
}

// secretsIn returns the parts of a URL, or else the text alone.
func (s Setting) secretsIn(text string) []string {
	if s.Name != "upstream" {
		return []string{text}
	}
	return strings.FieldsFunc(text, func(c rune) bool { return strings.ContainsRune(":/@?&=,", c) })
}

// blameReference adds the likelier cause to the error of a value that holds one.
func blameReference(err error, held bool) error {
	if !held {
		return err
	}
	return fmt.Errorf("%w (it refers to a variable, but variables are not expanded)", err)
}
