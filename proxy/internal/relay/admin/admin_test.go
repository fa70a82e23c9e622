package admin

import (
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

func TestGuard(t *testing.T) {
	const ran = "+ran\r\n"
	for _, test := range []struct {
		changes     bool
		reply, want string
	}{
		{false, "*0\r\n", ran},
		{true, "-ERR Unknown option '" + accessCheck + "'\r\n", ran},
		{true, "-NOPERM no\r\n", "-NOPERM"},
		{false, "-BUSY no\r\n", "-BUSY"},
		{false, "-ERR unknown command 'CONFIG'\r\n", ran},
		{true, "-ERR unknown command 'CONFIG', with args beginning with: '" + accessCheck + "'\r\n", "-ERR ttiproxy: the upstream has no CONFIG"},
	} {
		var p plan.Plan
		got := Guard(&p, test.changes, func() []byte { return []byte(ran) })(resp.Reply(test.reply))
		if !strings.HasPrefix(string(got), test.want) || strings.Contains(string(p.Wire), "SET") != test.changes {
			t.Errorf("%+v: sent %q and got %q", test, p.Wire, got)
		}
	}
}
