package endpoint

import (
	"fmt"
	"strings"
	"testing"
)

const clusterNodes = `a 10.0.0.1:7000@17000,one myself,master - 0 0 1 connected 0-16383
b 10.0.0.2:7000@17000,two,shard-id=x slave a 0 0 1 connected
c ::1:7001@17001 master - 0 0 0 connected
d 10.0.0.4:7000@17000,,shard-id=x slave a 0 0 1 connected
e :0@0 slave,noaddr a 0 0 1 disconnected
`

func TestParseSlotless(t *testing.T) {
	for from, want := range map[string]string{
		"10.0.0.1:7000": "[10.0.0.2:7000 [::1]:7001 10.0.0.4:7000]",
		"one:7000":      "[two:7000 [::1]:7001 10.0.0.4:7000]",
	} {
		if got := fmt.Sprint(parseSlotless(clusterNodes, from)); got != want {
			t.Errorf("from %s: got %s, want %s", from, got, want)
		}
	}
}

func FuzzParseSlotless(f *testing.F) {
	f.Add(clusterNodes)
	f.Fuzz(func(t *testing.T, nodes string) {
		for _, addr := range parseSlotless(nodes, "one:7000") {
			if !strings.Contains(addr, ":") || strings.ContainsAny(addr, " \n") {
				t.Errorf("%q is no address", addr)
			}
		}
	})
}
