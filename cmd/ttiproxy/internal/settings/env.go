package settings

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

const envPrefix = "TTIPROXY_"

// injected matches the variables that Kubernetes gives every container for a
// Service named ttiproxy or ttiproxy-SOMETHING. A bare _PORT counts only with
// Kubernetes' kind of value: TTIPROXY_PORT=7000 is somebody's mistake.
var injected = regexp.MustCompile(`^TTIPROXY(_\w+)?_(` +
	`SERVICE_HOST=|SERVICE_PORT(_\w+)?=|PORT=(tcp|udp|sctp)://|PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?=)`)

// envRule matches one rule of a list: a quoted pattern may hold the separator.
var envRule = regexp.MustCompile(`(?:"(?:\\.|[^"\\])*"|'[^']*'|[^;\s])[^;\r\n]*`)

// readEnviron returns all the settings that it knows, and the first error.
func readEnviron(environ []string) (values layer, err error) {
	values = layer{}
	for _, entry := range environ {
		variable, text, _ := strings.Cut(entry, "=")
		name, ours := strings.CutPrefix(variable, envPrefix)
		if !ours || injected.MatchString(entry) {
			continue
		}
		i := slices.IndexFunc(All(), func(s Setting) bool { return s.Variable() == variable })
		if i < 0 {
			err = firstError(err, &Error{NamePart(variable), errors.New("unknown variable" + SuggestSetting(name, Setting.Variable))})
			continue
		}
		if texts := splitVariable(All()[i], text); len(texts) > 0 {
			values[All()[i].Name] = value{texts, variable}
		}
	}
	return values, err
}

// splitVariable returns the values that a variable holds. Templates leave
// variables empty, so that means unset, except for the upstream: taking that for
// unset would quietly keep logins in memory.
func splitVariable(setting Setting, text string) []string {
	switch {
	case setting.Name == "rule":
		return envRule.FindAllString(text, -1)
	case setting.Kind == List:
		return strings.FieldsFunc(strings.TrimSpace(text), func(c rune) bool { return c == ';' || c == ',' || c == '\n' })
	case text == "" && setting.Name != "upstream" && setting.Name != "upstream-file":
		return nil
	}
	return []string{text}
}
