package ttipolicy

import (
	"reflect"
	"slices"
	"testing"
)

func expand(t *testing.T, texts ...string) (expanded []string) {
	t.Helper()
	var rules []Rule
	for _, text := range texts {
		rules = append(rules, mustParse(t, text))
	}
	set := NewSet(rules...)
	for i := range set.Len() {
		rule := set.Rule(i)
		if back := mustParse(t, rule.String()); !reflect.DeepEqual(&back, rule) {
			t.Errorf("%s\n got %#v\nwant %#v", rule, back, *rule)
		}
		expanded = append(expanded, rule.String())
	}
	return expanded
}

func TestStoresExpand(t *testing.T) {
	for text, want := range map[string][]string{
		"s:* store=express idle=30m": {"s:* idle=30m store=express ignore=MGET tombstone=5m"},
		"s:* store=PHP idle=30m":     {"s:*_LOCK idle=off", "s:* idle=30m store=php tombstone=5m reuse=on"},
		"s:* store=laravel idle=2h": {
			"s:session:* idle=off db=0", "s:* idle=2h store=laravel db=0 ignore=GET tombstone=5m reuse=on deadline-below=1m",
		},
		"s:* store=symfony idle=auto":         {"s:* idle=auto store=symfony tombstone=5m"},
		"s:* store=django idle=30m":           {"s:* idle=30m store=django tombstone=5m"},
		"s:* store=flask idle=30m":            {"s:* idle=30m store=flask tombstone=10s late-write=error"},
		"s:* store=rails idle=30m":            {"s:* idle=30m store=rails tombstone=5m"},
		"s:* store=scs idle=30m":              {"s:* idle=30m store=scs tombstone=5m"},
		"s:* store=gorilla idle=30m":          {"s:* idle=30m store=gorilla tombstone=10s late-write=error"},
		"s:sessions:* store=spring":           {"s:sessions:expires:* idle=off", "s:sessions:* idle=off store=spring tombstone=5m"},
		"s:sessions:* store=spring idle=auto": {"s:sessions:expires:* idle=off", "s:sessions:* idle=auto store=spring tombstone=5m"},
		"s:* store=spring db=2": {
			"s:*expires:* idle=off db=2", "s:*expirations:* idle=off db=2", "s:*index:* idle=off db=2",
			"s:* idle=off store=spring db=2 tombstone=5m",
		},

		// Explicit fields win, and take with them what cannot hold without.
		"s:* tombstone=1m late-write=drop store=flask idle=1h": {"s:* idle=1h store=flask tombstone=1m late-write=drop"},
		"s:* store=gorilla idle=1h tombstone=0":                {"s:* idle=1h store=gorilla tombstone=off late-write=drop"},
		"s:* store=express idle=1h ignore=GET":                 {"s:* idle=1h store=express ignore=GET tombstone=5m"},
		"s:* store=express idle=1h renew-on=MGET":              {"s:* idle=1h store=express renew-on=MGET ignore=none tombstone=5m"},
		"s:* tombstone=off idle=1h store=php":                  {"s:*_LOCK idle=off", "s:* idle=1h store=php tombstone=off reuse=off"},
		"s:* store=laravel idle=off db=3":                      {"s:session:* idle=off db=3", "s:* idle=off store=laravel db=3 tombstone=5m reuse=on"},
		"s:* db=all ignore=none deadline-below=off reuse=off store=laravel idle=1h": {
			"s:session:* idle=off", "s:* idle=1h store=laravel db=all ignore=none tombstone=5m reuse=off deadline-below=off",
		},

		// These patterns match no lock, so an exemption would only take keys from later rules.
		"s:???? store=php idle=1h":   {"s:???? idle=1h store=php tombstone=5m reuse=on"},
		`s:\* store=spring`:          {`s:\* idle=off store=spring tombstone=5m`},
		"s:*:data store=php idle=1h": {"s:*:data idle=1h store=php tombstone=5m reuse=on"},
	} {
		if got := expand(t, text); !slices.Equal(got, want) {
			t.Errorf("%q:\n got %q\nwant %q", text, got, want)
		}
		if again := expand(t, want...); !slices.Equal(again, want) {
			t.Errorf("%q expands again, to %q", want, again)
		}
	}
}

func TestExemptionsStandJustBeforeTheirRule(t *testing.T) {
	set := NewSet(mustParse(t, "p:admin* idle=1m"), mustParse(t, "p:* store=php idle=1h"), mustParse(t, "* idle=1d"))
	for key, want := range map[string]int{"p:admin_LOCK": 0, "p:1_LOCK": 1, "p:1": 2, "q_LOCK": 3} {
		if got := set.Find(0, []byte(key)); got != want {
			t.Errorf("%s gets rule %d, want %d", key, got, want)
		}
	}
}
