package settings

import (
	"os"
	"testing"
)

func TestQuotesAroundAVariableAreDropped(t *testing.T) {
	for _, s := range All() {
		text := sampleValue(s)
		if s.Name == "config" {
			text = fileOf(t, "hz: 5\n")
		}
		want := effect(mustLoad(t, env("TTIPROXY_HTTP=:1", s.Variable()+"="+text)))
		for _, quoted := range []string{`"` + text + `"`, "'" + text + "'\r"} {
			if got := effect(mustLoad(t, env("TTIPROXY_HTTP=:1", s.Variable()+"="+quoted))); (got == want) == s.literal {
				t.Errorf("%s=%s: got %s", s.Variable(), quoted, got)
			}
		}
	}
}

func TestQuotesAroundLists(t *testing.T) {
	for text, want := range map[string]string{
		`"a* idle=1s; b* idle=2s"`:   "a* idle=1s | b* idle=2s",
		`"a* idle=1s";"b* idle=2s"`:  "a* idle=1s | b* idle=2s",
		`"a b:*" idle=30m`:           `"a b:*" idle=30m`,
		`'"a b:*" idle=30m'`:         `"a b:*" idle=30m`,
		`""a b:*" idle=30m"`:         `"a b:*" idle=30m`,
		`"\"a b:*\" idle=30m"`:       `"a b:*" idle=30m`,
		`"a b:*" idle=1s also="c:*"`: `"a b:*" idle=1s also=c:*`,
		`"a\* idle=1s"`:              `a\* idle=1s`,
		`""`:                         "",
	} {
		if got := ruleTexts(mustLoad(t, env("TTIPROXY_RULE="+text)).Proxy.Rules); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
	want := effect(mustLoad(t, flags("listen", ":1", "listen", "unix:/a")))
	for _, text := range []string{`":1,unix:/a"`, `":1", "unix:/a"`} {
		if got := effect(mustLoad(t, env("TTIPROXY_LISTEN="+text))); got != want {
			t.Errorf("%s: got %s", text, got)
		}
	}
	for _, text := range []string{`"a idle=30"`, `"a*" idle=30 also="b*"`} {
		_, err := Load(env("TTIPROXY_RULE=" + text))
		wantError(t, err, `"30" needs a unit`)
	}
	_, err := Load(env(`TTIPROXY_UPSTREAM=""`))
	wantError(t, err, "is empty")
}

func TestAFileWhoseNameHasQuotesIsStillFound(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile(`"a"`, []byte("hz: 7\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := mustLoad(t, flags("config", `"a"`)).Proxy.Engine.Hz; got != 7 {
		t.Errorf("hz is %d", got)
	}
}

func FuzzAValidRuleKeepsItsMeaning(f *testing.F) {
	f.Add(`"a b:*" idle=1s also="c:*"`)
	f.Add(`'a' idle=1s also='b'`)
	f.Add(`"a idle=1s"`)
	f.Fuzz(func(t *testing.T, text string) {
		s, loadErr := Load(flags("rule", text))
		if rule, err := parseRule(trim(text)); err == nil && (loadErr != nil || ruleTexts(s.Proxy.Rules) != rule.String()) {
			t.Errorf("%q no longer means %s: %v", text, rule.String(), loadErr)
		}
	})
}
