// Package commands checks from outside that the proxy follows what its upstream says of
// commands, also where that is not the Redis at hand.
package commands

import (
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const fixedRule = "s:* idle=100s slack=0"

func connect(t *testing.T, mode harness.Mode, upstream string, rules ...string) *harness.Conn {
	t.Helper()
	return harness.Connect(t, harness.StartProxy(t, mode.Args(upstream, harness.Rules(rules...)...)...).Addr)
}

func wantTTL(t *testing.T, direct *harness.Conn, key string, seconds int64) {
	t.Helper()
	if got := direct.Must("TTL", key).Int; got > seconds+10 || got < seconds-30 {
		t.Errorf("%s has %d s, want %d", key, got, seconds)
	}
}

func need(t *testing.T, direct *harness.Conn, command string) {
	t.Helper()
	if direct.Must("COMMAND", "INFO", command).Elems[0].Null {
		t.Skip("the server lacks " + command)
	}
}

// editingCommand is the quirk of a server whose reply to COMMAND has these replacements.
func editingCommand(oldNew ...string) harness.Quirk {
	return func(e harness.Exchange) string {
		if e.Is("command") {
			return strings.NewReplacer(oldNew...).Replace(e.Reply.Raw)
		}
		return e.Reply.Raw
	}
}
