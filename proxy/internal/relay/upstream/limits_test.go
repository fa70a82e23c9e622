package upstream

import (
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

func setting(name, value string) resp.Reply { return resp.AppendCommand(nil, name, value) }

func TestLimitsAreLearnt(t *testing.T) {
	const others = " slave 268435456 67108864 60 pubsub 33554432 8388608 60"
	for value, want := range map[string]int64{"normal 0 0 0": 0, "normal 900 0 0": 900, "normal 0 500 3": 500, "normal 900 500 3": 500} {
		var l limits
		if l.learn(setting("client-output-buffer-limit", value+others)); l.output != want {
			t.Errorf("%s: got %d, want %d", value, l.output, want)
		}
	}
	var l limits
	if l.learn(setting("timeout", "300")); l.clientTimeout != 5*time.Minute {
		t.Errorf("the timeout is %v", l.clientTimeout)
	}
	for text, lasting := range map[string]bool{"NOPERM no": true, "ERR unknown command 'CONFIG'": true, "BUSY no": false, "NOAUTH no": false} {
		if l.learn(resp.AppendError(nil, text)); l.refused != lasting || l.clientTimeout == 0 {
			t.Errorf("%s: got %+v", text, l)
		}
	}
}

func FuzzLimits(f *testing.F) {
	f.Add(true, "9223372036854775807")
	f.Add(false, "normal -1 5")
	f.Fuzz(func(t *testing.T, timeout bool, value string) {
		var l limits
		if l.learn(setting(map[bool]string{true: "timeout", false: "client-output-buffer-limit"}[timeout], value)); l.clientTimeout < 0 || l.output < 0 {
			t.Fatalf("%q gave %+v", value, l)
		}
	})
}
