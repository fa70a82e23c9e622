package settings

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/keyspace"
)

var update = flag.Bool("update", false, "rewrite docs/settings.md")

const (
	referencePath = "../../../../docs/settings.md"
	regenerate    = "go test ./cmd/ttiproxy/internal/settings -run Reference -update"
)

const referenceIntro = `# Settings

<!-- Generated from the flags; do not edit. To refresh: ` + regenerate + ` -->

Each setting has one name, valid in three places. A flag beats a variable, which beats the file.

| flag | variable | key in the file of ´--config´ |
|---|---|---|
| ´--log-level debug´ | ´TTIPROXY_LOG_LEVEL=debug´ | ´log-level: debug´ |

The one exception is ´rule´, whose key is ´rules´. Only rules reload; any other change needs a restart.
[The command line](cli.md) covers the file, the forms of values, and reloading.
`

var groupIntros = map[string]string{
	"Clients": "The proxy's own front door. Settings that Redis also has keep its meaning.",
	"Local engine": "The engine holds all data in standalone mode, and the local copies in cache mode. " +
		"Settings that Redis also has keep its units.",
}

func reference() string {
	lines := []string{strings.TrimSpace(strings.ReplaceAll(referenceIntro, "´", "`"))}
	group := ""
	for _, s := range All() {
		if s.Group != group {
			group = s.Group
			lines = append(lines, "", "## "+group, "")
			if intro, ok := groupIntros[group]; ok {
				lines = append(lines, intro, "")
			}
			lines = append(lines, "| setting | value | default | meaning |", "|---|---|---|---|")
		}
		value := strings.ReplaceAll(strings.ToLower(s.Placeholder), "|", " or ")
		lines = append(lines, fmt.Sprintf("| `%s` | %s | %s | %s |", s.Name, value, s.Default, s.Help))
	}
	return strings.Join(lines, "\n") + "\n"
}

func TestReferenceIsCurrent(t *testing.T) {
	if *update {
		if err := os.WriteFile(referencePath, []byte(reference()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	written, err := os.ReadFile(referencePath)
	if err != nil || string(written) != reference() {
		t.Fatalf("docs/settings.md is stale (%v); run: %s", err, regenerate)
	}
}

func TestEveryEngineSettingIsDeclared(t *testing.T) {
	for _, name := range keyspace.SettingNames() {
		if _, ok := lookup(name); !ok {
			t.Errorf("%s has no flag", name)
		}
	}
}

// Some defaults are written out in the table, and could drift from the real ones.
func TestStatingADefaultChangesNothing(t *testing.T) {
	want := effect(mustLoad(t, Sources{}))
	for _, s := range All() {
		words := strings.Fields(s.Default)
		if len(words) == 0 {
			continue
		}
		got := mustLoad(t, flags(s.Name, words[len(words)-1])) // the last is standalone's
		if got.Proxy.TLS.AuthClients == "yes" {
			got.Proxy.TLS.AuthClients = "" // the same to package proxy
		}
		if effect(got) != want {
			t.Errorf("%s: the default is not %s", s.Name, s.Default)
		}
	}
}
