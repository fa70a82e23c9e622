package settings

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"pgregory.net/rapid"
)

const cleanFile = `# Café logins
upstream: redis://127.0.0.1:6379
maxmemory: 32mb
protected-mode: no
rules:
  - {match: "session:*_LOCK", idle: off}
  - match: "séance:*"
    idle: 30m
    renew-on: [EXISTS, TTL]
`

func inUTF16(text string, order binary.AppendByteOrder) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

func TestAFileAsPeopleSaveIt(t *testing.T) {
	clean := mustLoad(t, flags().withFile(t, cleanFile))
	if got, want := ruleTexts(clean.Proxy.Rules), "session:*_LOCK idle=off | séance:* idle=30m renew-on=EXISTS,TTL"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanFile) }
	for name, content := range map[string]string{
		"BOM":                 "\ufeff" + cleanFile,
		"CRLF":                edit("\n", "\r\n"),
		"CR":                  edit("\n", "\r"),
		"UTF-16LE":            inUTF16("\ufeff"+edit("\n", "\r\n"), binary.LittleEndian),
		"UTF-16BE":            inUTF16("\ufeff"+cleanFile, binary.BigEndian),
		"UTF-16 without BOM":  inUTF16(cleanFile, binary.LittleEndian),
		"Latin-1 comment":     edit("Café", "Caf\xe9"),
		"empty lines":         "\n\n" + edit("\n", "\n\n\t\n  \n"),
		"trailing spaces":     edit("\n", " \t\n"),
		"no last newline":     strings.TrimSpace(cleanFile),
		"DOS end of file":     cleanFile + "\x1a",
		"document marks":      "---\n" + cleanFile + "---\n",
		"upper case":          edit("30m", "30M", "off", "OFF", "32mb", "32MB", ": no", ": False", "rules", "Rules", "idle", "IDLE"),
		"spaced units":        edit("30m", "30 min", "32mb", "32 MiB"),
		"trailing semicolons": edit("\n", ";\n", "rules:\n", "rules:\n"),
		"commands as text":    edit("[EXISTS, TTL]", "EXISTS, TTL"),
		"a rule as text":      edit(`{match: "session:*_LOCK", idle: off}`, "session:*_LOCK idle=off"),
		"anchors":             "x-login: &login {idle: 30m, renew-on: TYPE}\n" + edit("idle: 30m", "<<: *login"),
	} {
		if s, err := Load(flags().withFile(t, content)); err != nil {
			t.Errorf("%s: %v", name, err)
		} else if effect(s) != effect(clean) {
			t.Errorf("%s:\n got %s\nwant %s", name, effect(s), effect(clean))
		}
	}
}

func TestAPasswordIsTakenAsWritten(t *testing.T) {
	for written, want := range map[string]string{
		"0123": "0123", "1e3": "1e3", "off": "off", "a;": "a;", "a};": "a};", `" a "`: " a ", `"null"`: "null", `'#a'`: "#a", `""`: "",
	} {
		if got := mustLoad(t, flags().withFile(t, "requirepass: "+written+"\n")).Proxy.RequirePass.Value; got != want {
			t.Errorf("%s: got %q, want %q", written, got, want)
		}
	}
}

func TestABadFileNamesTheLineAndTheFix(t *testing.T) {
	for _, c := range []struct{ content, line, fix string }{
		{"rules:\n  - match: a\n    idle: 30\n", "3", "needs a unit: write 30s or 30m"},
		{"rules:\n  - match: *\n    idle: 1s\n", "2", "needs quotes"},
		{"hz: 5\nrules:\n  - {match: *:lock, idle: 1s}\n", "3", "needs quotes"},
		{"hz: 5\nrules:\n  - {match: *, idle: 1s}\n", "3", "needs quotes"},
		{"rules:\n  - match: *_LOCK\n    idle: off\n", "2", "needs quotes"},
		{"rules:\n  - * idle=1s\n", "2", "needs quotes"},
		{"rules:\n  - match: [ab]*\n    idle: 1s\n", "2", "put it in quotes"},
		{"rules:\n  - match: {user}:*\n    idle: 1s\n", "2", "put it in quotes"},
		{"rules:\n  - match: user:\n    idle: 1s\n", "2", "put it in quotes"},
		{"rules:\n  - match: \"a\\*\"\n    idle: 1s\n", "2", "use single quotes"},
		{"rules:\n  - match: \"a*\n    idle: 1s\n", "2", "not closed"},
		{"rules:\n  - match: a*;\n    idle: 1s\n", "2", "ends with a ;"},
		{"rules:\n  - match: “a*”\n    idle: 1s\n", "2", "curly quotes"},
		{"rules:\n  - match: caf\xe9*\n    idle: 1s\n", "2", "save the file as UTF-8"},
		{"hz: 5\nrules:\n\t- {match: a, idle: 1s}\n", "3", "tab: use spaces"},
		{"rules:\n  - match: a\n\tidle: 1s\n", "3", "tab: use spaces"},
		{"rules:\n\u00a0 - match: a\n", "2", "no-break space"},
		{"rules:\n  - {match: a, idle:1s}\n", "2", "a colon and a space"},
		{"rules:\n  - {match: a, idle: 1s, max_life: 1h}\n", "2", "did you mean max-life?"},
		{"rules:\n  - {pattern: a, idle: 1s}\n", "2", "did you mean match?"},
		{"rules:\n  - {match: a, idle: 1s, renew-on: EXISTS,TTL}\n", "2", "in [brackets]"},
		{"rules:\n  - {match: a, idle: 1s}\n  - {match: b, idle: 1s, ignore: SET}\n", "3", "only reads"},
		{"rules:\n  - match: a\n  - idle: 1s\n", "2", "idle: is required"},
		{"rules:\n  - idle: 1s\n", "2", "match: is required"},
		{"rules:\n  - a idle=1s\nmax-life: 1h\n", "3", "indent it"},
		{"```yaml\nhz: 5\n```\n", "1", "Markdown"},
		{"- a idle=1s\n", "1", "rules:"},
		{"hz: 5\nrule: a idle=1s\n", "2", "did you mean rules?"},
		{"hz: 5\nmaxmemory_policy: noeviction\n", "2", "did you mean maxmemory-policy?"},
		{"hz: 5\nmaxmemory-policy: allkeys-lur\n", "2", "did you mean allkeys-lru?"},
		{"hz: 5\n\nhz: 6\n", "3", "also on line 1"},
		{"hz: 5\n---\nhz: 6\n", "2", "second document"},
		{"hz: 5\nupstream:\n", "2", "has no value"},
		{"hz: 5\nupstream: ''\n", "2", "is empty"},
		{"hz: 5\nlisten: []\n", "2", "empty list"},
		{"hz: 5\nlisten: [::1]:6380\n", "2", "put it in quotes"},
		{"hz: 5\nrequirepass: {{ .Values.hunter2 }}\n", "2", "templates are not expanded"},
		{"rules:\n  - match: a\n    idle: ${IDLE}\n", "3", "variables are not expanded"},
		{"hz: 5\nconfig: b.yaml\n", "2", "cannot name another"},
		{"hz: 5\n\x00\x00", "2", "control character"},
		{"hz: 5\nrequirepass: #hunter2\n", "2", "put it in quotes"},
		{"hz: 5\nrequirepass: &hunter2\n", "2", "put it in quotes"},
		{"hz: 5\nrequirepass: &hunter2 b\n", "2", "in quotes"},
		{"hz: 5\nrequirepass: !hunter2\n", "2", "in quotes"},
		{"hz: 5\nrequirepass: !!hunter2\n", "2", "in quotes"},
		{"hz: 5\nrequirepass: *hunter2\n", "2", "needs quotes"},
		{"hz: 5\nrequirepass: @hunter2\n", "2", "put it in quotes"},
		{"hz: 5\nrequirepass: [hunter2]\n", "2", "put it in quotes"},
		{"hz: 5\nrequirepass:hunter2\n", "2", "a colon and a space"},
		{"hz: 5\nrequirepass=hunter2\nhttp: off\n", "2", "a colon and a space"},
		{"requirepass hunter2\n", "1", "a colon and a space"},
		{"{requirepass:hunter2}\n", "1", "a colon and a space"},
	} {
		_, err := Load(flags().withFile(t, c.content))
		wantError(t, err, "t.yaml:"+c.line+":", c.fix)
	}
}

func TestLimitsOfAFile(t *testing.T) {
	laughs := func(levels, width int) string {
		text := "x-0: &a0 [" + strings.Repeat("x,", width) + "]\n"
		for i := 1; i <= levels; i++ {
			text += fmt.Sprintf("x-%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), width))
		}
		return text
	}
	padding := func(size int) string { return "#" + strings.Repeat("x", size-1) }
	mustLoad(t, flags().withFile(t, laughs(maxAliasDepth, 2)))
	mustLoad(t, flags().withFile(t, padding(maxFileSize)))
	for content, want := range map[string]string{
		"\ufeff\r\n":                          "t.yaml: is empty",
		padding(maxFileSize + 1):              "too large: the limit is 1mb",
		laughs(maxAliasDepth+1, 2):            "nested too deeply",
		laughs(maxAliasDepth, 1000):           "aliases make the file too large",
		"x-a: &a {<<: *a}\n":                  "nested too deeply",
		"x-a: " + strings.Repeat("[", 100000): "depth",
		"rules: [" + strings.Repeat("a idle=1s,", maxRules+1) + "]\n": "too many",
	} {
		_, err := Load(flags().withFile(t, content))
		wantError(t, err, want)
	}
}

func TestAcceptRefusesWhatLooksHalfWritten(t *testing.T) {
	const whole = "hz: 5\nrules:\n  - a* idle=1s\n  - b* idle=1h30m\n"
	file := mustLoad(t, flags().withFile(t, whole)).File
	for size := range len(whole) - 1 {
		// Only a cut between two rules cannot be told from removing one.
		if update, err := file.Accept([]byte(whole[:size])); err == nil {
			if !strings.HasSuffix(strings.TrimSpace(whole[:size]), "a* idle=1s") {
				t.Errorf("%q was accepted as %s", whole[:size], ruleTexts(update.Rules))
			}
			file = mustLoad(t, flags().withFile(t, whole)).File
		}
	}
	if update, err := file.Accept([]byte("hz: 5\nrules: []\n")); err != nil || len(update.Rules) != 0 {
		t.Errorf("an explicit empty list: %v, %v", update, err)
	}
}

func TestAcceptTakesWhatStartUpTook(t *testing.T) {
	const content = "upstream: ''\nrules: [a idle=1s]\n"
	sources := flags().withFile(t, content)
	sources.Environ = append(sources.Environ, "TTIPROXY_UPSTREAM=127.0.0.1:1")
	if _, err := mustLoad(t, sources).File.Accept([]byte(content)); err != nil {
		t.Error(err)
	}
}

func TestAcceptNamesWhatNeedsARestart(t *testing.T) {
	file := mustLoad(t, flags().withFile(t, "hz: 5\nmaxclients: 5\nrequirepass: a\n")).File
	update, err := file.Accept([]byte("\nmaxclients: 5\nrequirepass: b\nhttp: ':1'\nrules: [a idle=1s]\n"))
	if want := []string{"requirepass", "http", "hz"}; err != nil || !slices.Equal(update.NeedsRestart, want) {
		t.Errorf("got %q, %v; want %q", update.NeedsRestart, err, want)
	}
	_, err = file.Accept([]byte("hz: fast\nrules: [a idle=1s]\n"))
	wantError(t, err, "t.yaml:1: hz")
}

func TestAnyDamageGivesSettingsOrOneLine(t *testing.T) {
	pieces := []string{"", "*", "&a ", "*a", "<<: ", "!", "? ", "- ", ": ", "\n", "\t", "[", "{", "}", `"`, "---\n", "\xff", "|", "%"}
	rapid.Check(t, func(t *rapid.T) {
		content := cleanFile
		for range rapid.IntRange(1, 4).Draw(t, "edits") {
			from := rapid.IntRange(0, len(content)).Draw(t, "from")
			to := min(len(content), from+rapid.IntRange(0, 8).Draw(t, "length"))
			content = content[:from] + rapid.SampledFrom(pieces).Draw(t, "piece") + content[to:]
		}
		if _, err := parseDocument("t.yaml", []byte(content)); err != nil {
			if text := err.Error(); !strings.HasPrefix(text, "t.yaml") || strings.Contains(text, "\n") {
				t.Fatalf("got %q", text)
			}
		}
	})
}
