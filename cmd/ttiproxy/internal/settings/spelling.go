package settings

import "strings"

const longestName = 64 // no name is longer, and comparing takes quadratic time

// Suggest returns "; did you mean X?" for the candidate that is nearest to word,
// or nothing if none is near.
func Suggest(word string, candidates []string) string { return didYouMean(nearest(word, candidates)) }

func didYouMean(name string) string {
	if name == "" {
		return ""
	}
	return "; did you mean " + name + "?"
}

func nearest(word string, candidates []string) string {
	word = strings.ToLower(word)
	if word == "" || len(word) > longestName {
		return ""
	}
	best, least := "", 2*longestName
	for _, candidate := range candidates {
		lower := strings.ToLower(candidate)
		edits := distance(word, lower)
		near := edits <= max(1, len(word)/3) || len(word) >= 3 && (strings.Contains(lower, word) || strings.Contains(word, lower))
		if near && edits < least {
			best, least = candidate, edits
		}
	}
	return best
}

// distance counts the insertions, deletions, substitutions and swaps of
// neighbours that turn a into b.
func distance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-2][j-2], d[i-1][j], d[i][j-1])
			default:
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}

// elsewhere maps names that people bring from other programs to ours.
var elsewhere = map[string]string{
	"port": "listen", "bind": "listen", "host": "listen", "unixsocket": "listen",
	"password": "requirepass", "redis": "upstream", "redis-url": "upstream", "url": "upstream", "metrics": "http",
	"redis-host": "upstream", "redis-addr": "upstream", "redis-uri": "upstream", "redis-password": "upstream-password",
	"idle": "rule", "max-life": "rule",
}

// SuggestSetting is [Suggest] among the settings. spell gives a setting's name in
// the source at hand.
func SuggestSetting(name string, spell func(Setting) string) string {
	name = strings.ReplaceAll(strings.ToLower(name), "_", "-")
	if ours, ok := elsewhere[name]; ok {
		name = ours
	}
	var names []string
	for _, setting := range All() {
		names = append(names, setting.Name)
	}
	if setting, ok := lookup(nearest(name, names)); ok {
		return didYouMean(spell(setting))
	}
	return ""
}

// NamePart returns as much of the start of text as looks like a name. What
// follows may be a secret that lacks its separator, and is not to be printed.
func NamePart(text string) string {
	rest := strings.TrimLeft(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_")
	return text[:min(len(text)-len(rest), longestName)]
}
