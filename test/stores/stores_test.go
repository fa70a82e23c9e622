package stores

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

const (
	window  = 3 * time.Second // the idle time in the tests that wait for it
	longTTL = 12 * time.Hour  // what a site states, unless it states the window
)

type store struct {
	name    string
	preset  string // its rule in docs/recipes.md, up to idle
	limit   string // what follows idle there
	site    site
	ownTTL  bool // its recipe states the window as the TTL, and its reads renew nothing
	refused bool // its preset answers a late save with an error
}

var (
	php     = store{name: "phpredis", preset: "PHPREDIS_SESSION:* store=php", site: phpSite(), ownTTL: true}
	laravel = store{name: "Laravel", preset: "laravel_database_laravel_cache:* store=laravel", site: phpFrameworkSite("laravel_site.php")}
	django  = store{name: "Django", preset: ":1:django.contrib.sessions.cache* store=django", site: pythonSite("django_site.py"), ownTTL: true}

	stores = []store{
		php, laravel, django,
		{name: "Symfony", preset: "sf_s* store=symfony", site: phpFrameworkSite("symfony_site.php")},
		{name: "Flask-Session", preset: "session:* store=flask", site: pythonSite("flask_site.py"), refused: true},
		{name: "redis-rack", preset: "rack:session:* store=rails", site: rackSite},
		{name: "scs-redisstore", preset: "scs:session:* store=scs", limit: " max-life=12h", site: goSite("scs")},
		{name: "scs-goredisstore", preset: "scs:session:* store=scs", limit: " max-life=12h", site: goSite("scs-goredis")},
		{name: "redistore", preset: "session_* store=gorilla", site: goSite("gorilla"), refused: true},
	}
)

func (s store) rule(idle string) string { return s.preset + " idle=" + idle + s.limit }

func forEachStore(t *testing.T, test func(*testing.T, store)) {
	t.Parallel()
	for _, s := range stores {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			test(t, s)
		})
	}
}

// A farm is two servers of one site, with one Redis behind them.
type farm struct {
	t             *testing.T
	store         store
	first, second string // the servers' addresses
	saves         *gate  // between the first server and its proxy or Redis
	redis         *harness.Conn
}

func (s store) startFarm(t *testing.T, redis *harness.Redis, first, second string, ttl time.Duration) farm {
	f := farm{t: t, store: s, saves: startGate(t, first), redis: harness.Connect(t, redis.Addr)}
	f.first, f.second = s.site.start(t, f.saves.addr, ttl), s.site.start(t, second, ttl)
	return f
}

func (s store) onPlainRedis(t *testing.T) farm {
	redis := harness.StartRedis(t)
	return s.startFarm(t, redis, redis.Addr, redis.Addr, longTTL)
}

// behindProxies gives each server a proxy of its own.
func (s store) behindProxies(t *testing.T, rule string, ttl time.Duration) farm {
	stack := harness.BackendProxy.Start(t, harness.Rules(rule)...)
	return s.startFarm(t, stack.Nodes[0], stack.Addr, stack.StartSidecar(t).Addr, ttl)
}

// visitor returns a new browser, whose requests go to each server in turn.
func (f farm) visitor() *browser.Browser {
	return browser.Open(f.t, f.first).Tab(f.first, f.second)
}

// run runs a subtest on the farm's servers, which are slow to start.
func (f farm) run(name string, test func(farm)) {
	f.t.Run(name, func(t *testing.T) {
		f.t, f.redis = t, harness.Connect(t, f.redis.Socket.RemoteAddr().String())
		test(f)
	})
}

// Nothing here waits for time to pass: the window and the slack outlast the test.
func TestLogoutsAndWrites(t *testing.T) {
	forEachStore(t, func(t *testing.T, s store) {
		plain := s.onPlainRedis(t)
		direct := plain.countWrites()
		plain.run("a late save wins on plain Redis", testLateSaveWins)

		f := s.behindProxies(t, s.rule("30m")+" slack=10m", longTTL)
		f.run("no more writes than on plain Redis", func(f farm) { testNoMoreWrites(f, direct) })
		f.run("a slow save is kept", testSlowSaveIsKept)
		f.run("logout, login", testLoginAfterLogout)
		f.run("logout, late save, login", testLateSaveThenLogin)
		f.run("logout, login, late save", testLoginThenLateSave)
	})
}

func TestSlidesAndIdlesOut(t *testing.T) {
	forEachStore(t, func(t *testing.T, s store) {
		ttl := longTTL
		if s.ownTTL {
			ttl = window
		}
		wantSliding(s.behindProxies(t, s.rule(window.String()), ttl).visitor())
	})
}

func wantSliding(b *browser.Browser) {
	b.WantSliding(window)
	b.LogIn()
	b.LogOut()
}

// The stores that state the window themselves show what the proxy adds, in every mode.
func TestSlidesOnlyBehindAProxy(t *testing.T) {
	t.Parallel()
	for _, s := range []store{php, django} {
		t.Run(s.name+" on plain Redis", func(t *testing.T) {
			t.Parallel()
			if browser.Open(t, s.site.start(t, harness.StartRedis(t).Addr, window)).SurvivesActivity(window) {
				t.Fatal("the login slid without the proxy")
			}
		})
		for backend, idle := range map[harness.Backend]string{
			harness.BackendProxy:      "auto",
			harness.BackendCache:      window.String(),
			harness.BackendStandalone: window.String(),
		} {
			t.Run(s.name+" "+string(backend)+" idle="+idle, func(t *testing.T) {
				t.Parallel()
				proxy := backend.Start(t, harness.Rules(s.rule(idle))...)
				wantSliding(browser.Open(t, s.site.start(t, proxy.Addr, window)))
			})
		}
	}
}

func TestRecipesGiveTheTestedRules(t *testing.T) {
	recipes, err := os.ReadFile("../../docs/recipes.md")
	harness.Check(t, err)
	for _, s := range stores {
		if flag := "--rule '" + s.rule("30m") + "'"; !strings.Contains(string(recipes), flag) {
			t.Errorf("docs/recipes.md lacks %s", flag)
		}
	}
}
