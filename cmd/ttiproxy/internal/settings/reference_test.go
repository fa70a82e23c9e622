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

Each setting can be given as a flag, as an environment variable or in the config file. If it is given in more
than one place, a flag overrides a variable, and a variable overrides the file.

| flag | variable | key in the file of ´--config´ |
|---|---|---|
| ´--log-level debug´ | ´TTIPROXY_LOG_LEVEL=debug´ | ´log-level: debug´ |

The one exception to this naming is ´rule´, whose key in the file is ´rules´. [Configuration](configuration.md)
explains how to write values, the upstream's URL and the file, and what reloads without a restart.
`

var groupIntros = map[string]string{
	"Clients": "These settings are for the listeners, the addresses at which clients connect to the proxy. A setting that\n" +
		"Redis also has means the same here.",
	"Upstream": "The upstream is the Redis behind the proxy.",
	"Local memory": "These settings are for the keys that the proxy holds in its own memory: all data in standalone mode, and the\n" +
		"local cache in cache mode. A setting that Redis also has takes the same units here.",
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
