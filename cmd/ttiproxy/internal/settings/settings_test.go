package settings

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

func flags(pairs ...string) Sources {
	s := Sources{Flags: map[string][]string{}}
	for pair := range slices.Chunk(pairs, 2) {
		s.Flags[pair[0]] = append(s.Flags[pair[0]], pair[1])
	}
	return s
}

func env(entries ...string) Sources { return flags().withEnv(entries...) }

func (s Sources) withEnv(entries ...string) Sources {
	s.Environ = entries
	return s
}

func (s Sources) withFile(t *testing.T, content string) Sources {
	t.Helper()
	path := filepath.Join(t.TempDir(), "t.yaml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	s.Flags["config"] = []string{path}
	return s
}

func mustLoad(t *testing.T, sources Sources) *Settings {
	t.Helper()
	s, err := Load(sources)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// effect prints what settings mean, without where they came from.
func effect(s *Settings) string {
	bare := *s
	bare.File, bare.values, bare.Mistakes = nil, nil, nil
	return fmt.Sprintf("%+v", bare)
}

func ruleTexts(rules []ttipolicy.Rule) string {
	var texts []string
	for _, rule := range rules {
		texts = append(texts, rule.String())
	}
	return strings.Join(texts, " | ")
}

// wantError checks that err is one line that holds every part and no secret.
func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	if _, ok := errors.AsType[*Error](err); !ok {
		t.Errorf("got %v, want an error with %q", err, parts)
		return
	}
	text := err.Error()
	missing := slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
	if missing || strings.Contains(text, "\n") || strings.Contains(text, "hunter2") {
		t.Errorf("got %q, want one line with %q and no secret", text, parts)
	}
}

// sampleValue returns a valid value that is not the default.
func sampleValue(s Setting) string {
	byPlaceholder := map[string]string{
		"FILE": "/some/file", "PASSWORD": "0123", "NAME": "name", "N": "7", "MINUTES": "7", "PERCENT": "7", "SIZE": "3mb",
		"DURATION": "7s", "ADDRESS": "127.0.0.1:7", "URL": "redis://127.0.0.1:7", "RULE": "a* idle=7s", "MODE": "cache",
		"LEVEL": "error", "FORMAT": "json", "POLICY": "volatile-ttl", "FLAGS": "Ex",
	}
	byName := map[string]string{"tls-auth-clients": "optional", "expiry-strategy": "lazy", "protected-mode": "no", "coalesce-renewals": "no"}
	if text, ok := byName[s.Name]; ok {
		return text
	} else if s.Kind == Switch {
		return "yes"
	}
	return byPlaceholder[s.Placeholder]
}

func TestEverySettingMeansTheSameInAllThreePlaces(t *testing.T) {
	seen := map[string]string{effect(mustLoad(t, flags().withEnv("TTIPROXY_HTTP=:1"))): "the defaults"}
	for _, s := range All()[1:] { // all but config
		text := sampleValue(s)
		http := "TTIPROXY_HTTP=:1" // pprof needs it
		fromFlag := effect(mustLoad(t, flags(s.Name, text).withEnv(http)))
		fromEnv := effect(mustLoad(t, env(http, s.Variable()+"="+text)))
		content := fileKey(s) + ": " + text + "\n"
		if s.Name != "http" {
			content += "http: ':1'\n"
		}
		if fromFile := effect(mustLoad(t, flags().withFile(t, content))); fromFlag != fromEnv || fromFlag != fromFile {
			t.Errorf("%s:\nflag %s\nenv  %s\nfile %s", s.Name, fromFlag, fromEnv, fromFile)
		}
		if other, same := seen[fromFlag]; same {
			t.Errorf("%s has the same effect as %s", s.Name, other)
		}
		seen[fromFlag] = s.Name
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	s := mustLoad(t, flags("hz", "1", "listen", ":1", "listen", "unix:/a", "requirepass-file", "/p").
		withEnv("TTIPROXY_HZ=2", "TTIPROXY_MAXCLIENTS=2", "TTIPROXY_LISTEN=:2", "TTIPROXY_REQUIREPASS=x", "TTIPROXY_RULE=env* idle=1s").
		withFile(t, "hz: 3\nmaxclients: 3\nshutdown-delay: 3s\nlisten: [':3']\nrules: [file* idle=1s]\n"))
	p := s.Proxy
	if p.Engine.Hz != 1 || p.MaxClients != 2 || s.ShutdownDelay != 3*time.Second || !slices.Equal(p.Listen, []string{":1", "unix:/a"}) ||
		p.RequirePass != (proxy.Secret{File: "/p"}) || ruleTexts(p.Rules) != "env* idle=1s" {
		t.Errorf("got %s", effect(s))
	}
	if len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], "TTIPROXY_RULE replaces the rules of") {
		t.Errorf("warnings: %q", s.Warnings)
	}
}

func TestTheModeChoosesTheEngineDefaults(t *testing.T) {
	for _, c := range []struct {
		sources Sources
		mode    proxy.Mode
		memory  int64
		policy  keyspace.Policy
	}{
		{flags(), proxy.ModeStandalone, 0, keyspace.NoEviction},
		{flags("upstream", "h:1"), proxy.ModeProxy, 64 << 20, keyspace.AllKeysLRU},
		{flags("upstream-file", "/u", "mode", "CACHE", "maxmemory", "1 GiB"), proxy.ModeCache, 1 << 30, keyspace.AllKeysLRU},
	} {
		if p := mustLoad(t, c.sources).Proxy; p.Mode != c.mode || p.Engine.MaxMemory != c.memory || p.Engine.Policy != c.policy {
			t.Errorf("%v: got %s, %d, %s", c.sources.Flags, p.Mode, p.Engine.MaxMemory, p.Engine.Policy)
		}
	}
}

func TestListsInVariables(t *testing.T) {
	s := mustLoad(t, env(`TTIPROXY_RULE= a* idle=OFF ;; "b;c *" idle=30 min;`+"\r\n"+`it's* idle=1H;`, "TTIPROXY_LISTEN=:1, unix:/a;[::1]:2;"))
	if got, want := ruleTexts(s.Proxy.Rules), `a* idle=off | "b;c *" idle=30m | "it's*" idle=1h`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if want := []string{":1", "unix:/a", "[::1]:2"}; !slices.Equal(s.Proxy.Listen, want) {
		t.Errorf("got %q, want %q", s.Proxy.Listen, want)
	}
}

func TestAnEmptyVariableIsUnset(t *testing.T) {
	s := mustLoad(t, env("TTIPROXY_REQUIREPASS=", "TTIPROXY_RULE=", "TTIPROXY_HZ=").withFile(t, "requirepass: x\nrules: [a idle=1s]\n"))
	if s.Proxy.RequirePass.Value != "x" || len(s.Proxy.Rules) != 1 {
		t.Errorf("got %s", effect(s))
	}
}

func TestKubernetesVariablesDoNoHarm(t *testing.T) {
	var entries []string
	for _, service := range []string{"TTIPROXY", "TTIPROXY_HTTP", "TTIPROXY_UPSTREAM", "TTIPROXY_EU_1"} {
		for _, rest := range []string{
			"PORT=tcp://10.0.0.9:6380", "SERVICE_HOST=10.0.0.9", "SERVICE_PORT=6380", "SERVICE_PORT_HTTP_METRICS=9121",
			"PORT_6380_TCP=tcp://10.0.0.9:6380", "PORT_6380_TCP_PROTO=tcp", "PORT_6380_TCP_PORT=6380", "PORT_53_UDP_ADDR=10.0.0.9",
		} {
			entries = append(entries, service+"_"+rest)
		}
	}
	if got, want := effect(mustLoad(t, env(entries...))), effect(mustLoad(t, flags())); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestBadFlagsAndVariables(t *testing.T) {
	for want, sources := range map[string]Sources{
		"TTIPROXY_UPSTRAEM: unknown variable; did you mean TTIPROXY_UPSTREAM?": env("TTIPROXY_UPSTRAEM=redis://:hunter2@h"),
		"did you mean TTIPROXY_RULE?":                                          env("TTIPROXY_RULES=a idle=1s"),
		"did you mean TTIPROXY_LISTEN?":                                        env("TTIPROXY_PORT=7000"),
		"did you mean TTIPROXY_REQUIREPASS?":                                   env("TTIPROXY_PASSWORD=hunter2"),
		"TTIPROXY_UPSTREAM: is empty":                                          env("TTIPROXY_UPSTREAM="),
		"TTIPROXY_UPSTREAM_FILE: is empty":                                     env("TTIPROXY_UPSTREAM_FILE="),
		`TTIPROXY_RULE: rule 2: idle: "30" needs a unit`:                       env("TTIPROXY_RULE=a idle=1s;b idle=30"),
		"--upstream: is empty":                                                 flags("upstream", " "),
		"conflicts with --requirepass-file":                                    flags("requirepass", "hunter2", "requirepass-file", "/p"),
		"did you mean allkeys-lru?":                                            flags("maxmemory-policy", "allkeys_lru"),
		"did you mean cache?":                                                  flags("mode", "cahce"),
		`--maxmemory: "1.5gb" is not a size`:                                   flags("maxmemory", "1.5gb"),
		`--maxmemory: "1 000" is not a size`:                                   flags("maxmemory", "1 000"),
		`--maxclients: "10,000" is not a whole number`:                         flags("maxclients", "10,000"),
		`--active-defrag-cycle-max: "100": argument must be`:                   flags("active-defrag-cycle-max", "100"),
		`--shutdown-delay: "5" needs a unit`:                                   flags("shutdown-delay", "5"),
		"write 127.0.0.1:9121":                                                 flags("http", "9121"),
		"needs a port from 0 to 65535":                                         flags("listen", ":70000"),
		`"redis://u:***@h:1" is not an address`:                                flags("listen", "redis://u:hunter2@h:1"),
		`"redis://***@h:1" is not an address`:                                  flags("listen", "redis://hunter2@h:1"),
		`"redis://h:1?***" is not an address`:                                  flags("listen", "redis://h:1?password=hunter2"),
		"did you mean TTIPROXY_CONFIG?":                                        env("TTIPROXY_CONFIG_FILE=/t.yaml"),
		"did you mean TTIPROXY_UPSTREAM_PASSWORD?":                             env("TTIPROXY_REDIS_PASSWORD=hunter2"),
		"variables are not expanded":                                           flags("rule", "a idle=${IDLE}"),
		"--pprof: needs an http address":                                       flags("pprof", "yes"),
		"maxlife: unknown field; did you mean max-life?":                       flags("rule", "a idle=1s maxlife=1h"),
		"EXIST is not a Redis command":                                         flags("rule", "a idle=1s renew-on=EXIST"),
		"--config: cannot read /no/such.yaml: no such file or":                 flags("config", "/no/such.yaml"),
	} {
		_, err := Load(sources)
		wantError(t, err, want)
	}
}

func TestLocateNamesTheLineOfWhatTheServerRefuses(t *testing.T) {
	for content, want := range map[string]string{
		"hz: 5\nmode: proxy\n":         "t.yaml:2: mode: proxy needs an upstream",
		"maxclients: 0\n":              "t.yaml:1: maxclients: must be at least 1",
		"requirepass-file: /hunter2\n": "t.yaml:1: requirepass-file: cannot read",
	} {
		s := mustLoad(t, flags().withFile(t, content))
		wantError(t, s.Locate(s.Proxy.Validate()), want)
	}
}

func TestAHiddenRuleIsWarnedOf(t *testing.T) {
	s := mustLoad(t, flags("rule", "s:* idle=1s", "rule", "s:*_LOCK idle=off"))
	if got := RuleWarnings(s.Proxy.Rules); len(got) != 1 || !strings.HasPrefix(got[0], `rule 2 ("s:*_LOCK") never applies: rule 1`) {
		t.Errorf("warnings: %q", got)
	}
}

func TestLoadLenientlyKeepsWhatIsGood(t *testing.T) {
	s, err := LoadLeniently(env("TTIPROXY_HZZ=1", "TTIPROXY_HTTP=:1").withFile(t, "rules: [*bad\nhz: x\nlisten:\n\n- ':2'\n"))
	if err == nil || s.HTTP != ":1" || !slices.Equal(s.Proxy.Listen, []string{":2"}) {
		t.Errorf("got %s, %v", effect(s), err)
	}
}
