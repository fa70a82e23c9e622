package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy"
)

func TestProgress(t *testing.T) {
	const (
		first  = "scanned 10 of about 100 (10%), 1 to adopt"
		second = "scanned 20 of about 100 (20%), 2 to adopt, 8s left"
		third  = "scanned 120 of about 120 (100%), 12 to adopt, 0s left"
	)
	for terminal, want := range map[bool]string{
		false: first + "\n" + third + "\n",
		true:  eraseLine + first + eraseLine + second + eraseLine + third + eraseLine,
	} {
		var out strings.Builder
		now := time.Unix(1e9, 0)
		display := newProgress(&out, terminal, func() time.Time { return now })
		for _, step := range []struct {
			after   time.Duration
			scanned int64
		}{{0, 10}, {2 * time.Second, 20}, {time.Millisecond, 30}, {time.Minute, 120}} {
			now = now.Add(step.after)
			display.showAdopt(proxy.AdoptReport{Total: 100, Scanned: step.scanned, Adoptable: step.scanned / 10})
		}
		display.clear()
		if out.String() != want {
			t.Errorf("terminal %t: got %q, want %q", terminal, out.String(), want)
		}
	}
}
