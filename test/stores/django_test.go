package stores

import (
	"cmp"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

func djangoRules(idle string) []string {
	return harness.Rules(":1:django.contrib.sessions.cache* idle=" + idle)
}

func startDjango(t *testing.T, redisAddr string, expireAtBrowserClose bool) string {
	dir := t.TempDir()
	return startSite(t, func(addr string) *exec.Cmd {
		return exec.Command(cmp.Or(os.Getenv("PYTHON"), "/usr/bin/python3"), "testdata/django_site.py",
			addr, redisAddr, seconds(window), strconv.FormatBool(expireAtBrowserClose), dir)
	})
}

func TestDjango(t *testing.T) {
	t.Parallel()
	testRecipe(t, func(t *testing.T, redisAddr string) string { return startDjango(t, redisAddr, true) }, djangoRules)
}

func TestDjangoCookieWithAnExpiryDefeatsSliding(t *testing.T) {
	t.Parallel()
	proxy := harness.BackendProxy.Start(t, djangoRules(window.String())...)
	if browser.Open(t, startDjango(t, proxy.Addr, false)).SurvivesActivity(window) {
		t.Fatal("the login outlived its cookie")
	}
}
