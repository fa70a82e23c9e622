package stores

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

func TestDiscoverKnowsEachStoreByOneLogin(t *testing.T) {
	forEachStore(t, func(t *testing.T, s store) {
		redis := harness.StartRedis(t)
		browser.Open(t, s.site.start(t, redis.Addr, longTTL)).LogIn()
		cmd, err := harness.ProxyOptions{Args: []string{"discover", "--json", "--upstream", redis.URL()}}.Command()
		harness.Check(t, err)
		out, err := cmd.Output()
		harness.Check(t, err)
		var report struct{ Rules []string }
		harness.Check(t, json.Unmarshal(out, &report))
		if want := s.preset + " idle=auto"; !slices.Equal(report.Rules, []string{want}) {
			t.Errorf("want the rule %q in %s", want, out)
		}
		for _, key := range harness.Connect(t, redis.Addr).Must("KEYS", "*").Strings() {
			if strings.Contains(string(out), key[len(key)-8:]) {
				t.Errorf("the id of %q shows in %s", key, out)
			}
		}
	})
}
