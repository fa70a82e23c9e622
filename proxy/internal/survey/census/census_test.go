package census

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

var placeholder = regexp.MustCompile(`<[a-zA-Z0-9]+>`)

// keysLike makes n strings with a TTL, and fills in each <placeholder> of the template.
func keysLike(n int, template string, ttl time.Duration) []Key {
	random := rand.New(rand.NewPCG(uint64(n), uint64(len(template))+uint64(ttl)))
	const hex, lower, upper = "0123456789abcdef", "abcdefghijklmnopqrstuvwxyz", "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	draw := func(length int, alphabet string) string {
		text := make([]byte, length)
		for i := range text {
			text[i] = alphabet[random.IntN(len(alphabet))]
		}
		return string(text)
	}
	keys := make([]Key, n)
	for i := range keys {
		name := placeholder.ReplaceAllStringFunc(template, func(what string) string {
			return map[string]func() string{
				"<n>":     func() string { return fmt.Sprint(i) },
				"<hex>":   func() string { return draw(26, hex) },
				"<sha1>":  func() string { return draw(40, hex) },
				"<alnum>": func() string { return draw(40, hex+upper) },
				"<url>":   func() string { return draw(32, lower+upper+"0123456789-_") },
				"<b64>":   func() string { return draw(30, lower+upper+"0123456789+/") + "==" },
				"<b32>":   func() string { return draw(52, upper+"234567") },
				"<uuid>":  func() string { return draw(8, hex) + "-" + draw(4, hex) + "-4abc-8def-" + draw(12, hex) },
				"<bytes>": func() string { return draw(16, "\x00\x1b\n\xff\x9b[*':") },
				"<user>":  func() string { return draw(1, "jkmz") + draw(1, "aeiou") + draw(2, "lnrst") + draw(1, "aeiou") + "q" },
			}[what]()
		})
		keys[i] = Key{Name: name, Type: "string", TTL: ttl.Milliseconds()}
	}
	return keys
}

const (
	halfHour = 30 * time.Minute
	noTTL    = -time.Millisecond
)

func like(n int, templates ...string) (keys []Key) {
	for _, template := range templates {
		keys = append(keys, keysLike(n, template, halfHour)...)
	}
	return keys
}

func changed(keys []Key, change func(*Key)) []Key {
	for i := range keys {
		change(&keys[i])
	}
	return keys
}

// take runs a census, and checks what must hold for any keys.
func take(t *testing.T, keys ...[]Key) Findings {
	t.Helper()
	var c Census
	all := slices.Concat(keys...)
	for _, key := range all {
		c.Add(key)
		if s := shapeOf(key.DB, key.Name, key.Type); !ttipolicy.Match([]byte(s.pattern()), []byte(key.Name)) {
			t.Fatalf("%q does not match %q", s.pattern(), key.Name)
		}
	}
	found := c.Findings()
	if again := c.Findings(); !reflect.DeepEqual(found, again) {
		t.Fatalf("first %+v, then %+v", found, again)
	}
	counted := 0
	for _, p := range found.Patterns {
		matched := int64(0)
		for _, key := range all {
			if key.DB == p.DB && ttipolicy.Match([]byte(p.Match), []byte(key.Name)) {
				matched++
			}
		}
		unsafe := func(r rune) bool { return !unicode.IsGraphic(r) || strings.ContainsRune(" '\"`$;\ufffd", r) }
		if matched < p.Keys || !strings.Contains(p.Match, "*") || strings.ContainsFunc(p.Match, unsafe) || p.Match[0] == '-' {
			t.Fatalf("%q is said to have %d keys, and matches %d", p.Match, p.Keys, matched)
		}
		counted += int(p.Keys)
	}
	if counted != len(all) || len(found.Reasons) != len(found.Rules) || slices.Contains(found.Reasons, "") {
		t.Fatalf("%d keys gave %+v", len(all), found)
	}
	wantSafeRules(t, found.Rules, all)
	return found
}

func wantSafeRules(t *testing.T, texts []string, keys []Key) {
	t.Helper()
	var rules []ttipolicy.Rule
	for _, text := range texts {
		rule, err := ttipolicy.ParseRule(text)
		if err != nil || !slices.ContainsFunc(keys, func(k Key) bool { return ttipolicy.Match([]byte(rule.Match), []byte(k.Name)) }) {
			t.Fatalf("%q is invalid or matches nothing: %v", text, err)
		}
		rules = append(rules, rule)
	}
	set := ttipolicy.NewSet(rules...)
	for i := range set.Len() {
		if set.HiddenBy(i) >= 0 {
			t.Fatalf("%s never applies in %q", set.Rule(i), texts)
		}
	}
	const now = 1
	for _, key := range keys {
		before := ttipolicy.State{Deadline: max(now+key.TTL, 0)}
		if i := set.Find(key.DB, []byte(key.Name)); i >= 0 && set.Rule(i).Decide(now, before, ttipolicy.Used, 0).Deadline != before.Deadline {
			t.Fatalf("%s changes the life of %+v", set.Rule(i), key)
		}
	}
}

func summary(found Findings) string {
	var rows []string
	for _, p := range found.Patterns {
		rows = append(rows, strings.Join(strings.Fields(fmt.Sprint(p.Match, " ", p.Keys, " ", p.Kind, " ", p.Store)), " "))
	}
	return strings.Join(rows, "; ")
}

func TestPatternOfManyKeys(t *testing.T) {
	for template, want := range map[string]string{
		"session:<n>":                    "session:* 80 login",
		"session:<b64>":                  "session:* 80 login",
		"token_<url>":                    "token_* 80 login",
		"sess<hex>":                      "sess* 80 login",
		"acme:prod:accessToken:<url>":    "acme:prod:accessToken:* 80 login",
		"acme::v2::sessions::<uuid>":     "acme::v2::sessions::* 80 login",
		"user:{<n>}:session":             "user:{*}:session 80 login",
		"{<user>}:session":               "{*}:session 80 login",
		"<user>:session:<hex>":           "*:session:* 80 login",
		"<user>@corp.example:token":      "*:token 80 login",
		"auth:<hex>":                     "auth:* 80 login",
		"widget:<url>":                   "widget:* 80 possible login",
		"widget:<user>":                  "widget:* 80",
		"会话:<hex>":                       "会话:* 80 possible login",
		"cache:page:<hex>":               "cache:page:* 80",
		"lock:order:<n>":                 "lock:order:* 80 lock",
		"app_session_<hex>.lock":         "app_session_*.lock 80 lock",
		"ratelimit:10.0.0.<n>":           "ratelimit:* 80 counter",
		"login:attempts:<user>@shop.com": "login:attempts:* 80 counter",
		"token:reset:<hex>":              "token:reset:* 80 one-time code or ban",
		"forgot_password_token:<hex>":    "forgot_password_token:* 80 one-time code or ban",
		"download_token:<hex>":           "download_token:* 80 one-time code or ban",
		"auth:2fa:<uuid>":                "auth:2fa:* 80 one-time code or ban",
		"auth:pkce:<uuid>":               "auth:pkce:* 80 one-time code or ban",
		"satoken:login:safe:pay:<uuid>":  "satoken:login:safe:* 80 one-time code or ban",
		"uniquejobs:<hex>":               "uniquejobs:* 80 lock",
		"celery-task-meta-<uuid>":        "celery-task-meta-* 80",
		"rq:job:<uuid>":                  "rq:job:* 80",
		"views.cache.page.<hex>":         "views.cache.page.* 80",
		`a*b[c]?\:session:<hex>`:         `a\*b\[c\]\?\\:session:* 80 login`,
		`it's "x":session:<hex>`:         "it?s??x?:session:* 80 login",
		"${app}:session:<hex>":           "?{app}:session:* 80 login",
		"-x:session:<hex>":               "?x:session:* 80 login",
		"\x1b[31mred:session:<hex>":      "*:session:* 80 login",
		"session:\xff<bytes>":            "session:* 80 login",
		"<hex>":                          "* 80",
		"<uuid>":                         "* 80",
		"<bytes>":                        "* 80",
		"<user>":                         "* 80",
		"<user>:<hex>":                   "* 80",
		"session:" + strings.Repeat("<url>", 40) + "_LOCK": "session:*_LOCK 80 lock",
	} {
		if got := summary(take(t, like(80, template))); got != want {
			t.Errorf("%q: got %q, want %q", template, got, want)
		}
	}
}

func TestShortLivedKeysOfALoginFlowGetNoRule(t *testing.T) {
	found := take(t, keysLike(30, "oauth:state:<hex>", 10*time.Minute), keysLike(30, "oauth:session:<hex>", 10*time.Minute))
	if want := []string{"oauth:session:* idle=auto"}; !slices.Equal(found.Rules, want) {
		t.Errorf("got %q, want %q", found.Rules, want)
	}
}

func TestCountersAmongLoginsAreNamed(t *testing.T) {
	found := take(t, like(50, "login:<hex>"), changed(like(30, "login:<user>@example.com"), func(k *Key) { k.Integer = true }))
	if len(found.Reasons) != 1 || !strings.Contains(found.Reasons[0], "30 of 80 values are integers") {
		t.Errorf("got %+v", found)
	}
}

func TestStoresAreKnownByOneKey(t *testing.T) {
	for template, want := range map[string]string{
		"PHPREDIS_SESSION:<hex>":                    "PHPREDIS_SESSION:* store=php idle=auto",
		":1:django.contrib.sessions.cache<hex>":     ":1:django.contrib.sessions.cache* store=django idle=auto",
		"acme:2:django.contrib.sessions.cache<hex>": "*:2:django.contrib.sessions.cache* store=django idle=auto",
		"laravel_database_laravel_cache:<alnum>":    "laravel_database_laravel_cache:* store=laravel idle=auto",
		"laravel-database-laravel-cache-<alnum>":    "laravel-database-laravel-cache-* store=laravel idle=auto",
		"laravel_database_<alnum>":                  "laravel_database_* store=laravel idle=auto",
		"acme_database_acme_cache_:<alnum>":         "*_database_*cache_:* store=laravel idle=auto",
		"sf_s<hex>":                                 "sf_s* store=symfony idle=auto",
		"rack:session:2::<sha1>":                    "rack:session:* store=rails idle=auto",
		"scs:session:<url>":                         "scs:session:* store=scs idle=auto",
		"spring:session:sessions:<uuid>":            "spring:session:sessions:* store=spring",
		"sess:<url>":                                "sess:* store=express idle=auto",
		"session:<uuid>":                            "session:* store=flask idle=auto",
		"session_<b32>":                             "session_* store=gorilla idle=auto",
	} {
		if got := take(t, like(1, template)).Rules; !slices.Equal(got, []string{want}) {
			t.Errorf("%q: got %q, want %q", template, got, want)
		}
	}
	for _, name := range ttipolicy.StoreNames() {
		if !slices.ContainsFunc(stores, func(s store) bool { return string(s.name) == name && s.kind == Login }) {
			t.Errorf("the keys of store=%s are not known", name)
		}
	}
}

func TestNothingPersonalIsShown(t *testing.T) {
	for name, keys := range map[string][]Key{
		"unique keys":             like(1, "zelda", "zelda:ganon", "config:zelda", "ganon_zelda_hyrule", "user:zelda:session", "", ":", "zelda:"),
		"few keys":                like(9, "zelda:<n>", "ganon:session:<hex>"),
		"a shared token":          like(1, "token:ZELDA:data", "token:ZELDA:meta", "ZELDA:data", "ZELDA:meta", "ZELDA:lock"),
		"a much shared token":     like(50, "token:zelda:<n>", "acme:ganon7x9:<n>", "zelda4f9c:<n>"),
		"one user with many keys": like(100, "user:zelda:token:<hex>", "session:zelda:<hex>", "cart_zelda_<n>"),
		"two users first":         like(100, "zelda:session:<hex>", "ganon.hyrule:session:<hex>"),
		"two users second":        like(100, "acme:zelda:<hex>", "acme:ganon:<hex>"),
		"three users and tokens":  like(50, "zelda:<hex>", "ganon:<hex>", "hyrule:<hex>"),
		"a name among ids":        like(50, "zelda:session:<hex>", "bob4711:session:<hex>"),
		"a heavy user":            slices.Concat(like(100, "zelda:<hex>"), like(20, "<user>:<hex>")),
		"emails":                  like(50, "zelda@hyrule.example:<n>", "zelda.ganon%40hyrule.example:<n>", "reset:<user>@hyrule.example"),
		"tenants of a store":      like(50, "zelda:1:django.contrib.sessions.cache<hex>", "ganon:1:django.contrib.sessions.cache<hex>"),
		"the same key everywhere": changed(like(16, "zelda:ganon"), func() func(*Key) { db := 0; return func(k *Key) { k.DB = db; db++ } }()),
	} {
		text, err := json.Marshal(take(t, keys))
		if err != nil || regexp.MustCompile(`(?i)zelda|ganon|hyrule`).Match(text) {
			t.Errorf("%s: %s, %v", name, text, err)
		}
	}
	if got := summary(take(t, like(1, "session:data", "cache:config:default", "lock", "session:count"))); got != "*:count 1 counter; session:* 1; * 2" {
		t.Errorf("keys of common words gave %q", got)
	}
}

func TestRules(t *testing.T) {
	inDB := func(db int, keys []Key) []Key { return changed(keys, func(k *Key) { k.DB = db }) }
	const laravel = "laravel_database_laravel_cache:"
	for want, keys := range map[string][]Key{
		"": like(20, "cache:<hex>", "lock:<n>", "<hex>"),
		"session:*:hits idle=off; session:lock:* idle=off; session:* idle=auto": like(20,
			"session:<hex>", "session:<hex>:data", "session:lock:<hex>", "session:<hex>:hits", "lock:<n>", "widget:<hex>"),
		"PHPREDIS_SESSION:*_LOCK idle=off; PHPREDIS_SESSION:* store=php idle=auto": like(1, "PHPREDIS_SESSION:<hex>", "PHPREDIS_SESSION:<hex>_LOCK"),
		"token:*:data idle=auto; token:*:meta idle=auto":                           like(20, "token:<hex>:data", "token:<hex>:meta"),
		"widget:* idle=auto":   like(20, "widget:<hex>", "gadget:<n>"),
		"session:* idle=auto":  like(20, "session:<uuid>", "session:<n>"),
		"sess:* idle=auto":     slices.Concat(like(20, "sess:<url>"), inDB(1, like(20, "sess:<n>"))),
		"session_* idle=auto":  changed(like(20, "session_<b32>"), func(k *Key) { k.Type = "hash" }),
		"token:* idle=auto":    slices.Concat(like(20, "token:<hex>"), changed(like(20, "user:<n>:tokens"), func(k *Key) { k.Type = "set" })),
		"acme:sid:* idle=auto": slices.Concat(like(20, "acme:sid:<hex>"), keysLike(20, "acme:<n>", time.Second)),
		laravel + "* store=laravel idle=auto db=2": slices.Concat(
			inDB(2, like(5, laravel+"<alnum>")), inDB(1, like(5, laravel+"<sha1>", laravel+"<sha1>:timer"))),
		"spring:session:sessions:expires:* idle=off; spring:session:sessions:* store=spring": like(5,
			"spring:session:sessions:<uuid>", "spring:session:sessions:expires:<uuid>", "spring:session:index:<user>"),
	} {
		if got := strings.Join(take(t, keys).Rules, "; "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestTTLsAreCountedAndExplained(t *testing.T) {
	const template = "session:<hex>"
	found := take(t, keysLike(90, template, 24*time.Minute), keysLike(7, template, 14*day), keysLike(3, template, noTTL))
	want := TTLs{None: 3, UpToHour: 90, OverDay: 7, Shortest: 24 * 60e3, Longest: 14 * 86400e3}
	if got := found.Patterns[0]; got.TTLs != want || got.Types["string"] != 100 {
		t.Errorf("got %+v", got)
	}
	if reason := found.Reasons[0]; !strings.Contains(reason, "from 24m to 14d") || !strings.Contains(reason, "3 of 100 keys have no TTL") {
		t.Errorf("got %q", reason)
	}
}

func TestLocksAndCountersWithoutTellingNames(t *testing.T) {
	numbers := func(keys []Key) []Key { return changed(keys, func(k *Key) { k.Integer = true }) }
	found := take(t, keysLike(30, "widget:<n>", 10*time.Second), numbers(like(20, "gadget:<n>")), numbers(like(10, "token:<hex>")))
	if got, want := summary(found), "widget:* 30 lock or counter; gadget:* 20 counter; token:* 10 login"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLaravelsCacheIsNotTakenForItsThrottles(t *testing.T) {
	const prefix = "laravel_database_laravel_cache:"
	if got, want := summary(take(t, like(2, prefix+"<sha1>"), like(20, prefix+"<n>"))), prefix+"* 22"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestMemoryIsBounded(t *testing.T) {
	c := Census{limit: 300}
	words := strings.Fields("cart order page post item file job task tag team feed news")
	for i, key := range like(2000, "<user>:<user>:<hex>") {
		for n := i; n > 0; n /= len(words) {
			key.Name += ":" + words[n%len(words)]
		}
		c.Add(key)
		if i%100 == 0 {
			c.Add(Key{Name: fmt.Sprint("session:", i, strings.Repeat("x", 1<<16)), Type: "string"})
		}
	}
	for _, tally := range c.shapes {
		if len(tally.example) > keyHead+1+keyTail {
			t.Fatalf("%d bytes of a key are kept", len(tally.example))
		}
	}
	if got, want := summary(c.Findings()), "session:* 20 login; * 2000"; len(c.shapes) > 2*c.limit+1 || got != want {
		t.Errorf("%d shapes gave %.200q, want %q", len(c.shapes), got, want)
	}
}

func TestAnyMixtureOfKeys(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	words := strings.Fields("session token lock count cache app acme 1 <n> <hex> <url> <user> <bytes> PHPREDIS_SESSION sf_s LOCK a@b")
	separators := []string{":", ":", ":", "_", ".", "::", "", "-", "{", "}:", "*", `\`, "'", " ", "["}
	for range 120 {
		var keys []Key
		for range 1 + random.IntN(6) {
			template := ""
			for range 1 + random.IntN(4) {
				template += separators[random.IntN(len(separators))] + words[random.IntN(len(words))]
			}
			ttl := []time.Duration{noTTL, time.Second, halfHour, 14 * day}[random.IntN(4)]
			db := random.IntN(2)
			keys = append(keys, changed(keysLike(1+random.IntN(15), strings.TrimPrefix(template, ":"), ttl), func(k *Key) { k.DB = db })...)
		}
		take(t, keys)
	}
}

// FuzzCensus puts a secret between any two texts, alone and in many keys.
func FuzzCensus(f *testing.F) {
	for _, seed := range [][2]string{{"session:", ""}, {"a*[:", ":lock"}, {"", ":1:django.contrib.sessions.cache0"}, {"x_database_", "'\x1b"}} {
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		const secret = "q7Zx91kW"
		keys := []Key{{Name: before, Type: "string"}, {Name: before + after, Type: "hash"}}
		for i := range 12 {
			keys = append(keys, Key{Name: fmt.Sprint(before, secret, after, i), Type: "string", TTL: 1e6})
		}
		if got := fmt.Sprint(take(t, keys)); strings.Contains(got, secret) {
			t.Errorf("the secret shows in %s", got)
		}
	})
}
