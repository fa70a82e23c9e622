package ttipolicy

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// parseCompanions reads the field also of a rule whose pattern is match.
func parseCompanions(value, match string) (patterns []string, err error) {
	if meansOff(value) {
		return nil, nil
	}
	for more := true; more; {
		var pattern string
		if pattern, value, err = cutCompanion(strings.TrimSpace(value)); err != nil {
			return nil, err
		}
		if err := checkCompanion(pattern, match); err != nil {
			return nil, err
		}
		patterns = append(patterns, pattern)
		if value, more = strings.CutPrefix(strings.TrimSpace(value), ","); !more && value != "" {
			return nil, fmt.Errorf("needs a comma before %q", value)
		}
	}
	return patterns, nil
}

// cutCompanion takes a quoted pattern, or all up to a comma that is not escaped.
func cutCompanion(text string) (pattern, rest string, err error) {
	if strings.IndexAny(text, `"'`) == 0 {
		return cutPattern(text)
	}
	end := 0
	for ; end < len(text) && text[end] != ','; end++ {
		if text[end] == '\\' && end+1 < len(text) {
			end++
		}
	}
	if pattern = strings.TrimSpace(text[:end]); strings.ContainsFunc(pattern, unicode.IsSpace) {
		return "", "", fmt.Errorf("%q holds a space: put commas between patterns, and one with spaces in quotes, or in a list in YAML", pattern)
	}
	return pattern, text[end:], nil
}

func checkCompanion(pattern, match string) error {
	isWild := func(element string) bool { return element[0] == '?' || element[0] == '[' }
	switch {
	case pattern == "":
		return errors.New("has an empty pattern: write a list such as token-data:*,token-owner:*")
	case slices.ContainsFunc(splitElements([]byte(pattern)), isWild):
		return fmt.Errorf(`%q must name one key, and only a * can be filled in: write \? or \[ for the character itself`, pattern)
	case countStars(pattern) > countStars(match):
		return fmt.Errorf("%q has more stars than %q, which fills them", pattern, match)
	case covers([]byte(pattern), []byte(match)) && covers([]byte(match), []byte(pattern)):
		return fmt.Errorf("%q is the rule's own pattern, whose keys a use renews anyway", pattern)
	}
	return nil
}

func countStars(pattern string) (stars int) {
	for _, element := range splitElements([]byte(pattern)) {
		if element == "*" {
			stars++
		}
	}
	return stars
}

// formatCompanions writes one word, as ParseRule splits fields at spaces before it sees quotes.
func formatCompanions(patterns []string) string {
	words := make([]string, len(patterns))
	for i, pattern := range patterns {
		words[i] = strings.ReplaceAll(quoteIfNeeded(pattern, ` "',;\`), " ", `\x20`)
		if meansOff(pattern) {
			words[i] = strconv.Quote(pattern)
		}
	}
	return strings.Join(words, ",")
}
