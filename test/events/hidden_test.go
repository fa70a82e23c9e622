package events

import (
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const record = "tti:{4926}session:42"

func TestOwnKeysAreHidden(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.Backends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, harness.Rules("session:* idle=auto tombstone=1m")...)
		for _, node := range stack.Nodes {
			harness.Connect(t, node.Addr).Must("CONFIG", "SET", setting, "KEA")
		}
		writer := harness.Connect(t, stack.Addr)
		writer.Must("CONFIG", "SET", setting, "KEA")

		// logInAndOut writes a record and a marker, and then a key that only looks like ours.
		logInAndOut := func(t *testing.T) (last string) {
			key := "session:{a}" + t.Name()
			writer.Must("SET", key, "v", "EX", "100")
			writer.Must("DEL", key)
			writer.Must("SET", key, "late", "EX", "100")
			writer.Must("SET", "tti:{a}", "v")
			return "tti:{a}"
		}
		wantNoneOfOurs := func(t *testing.T, heard []string) {
			t.Helper()
			all := strings.ReplaceAll(strings.Join(heard, "\n"), "tti:{a}", "")
			if strings.Contains(all, "tti:{") || !strings.Contains(all, "session:") {
				t.Errorf("want the session and none of the proxy's keys, got:\n%s", all)
			}
		}

		t.Run("patterns", func(t *testing.T) {
			eachProtocol(t, func(t *testing.T, protocol string) {
				c := connect(t, stack.Addr, protocol)
				c.Must("PSUBSCRIBE", "*")
				wantNoneOfOurs(t, readUntil(c, "[pmessage * __keyevent@0__:set "+logInAndOut(t)+"]"))
			})
		})
		t.Run("channels", func(t *testing.T) {
			eachProtocol(t, func(t *testing.T, protocol string) {
				c := connect(t, stack.Addr, protocol)
				c.Must("SUBSCRIBE", "__keyevent@0__:set")
				c.Must("SUBSCRIBE", "__keyevent@0__:del")
				wantNoneOfOurs(t, readUntil(c, "[message __keyevent@0__:set "+logInAndOut(t)+"]"))
			})
		})
		t.Run("a message that names a record passes", func(t *testing.T) {
			eachProtocol(t, func(t *testing.T, protocol string) {
				for _, channel := range []string{"news", record, "__keyevent@x__:set", "__redis__:invalidate"} {
					c := connect(t, stack.Addr, protocol)
					c.Must("SUBSCRIBE", channel)
					writer.Must("PUBLISH", channel, record)
					c.Expect("[message " + channel + " " + record + "]")
				}
			})
		})
		t.Run("in a subscriber's own transaction", func(t *testing.T) {
			c := connect(t, stack.Addr, "3")
			c.Must("PSUBSCRIBE", "__keyevent*")
			// The hash tag is on the node that has a Cluster's subscriptions.
			c.Write(harness.Encode("SET", "session:{b}1", "v", "EX", "100") + harness.Encode("MULTI") +
				harness.Encode("SET", "session:{b}2", "v", "EX", "100") + harness.Encode("EXEC") + harness.Encode("ECHO", "end"))
			wantNoneOfOurs(t, readUntil(c, "end"))
		})
		if b.Clustered() {
			return
		}
		t.Run("broadcast invalidations", func(t *testing.T) {
			c := connect(t, stack.Addr, "3")
			c.Must("CLIENT", "TRACKING", "ON", "BCAST")
			wantNoneOfOurs(t, readUntil(c, "[invalidate ["+logInAndOut(t)+"]]"))
		})
		t.Run("redirected invalidations", func(t *testing.T) {
			c := harness.Connect(t, stack.Addr)
			id := c.Must("CLIENT", "ID").Text
			c.Must("SUBSCRIBE", "__redis__:invalidate")
			harness.Connect(t, stack.Addr).Must("CLIENT", "TRACKING", "ON", "BCAST", "REDIRECT", id)
			heard := readUntil(c, "[message __redis__:invalidate ["+logInAndOut(t)+"]]")
			if wantNoneOfOurs(t, heard); slices.Contains(heard, "[message __redis__:invalidate []]") {
				t.Error("got an invalidation of no key")
			}
		})
	})
}
