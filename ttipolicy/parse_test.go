package ttipolicy

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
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
		"s:* idle=1d tombstone=5m late-write=error reuse=on deadline-below=1m min-ttl=2s also=a:*,B": {
			Match: "s:*", Mode: Fixed, Idle: day, Slack: DefaultSlack, DB: AnyDB, Cache: true, Tombstone: 5 * time.Minute,
			RefuseLate: true, Reuse: true, DeadlineBelow: time.Minute, MinTTL: 2 * time.Second, Also: []string{"a:*", "B"},
		},
		"s:* idle=off tombstone=1s min-ttl=1d": {Match: "s:*", Slack: DefaultSlack, DB: AnyDB, Tombstone: time.Second, MinTTL: day},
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

		"s:* idle=1m tombstone=OFF late-write=Drop reuse=no": "s:* idle=1m",
		"s:* idle=1m min-ttl=60 s also = a=* , b:*;":         "s:* idle=1m min-ttl=1m also=a=*,b:*",
		"s:* idle=1m also=None":                              "s:* idle=1m",
		"s:* idle=1m also='off'":                             `s:* idle=1m also="off"`,
		`s:* also="a b:*" idle=auto min-ttl=1w`:              `s:* idle=auto min-ttl=7d also="a\x20b:*"`,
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

		"s:* idle=1m tombstone=5":                    `tombstone: "5" needs a unit`,
		"s:* idle=1m tombstone=on":                   `tombstone: "on" is not a duration`,
		"s:* idle=1m late-write=keep":                `late-write: "keep" is neither drop nor error`,
		"s:* idle=1m late-write=error":               "late-write: needs a tombstone",
		"s:* idle=1m reuse=maybe":                    `reuse: "maybe" is neither on nor off`,
		"s:* idle=1m reuse=on":                       "reuse: needs a tombstone",
		"s:* store=php idle=1m reuse=on tombstone=0": "reuse: needs a tombstone",
		"s:* idle=off deadline-below=1m":             "deadline-below: has no effect with idle=off",
		"s:* idle=off also=a:*":                      "also: has no effect with idle=off",
		"s:* idle=1m min-ttl=61s":                    "min-ttl: 1m1s is above idle=1m",
		"s:* idle=1m also=":                          "also: has an empty pattern",
		"s:* idle=1m also=a,,b":                      "also: has an empty pattern",
		"s:* idle=1m also=a:*:*":                     `also: "a:*:*" has more stars than "s:*"`,
		`s:[*]\* idle=1m also=a:*`:                   "has more stars",
		"s:* idle=1m also=a?":                        `also: "a?" must name one key`,
		"s:* idle=1m also=a[bc]":                     "must name one key",
		"s:* idle=1m also=a,s:*":                     `also: "s:*" is the rule's own pattern`,
		`s:* idle=1m also=\s:*`:                      "is the rule's own pattern",
		"s:* idle=1m also=a b":                       `also: "a b" holds a space`,
		`s:* idle=1m also="a`:                        "also: the quoted pattern is not closed",
		`s:* idle=1m also="a"b`:                      "also: needs a comma",
		"s:* idle=1m store=redis":                    `store: "redis" is none of django, express, flask,`,
		"s:* store=php":                              "idle: is required",
		"store=spring":                               "the pattern is missing",
		"s:* store=spring max-life=1h":               "max-life: has no effect with idle=off, which store=spring implies",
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

func FuzzParseRule(f *testing.F) {
	for _, text := range []string{
		"s:* idle=auto slack=0 max-life=1d jitter=2s db=3 renew-on=EXISTS ignore=MGET cache=off",
		`s:*:* idle=1h tombstone=5m late-write=error reuse=on deadline-below=1m min-ttl=1m also=a:*,"b =;\xff*",c\,`,
		"s:* store=laravel idle=1h tombstone=off db=all ignore=none", "s:* store=spring", `s:[a\ store=php idle=off`,
	} {
		f.Add(text, "s:1:2")
	}
	f.Fuzz(func(t *testing.T, text, key string) {
		rule, err := ParseRule(text)
		// Package proxy refuses what is no command's name, so that need not be printed faithfully.
		if err != nil || strings.Trim(strings.Join(slices.Concat(rule.RenewOn, rule.Ignore), ""), "abcdefghijklmnopqrstuvwxyz.") != "" {
			return
		}
		if back := mustParse(t, rule.String()); !reflect.DeepEqual(back, rule) {
			t.Fatalf("%s\n got %#v\nwant %#v", &rule, back, rule)
		}
		matches := Match([]byte(rule.Match), []byte(key))
		if found := NewSet(rule).Find(max(rule.DB, 0), []byte(key)) >= 0; found != matches {
			t.Fatalf("%s: the set takes %q: %v", &rule, key, found)
		}
		if matches {
			for i, name := range rule.Companions([]byte(key)) {
				if !Match([]byte(rule.Also[i]), name) {
					t.Fatalf("%s: %q has the companion %q", &rule, key, name)
				}
			}
		}
	})
}
