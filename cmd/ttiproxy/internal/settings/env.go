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

// ofDeployment matches variables that tell of the deployment, whatever setting they resemble.
var ofDeployment = regexp.MustCompile(`^TTIPROXY_(NAME|(\w+_)?(VERSION|IMAGE|TAG|DIGEST|HASH|CHECKSUM|SHA\d*))$`)

// readEnviron returns all the settings that it knows, a warning for each variable
// that resembles none, and the first error.
func readEnviron(environ []string) (values layer, warnings []string, err error) {
	values = layer{}
	for _, entry := range environ {
		variable, text, _ := strings.Cut(entry, "=")
		name, ours := strings.CutPrefix(variable, envPrefix)
		if !ours || injected.MatchString(entry) {
			continue
		}
		if i := slices.IndexFunc(All(), func(s Setting) bool { return s.Variable() == variable }); i >= 0 {
			if texts := All()[i].readVariable(text); len(texts) > 0 {
				values[All()[i].Name] = value{texts, variable}
			}
		} else if hint := SuggestSetting(NamePart(name), Setting.Variable); hint != "" && !ofDeployment.MatchString(variable) {
			err = firstError(err, &Error{NamePart(variable), errors.New("unknown variable" + hint)})
		} else if text != "" {
			warnings = append(warnings, NamePart(variable)+": is not a setting, and is ignored")
		}
	}
	return values, warnings, err
}

// readVariable returns the values that a variable holds.
func (s Setting) readVariable(text string) []string {
	return s.split(s.unquote(text, func(text string) error { return s.apply(new(Settings), value{texts: s.split(text)}) }))
}

// split takes an empty variable for unset, as templates leave them, except for the
// upstream: that would quietly keep logins in memory.
func (s Setting) split(text string) []string {
	switch {
	case s.Name == "rule":
		return envRule.FindAllString(text, -1)
	case s.Kind == List:
		return strings.FieldsFunc(strings.TrimSpace(text), func(c rune) bool { return c == ';' || c == ',' || c == '\n' })
	case text == "" && s.Name != "upstream" && s.Name != "upstream-file":
		return nil
	}
	return []string{text}
}
