package stores

import (
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

func TestDjangoCookieWithAnExpiryDefeatsSliding(t *testing.T) {
	t.Parallel()
	proxy := harness.BackendProxy.Start(t, harness.Rules(django.rule(window.String()))...)
	addr := pythonSite("django_site.py", "--expiring-cookie").start(t, proxy.Addr, window)
	if browser.Open(t, addr).SurvivesActivity(window) {
		t.Fatal("the login outlived its cookie")
	}
}
