package survey

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// token is in every key and password of these tests, and may be in no report.
const token = "t0ken"

func open(t *testing.T, url string) *endpoint.Endpoint {
	t.Helper()
	e, err := endpoint.Open(endpoint.Options{URL: url, Timeout: harness.Patience})
	harness.Check(t, err)
	t.Cleanup(e.Close)
	return e
}

// asUser returns the URL of a user who has exactly these rights.
func asUser(t *testing.T, redis *harness.Redis, rights string) string {
	t.Helper()
	harness.Connect(t, redis.Addr).Must(strings.Fields("ACL SETUSER app reset on >" + token + " " + rights)...)
	return "redis://app:" + token + "@" + redis.Addr
}

func ruleSet(t *testing.T, texts ...string) *ttipolicy.Set {
	t.Helper()
	rules := make([]ttipolicy.Rule, len(texts))
	for i, text := range texts {
		var err error
		rules[i], err = ttipolicy.ParseRule(text)
		harness.Check(t, err)
	}
	return ttipolicy.NewSet(rules...)
}

func key(prefix string, i int) string { return fmt.Sprint(prefix, token, i) }

// fill makes n keys, with SET's further options.
func fill(conn *harness.Conn, prefix string, n int, options ...string) {
	for i := range n {
		conn.Send(append([]string{"SET", key(prefix, i), "v"}, options...)...)
	}
	for range n {
		conn.Expect("OK")
	}
}

func wantNoToken[Report CheckReport | AdoptReport](t *testing.T, report Report, failure error) {
	t.Helper()
	text, err := json.Marshal(report)
	harness.Check(t, err)
	if all := fmt.Sprint(string(text), failure); strings.Contains(all, token) {
		t.Errorf("a key or password shows in %s", all)
	}
}
