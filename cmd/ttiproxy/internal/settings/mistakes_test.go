package settings

import (
	"slices"
	"strings"
	"testing"
)

// wantMistake checks for exactly one mistake, which holds part and no secret.
func wantMistake(t *testing.T, sources Sources, part string) {
	t.Helper()
	if got := mustLoad(t, sources).Mistakes; len(got) != 1 || !strings.Contains(got[0], part) || strings.Contains(strings.ToLower(got[0]), "hunter") {
		t.Errorf("%v: got %q, want one with %q and no secret", sources, got, part)
	}
}

func wantNoMistake(t *testing.T, sources Sources) {
	t.Helper()
	if s := mustLoad(t, sources); len(s.Mistakes)+len(s.Warnings) > 0 {
		t.Errorf("%v: got %q and %q", sources, s.Mistakes, s.Warnings)
	}
}

// fileOf returns the path of a new file.
func fileOf(t *testing.T, content string) string {
	t.Helper()
	return flags().withFile(t, content).Flags["config"][0]
}

func TestAReferenceIsAMistakeWhereverItStands(t *testing.T) {
	const want = "variables are not expanded"
	for _, reference := range []string{
		"${HUNTER}", "${hunter}", "${HUNTER:-a}", "${env:HUNTER}", "$HUNTER", "$HUNTER_PW", "$hunter_pw", "$(HUNTER)", "$(hunter)",
		"%HUNTER%", "%HUNTER_PW%", "{{hunter}}", "{{.Values.hunter}}", "${{secrets.HUNTER}}", "%env(HUNTER)%",
	} {
		wantMistake(t, flags("requirepass", reference), want)
		wantMistake(t, env("TTIPROXY_UPSTREAM=a", "TTIPROXY_UPSTREAM_PASSWORD="+reference), want)
		wantMistake(t, flags().withFile(t, "requirepass: '"+reference+"'\n"), want)
		wantMistake(t, flags("requirepass-file", fileOf(t, reference+"\n")), want)
		wantMistake(t, flags("upstream", "redis://app:"+reference+"@a"), want)
		wantMistake(t, flags("upstream-file", fileOf(t, "redis://a?password="+reference)), want)
		wantMistake(t, flags("upstream", "a", "upstream-user", reference), want)
		reference = strings.NewReplacer("HUNTER", "APP", "hunter", "app").Replace(reference) // patterns are printed
		wantMistake(t, flags("listen", "unix:/"+reference+"/s", "listen", ":1"), want)
		wantMistake(t, flags("rule", reference+":* idle=1h"), want)
		wantMistake(t, flags().withFile(t, "rules: [{match: 'a:*', idle: 1h, also: ['b:"+reference+":*']}]\n"), "also: ")
	}
	for _, secret := range []string{"a${HUNTER}b", "a-$HUNTER_PW", "$(cat /run/hunter)", "{{ hunter | quote }}", "<%= ENV['HUNTER'] %>"} {
		wantMistake(t, flags("requirepass", secret), want)
	}
}

func TestWhatMerelyLooksLikeAMistake(t *testing.T) {
	for _, password := range []string{
		"pa$$word", "pa$WORD", "$ecret", "$3CR3T", "$X7K2P9Q", "$2b$10$N9qo8uLOickgx2ZMRZoMye", "a$", "$", "100%", "a%AB%c", "${", "a$(b)c", "{{}}",
		`"a`, `a"b"`, `'a"`, `"`, " a ",
	} {
		wantNoMistake(t, flags("requirepass", password))
		wantNoMistake(t, flags("requirepass-file", fileOf(t, password+"\r\n")))
	}
	for _, rule := range []string{
		"{user}:* idle=1h", "price$:* idle=1h", "$sess:* idle=1h", `\${APP}:* idle=1h`, `{\{app}}:* idle=1h`, "caf%C3%A9%EF%BB%BF:* idle=1h",
		"a idle=1h max-life=1h", "a idle=auto max-life=1m",
	} {
		wantNoMistake(t, flags("rule", rule))
	}
	for _, sources := range []Sources{
		flags("upstream", "redis://:p%AB%CD$x@a"), flags("upstream-file", fileOf(t, `"a"`)),
		flags("hz", "5", "hz", "5"), flags("listen", ":1", "listen", ":2"), flags("upstream-user", ""),
		flags("mode", "standalone").withEnv("REDIS_URL=redis://a", "TTIPROXY_CONFIG="),
		env("REDIS_URL=redis://a", "TTIPROXY_UPSTREAM=a", "TTIPROXY_CONFIG="),
		env("REDIS_URL=", "REDIS_SERVICE_HOST=a", "REDIS_PORT=tcp://a:1", "REDIS_PORT_6379_TCP_ADDR=a", "REDIS_DOWNLOAD_URL=a", "REDIS_SERVER=redis-server"),
	} {
		wantNoMistake(t, sources)
	}
}

func TestMistakes(t *testing.T) {
	for _, secret := range []string{`"hunter2"`, `'hunter2'`, "“hunter2”", `""`} {
		wantMistake(t, env("TTIPROXY_REQUIREPASS="+secret), "TTIPROXY_REQUIREPASS: the secret is wrapped in quotes")
		wantMistake(t, flags("requirepass-file", fileOf(t, secret+"\n")), "--requirepass-file: the secret is wrapped in quotes")
	}
	for _, variable := range []string{"REDIS_URL", "REDIS_HOST", "REDISHOST", "REDIS_TLS_URL", "VALKEY_URL", "SPRING_DATA_REDIS_HOST", "ttiproxy_upstream"} {
		wantMistake(t, env(variable+"=redis://:hunter2@a"), variable+": is not read")
	}
	for _, s := range All() {
		if strings.HasPrefix(s.Name, "upstream-") && s.Name != "upstream-file" || strings.HasPrefix(s.Name, "sentinel-") {
			wantMistake(t, flags(s.Name, "0"), "--"+s.Name+": has no upstream to apply to")
		}
	}
	for want, sources := range map[string]Sources{
		"--upstream: the secret is wrapped":      flags("upstream", "redis://:'hunter2'@a"),
		"--upstream-user: is wrapped in quotes":  flags("upstream", "a", "upstream-user", `"app"`),
		"the secret has a line end":              env("TTIPROXY_REQUIREPASS=hunter2\r"),
		"max-life=30m is below idle=12h":         flags("rule", "a idle=12h max-life=30m"),
		"--requirepass: is given 2 times":        flags("requirepass", "hunter1", "requirepass", "hunter2"),
		`"a\u00a0b:*": the pattern holds a no-b`: flags().withFile(t, "rules: [{match: a\u00a0b:*, idle: 1h}]\n"),
	} {
		wantMistake(t, sources, want)
	}
}

func TestWarningsThatDoNotFailACheck(t *testing.T) {
	for want, sources := range map[string]Sources{
		"TTIPROXY_CONFIG: is empty":           env(`TTIPROXY_CONFIG=""`),
		"--config: is empty":                  flags("config", ""),
		"holds an accent":                     flags("rule", "cafe\u0301:* idle=1h"),
		"holds a curly quote":                 flags("rule", "it’s:* idle=1h"),
		"TTIPROXY_REPLICAS: is not a setting": env("TTIPROXY_REPLICAS=2", "TTIPROXY_IMAGE="),
		"TTIPROXY_CONFIG_HASH: is not":        env("TTIPROXY_CONFIG_HASH=1"),
	} {
		if s := mustLoad(t, sources); len(s.Mistakes) > 0 || len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], want) {
			t.Errorf("got %q and %q, want a warning with %q", s.Mistakes, s.Warnings, want)
		}
	}
}

func TestAcceptFindsTheMistakesThatLoadWould(t *testing.T) {
	const content = "requirepass: $HUNTER\nrules: [a idle=2h max-life=1h]\n"
	sources := flags("hz", "1", "hz", "2").withFile(t, content)
	s := mustLoad(t, sources)
	if update, err := s.File.Accept([]byte(content)); err != nil || len(s.Mistakes) != 3 || !slices.Equal(update.Mistakes, s.Mistakes) {
		t.Errorf("got %q, %v; want %q", update.Mistakes, err, s.Mistakes)
	}
	if update, err := s.File.Accept([]byte("rules: []\n")); err != nil || len(update.Mistakes) != 1 || len(update.Warnings) > 0 {
		t.Errorf("got %+v, %v; want only the flag's", update, err)
	}
}

func FuzzASecretKeepsItsMeaningAndIsNotRepeated(f *testing.F) {
	f.Add(`"${`, `}"`)
	f.Add("'", "'\r")
	f.Fuzz(func(t *testing.T, before, after string) {
		secret := before + "HUNTER" + after
		s := mustLoad(t, env("TTIPROXY_REQUIREPASS="+secret))
		if s.Proxy.RequirePass.Value != secret || strings.Contains(strings.Join(s.Mistakes, ""), "HUNTER") {
			t.Errorf("%q gave %q and %q", secret, s.Proxy.RequirePass.Value, s.Mistakes)
		}
	})
}
