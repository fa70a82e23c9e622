package settings

import (
	"fmt"
	"maps"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// review adds to the Mistakes and Warnings of settings that are valid. It changes no meaning.
func (s *Settings) review(sources Sources) {
	s.reviewFlags(sources.Flags)
	if _, chosen := s.values["mode"]; s.Proxy.Mode == proxy.ModeStandalone && !chosen {
		s.reviewStandalone(sources)
	}
	for _, setting := range All() {
		if v, ok := s.values[setting.Name]; ok && setting.Name != "rule" {
			s.reviewSetting(setting, v)
		}
	}
	s.reviewLoop()
	for i := range s.Proxy.Rules {
		s.reviewRule(&s.Proxy.Rules[i])
	}
}

func (s *Settings) mistake(where, format string, args ...any) {
	s.Mistakes = append(s.Mistakes, where+": "+fmt.Sprintf(format, args...))
}

func (s *Settings) reviewFlags(flags map[string][]string) {
	for _, name := range slices.Sorted(maps.Keys(flags)) {
		texts := flags[name]
		differs := func(text string) bool { return text != texts[0] }
		if setting, _ := lookup(name); setting.Kind != List && slices.ContainsFunc(texts, differs) {
			s.mistake("--"+name, "is given %d times, and only the last counts: give it once", len(texts))
		}
	}
}

// redisAddress matches the variables by which other programs find Redis. It leaves out
// REDIS_SERVICE_HOST and REDIS_PORT, which Kubernetes gives to every container.
var redisAddress = regexp.MustCompile(`(?i)^((\w+_)?(REDIS|VALKEY)(CLOUD|TOGO)?` +
	`(_(TLS|PRIVATE|PUBLIC|SENTINEL|CLUSTER|MASTER|PRIMARY|SESSION|CACHE))?` +
	`_?(URL|URI|DSN|HOST|HOSTNAME|ADDR|ADDRESS|ENDPOINT|SENTINEL|NODE|CONNECTION_STRING)S?(_FILE)?|TTI(_?PROXY)?_UPSTREAM)$`)

// reviewStandalone looks for signs that an upstream was meant.
func (s *Settings) reviewStandalone(sources Sources) {
	const result = "so the server runs standalone and loses every key at a restart"
	emptyConfig := s.values["config"].where // if there turns out to be no file
	for _, entry := range sources.Environ {
		variable, text, _ := strings.Cut(entry, "=")
		switch {
		case variable == envPrefix+"CONFIG" && emptyConfig == "":
			emptyConfig = variable
		case redisAddress.MatchString(variable) && strings.Trim(text, "\"' \r") != "":
			s.mistake(variable, "is not read, %s: set TTIPROXY_UPSTREAM, or --mode standalone if that is meant", result)
		}
	}
	if emptyConfig != "" && s.File == nil {
		s.Warnings = append(s.Warnings, emptyConfig+": is empty and names no file, "+result+": give the file's path, or leave it out")
	}
}

func (s *Settings) reviewLoop() {
	parts := strings.FieldsFunc(s.Proxy.Upstream.URL.Value, func(c rune) bool { return strings.ContainsRune("/@?,", c) })
	if slices.ContainsFunc(s.Proxy.Listen, func(address string) bool { return slices.Contains(parts, address) }) {
		s.mistake(s.values["upstream"].where, "is also an address to listen on, so the proxy would forward to itself: give Redis's own address")
	}
}

func (s *Settings) reviewSetting(setting Setting, v value) {
	needsUpstream := strings.HasPrefix(setting.Name, "upstream-") || strings.HasPrefix(setting.Name, "sentinel-")
	secret, _ := lookup(strings.TrimSuffix(setting.Name, "-file"))
	switch text := setting.clean(v.last()); {
	case text == "":
	case needsUpstream && s.Proxy.Upstream.URL == proxy.Secret{}:
		s.mistake(v.where, "has no upstream to apply to, and is ignored: set upstream (TTIPROXY_UPSTREAM), or remove %s", setting.Name)
	case setting.Kind == Secret:
		s.reviewSecret(setting, v.where, text)
	case secret.Kind == Secret:
		s.reviewSecret(secret, v.where, secret.clean(peekSecret(text)))
	case setting.Kind == List && slices.ContainsFunc(v.texts, hasReference), !setting.namesFile() && hasReference(text):
		s.mistake(v.where, notExpanded+": write the value itself, here or in %s", setting.Variable())
	case setting.literal && isQuoted(text):
		s.mistake(v.where, "is wrapped in quotes, which count as part of the name: remove them")
	}
}

const notExpanded = "refers to a variable, but variables are not expanded, so the text is used as it stands"

func (s *Settings) reviewSecret(setting Setting, where, text string) {
	if setting.holdsReference(text) {
		s.mistake(where, notExpanded+": put the secret itself in %s, or in a file that %s-file names", setting.Variable(), setting.Name)
	}
	if _, db, found := strings.Cut(text, "?db="); setting.Name == "upstream" && found && !strings.Contains(db, "&") {
		if _, err := url.ParseQuery("db=" + db); err != nil {
			s.mistake(where, "the URL's ?db= cannot be read, and is ignored: give just a number, as in redis://host:6379/2")
		}
	}
	if slices.ContainsFunc(setting.secretsIn(text), isQuoted) {
		s.mistake(where, "the secret is wrapped in quotes, which count as part of it: remove them")
	}
	if setting.literal && (strings.HasSuffix(text, "\n") || strings.HasSuffix(text, "\r") || strings.ContainsAny(text, invisible)) {
		s.mistake(where, "the secret has a line end or another invisible character, which counts as part of it: remove that")
	}
}

// peekSecret returns the secret in a file, unless reading it could use it up, as with a
// pipe or an inherited descriptor. What is wrong with the file is for package proxy to say.
func peekSecret(path string) string {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || path == "/dev/stdin" || strings.HasPrefix(path, "/dev/fd/") {
		return ""
	}
	text, _ := proxy.Secret{File: path}.Read("")
	return text
}

var curlyQuoted = regexp.MustCompile(`^[“”„‘’].*[“”‘’]$`)

func isQuoted(text string) bool {
	_, _, straight := cutQuotes(text)
	return straight || curlyQuoted.MatchString(text)
}

// These come with text that is copied from a web page or a word processor.
const (
	invisible   = "\u00a0\u00ad\u200b\u202f\u2060\ufeff"
	typographic = "“”„‘’–—‑…"
)

func isSeparateAccent(c rune) bool { return '\u0300' <= c && c <= '\u036f' }

func (s *Settings) reviewRule(rule *ttipolicy.Rule) {
	where := fmt.Sprintf("rule %q", rule.Match)
	if rule.Mode == ttipolicy.Fixed && rule.MaxLife > 0 && rule.MaxLife < rule.Idle {
		s.mistake(where, "max-life=%s is below idle=%s, so every key ends after %[1]s and nothing slides; are they swapped?",
			ttipolicy.FormatDuration(rule.MaxLife), ttipolicy.FormatDuration(rule.Idle))
	}
	s.reviewPattern(where+": the pattern", rule.Match)
	for _, pattern := range rule.Also {
		s.reviewPattern(fmt.Sprintf("%s: also: %q", where, pattern), pattern)
	}
}

func (s *Settings) reviewPattern(subject, pattern string) {
	switch {
	case hasReference(pattern):
		s.Mistakes = append(s.Mistakes, subject+" "+notExpanded+
			`: write the value itself, or put a \ before the $, % or second { if keys really hold it`)
	case strings.ContainsAny(pattern, invisible):
		s.Mistakes = append(s.Mistakes, subject+" holds a no-break space or another invisible character, which keys must then hold too: retype it")
	case strings.ContainsAny(pattern, typographic):
		s.Warnings = append(s.Warnings, subject+" holds a curly quote, a long dash or an ellipsis: retype it unless keys hold the same")
	case strings.ContainsFunc(pattern, isSeparateAccent):
		s.Warnings = append(s.Warnings, subject+" holds an accent as a character of its own, as in macOS's file names: retype it unless keys hold the same")
	}
}
