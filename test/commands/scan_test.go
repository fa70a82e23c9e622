package commands

import (
	"fmt"
	"net"
	"sync/atomic"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestScanCursorsOf64Bits(t *testing.T) {
	t.Parallel()
	const large = "9286422431637964944"
	redis := harness.StartRedis(t)
	for primaries := 1; primaries <= 2; primaries++ {
		var slots, last atomic.Value
		quirk := func(e harness.Exchange) string {
			switch {
			case e.Is("cluster", "slots"):
				return slots.Load().(string)
			case e.Is("scan"):
				last.Store(e.Command[1])
				return "*2\r\n$19\r\n" + large + "\r\n*0\r\n"
			}
			return e.Reply.Raw
		}
		layout, addr, share := fmt.Sprintf("*%d\r\n", primaries), "", 16384/primaries
		for i := range primaries {
			addr = harness.StartStandIn(t, redis.Addr, quirk)
			host, port, _ := net.SplitHostPort(addr)
			layout += fmt.Sprintf("*3\r\n:%d\r\n:%d\r\n*2\r\n+%s\r\n:%s\r\n", i*share, (i+1)*share-1, host, port)
		}
		slots.Store(layout)
		c := connect(t, harness.ModeProxy, "redis+cluster://"+addr, fixedRule)
		cursor := c.Must("SCAN", "0").Elems[0].Text
		if c.Must("SCAN", cursor); last.Load() != large || primaries == 1 && cursor != large {
			t.Errorf("%d primaries: the client got %s, and the node %s", primaries, cursor, last.Load())
		}
		if primaries > 1 {
			c.Want("-ERR ttiproxy: this SCAN cursor is no longer known", "SCAN", large)
		}
	}
}
