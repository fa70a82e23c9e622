package ttipolicy

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"
)

func mustParse(t *testing.T, text string) Rule {
	t.Helper()
	rule, err := ParseRule(text)
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return rule
}

func TestParseRuleFillsEveryField(t *testing.T) {
	for text, want := range map[string]Rule{
		"s:* idle=30m": {Match: "s:*", Mode: Fixed, Idle: 30 * time.Minute, Slack: DefaultSlack, DB: AnyDB, Cache: true},
		"s:* idle=off": {Match: "s:*", Slack: DefaultSlack, DB: AnyDB},
		"s:* idle=auto slack=0 max-life=1d jitter=2s db=3 renew-on=EXISTS,ttl ignore=MGET cache=off": {
			Match: "s:*", Mode: Auto, MaxLife: day, Jitter: 2 * time.Second, DB: 3, RenewOn: []string{"exists", "ttl"}, Ignore: []string{"mget"},
		},
	} {
		if got := mustParse(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %#v", text, got)
		}
	}
}

func TestRulesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"  s:*\tIDLE = 30 Min;\r\n":             "s:* idle=30m",
		"s:* idle=OFF cache=Yes":                "s:* idle=off cache=on",
		"s:* idle=1.5h max-life=none db=all":    "s:* idle=1h30m",
		"s:* renew-on=exists, type idle=1h 30m": "s:* idle=1h30m renew-on=EXISTS,TYPE",
		`'my key:*' idle=1w`:                    `"my key:*" idle=7d`,
		`"\xff\n*" idle=1500ms`:                 `"\xff\n*" idle=1s500ms`,
		`a\*b=c idle=auto`:                      `a\*b=c idle=auto`,
	} {
		if rule := mustParse(t, text); rule.String() != want {
			t.Errorf("%q: got %q, want %q", text, rule.String(), want)
		}
	}
}

func TestBadRules(t *testing.T) {
	for text, want := range map[string]string{
		"":                          "the pattern is empty",
		"idle=30m":                  "the pattern is missing",
		"idle=30m max-life=1h":      "the pattern is missing",
		"s:* 30m":                   `"30m" is not a field`,
		`"s:* idle=1m`:              "not closed",
		`'s:* idle=1m`:              "not closed",
		"s:*":                       "idle: is required",
		"s:* idle=30":               `idle: "30" needs a unit: write 30s or 30m`,
		"s:* idle=":                 `idle: "" is not a duration`,
		"s:* idle=0":                "idle: must be above zero",
		"s:* idle=-1m":              "is not a duration",
		"s:* idle=1h30":             "is not a duration",
		"s:* idle=1month":           "is not a duration",
		"s:* idle=0.1ms":            "is too short",
		"s:* idle=99999999999999d":  "is too long",
		"s:* idle=1m idle=2m":       "idle: is given twice",
		"s:* idle=1m max-life=0s":   "max-life: must be above zero",
		"s:* idle=1m db=-1":         "is not a database number",
		"s:* idle=1m ignore=,":      "ignore: names no command",
		"s:* idle=1m cache=maybe":   "is neither on nor off",
		"s:* idle=off max-life=12h": "max-life: has no effect with idle=off",
	} {
		if _, err := ParseRule(text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	_, err := ParseRule("s:* idle=1m maxlife=1h")
	if field, ok := errors.AsType[*FieldError](err); !ok || field.Name != "maxlife" || !errors.Is(err, ErrUnknownField) {
		t.Errorf("an unknown field gave %v", err)
	}
}

func TestStringParsesBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	duration := func() time.Duration {
		return time.Duration(1+random.Int64N(maxDuration.Milliseconds()>>random.IntN(40))) * time.Millisecond
	}
	for range 5000 {
		want := Rule{
			Match: randomJoin(random, 4, "a", "*", " ", "\t", "\n", "\u00a0", "\u0085", "é", "\xff", `"`, "'", `\`, ";", "=", "idle="),
			Mode:  Mode(random.IntN(3)), Slack: DefaultSlack, DB: random.IntN(3) - 1, Cache: random.IntN(2) == 0,
		}
		if want.Mode == Fixed {
			want.Idle = duration()
		}
		for _, set := range []func(){
			func() { want.Slack = duration() - time.Millisecond },
			func() { want.MaxLife = duration() },
			func() { want.Jitter = duration() },
			func() { want.RenewOn = []string{"exists", "ttl"} },
			func() { want.Ignore = []string{"json.get"} },
		} {
			if want.Mode != Off && random.IntN(2) == 0 {
				set()
			}
		}
		if got := mustParse(t, want.String()); !reflect.DeepEqual(got, want) {
			t.Fatalf("%s\n got %#v\nwant %#v", want.String(), got, want)
		}
	}
}
