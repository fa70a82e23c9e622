package events

import (
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	sets     = "__keyevent@0__:set"
	setEvent = "[message " + sets + " %s]"
)

func TestEveryPrimaryIsHeard(t *testing.T) {
	t.Parallel()
	s := startSite(t, notifying())
	for name, test := range map[string]func(*testing.T, *site, *harness.Conn){
		"channels":                     testChannels,
		"patterns":                     testPatterns,
		"published messages":           testPublished,
		"a pipeline":                   testPipeline,
		"unsubscribing":                testUnsubscribing,
		"RESET":                        testReset,
		"a transaction":                testTransaction,
		"a discarded transaction":      testDiscarded,
		"beside a shard channel":       testShardChannel,
		"a refusal by one primary":     testRefusal,
		"the confirmation awaits all":  testConfirmationWaits,
		"a connection that is lost":    testLostConnection,
		"other channels need one node": testOtherChannels,
	} {
		t.Run(name, func(t *testing.T) {
			eachProtocol(t, func(t *testing.T, protocol string) {
				c := connect(t, s.addr, protocol)
				defer s.awaitSubscriptions(t, 0)
				defer c.Close()
				test(t, s, c)
			})
		})
	}
	t.Run("a change of protocol and user", func(t *testing.T) {
		for _, node := range s.Nodes {
			harness.Connect(t, node.Addr).Must("ACL", "SETUSER", "narrow", "on", ">pw", "+@all", "resetchannels", "&__keyevent@0__:del")
		}
		c := connect(t, s.addr, "3")
		c.Must("AUTH", "narrow", "pw")
		c.Must("SUBSCRIBE", "__keyevent@0__:del")
		c.Must("AUTH", "default", "")
		c.Want("[subscribe "+sets+" 2]", "SUBSCRIBE", sets)
		for _, step := range []struct{ protocol, kind string }{{"3", ">"}, {"2", "*"}} {
			c.Must("HELLO", step.protocol)
			s.setAll(t, "")
			for range s.keys {
				if got := c.Read().Raw; got[:1] != step.kind {
					t.Errorf("in RESP%s, got %q", step.protocol, got)
				}
			}
		}
	})
}

func testChannels(t *testing.T, s *site, c *harness.Conn) {
	c.Send("SUBSCRIBE", "news", sets, sets, "__keyspace@0__:"+s.keys[2])
	c.Expect("[subscribe news 1]", "[subscribe "+sets+" 2]", "[subscribe "+sets+" 2]", "[subscribe __keyspace@0__:"+s.keys[2]+" 3]")
	s.setAll(t, "")
	s.wantOnly(t, c, append(s.each(setEvent), "[message __keyspace@0__:"+s.keys[2]+" set]")...)
}

func testPatterns(t *testing.T, s *site, c *harness.Conn) {
	for _, pattern := range []string{"*", "__key*__:*", `\_?[j-l]ey*`} {
		c.Want("[psubscribe "+pattern+" 1]", "PSUBSCRIBE", pattern)
		s.setAll(t, "")
		start := "[pmessage " + pattern
		s.wantOnly(t, c, slices.Concat(s.each(start+" "+sets+" %s]"), s.each(start+" __keyspace@0__:%s set]"))...)
		c.Want("[punsubscribe "+pattern+" 0]", "PUNSUBSCRIBE")
	}
}

func testPublished(t *testing.T, s *site, c *harness.Conn) {
	c.Must("PSUBSCRIBE", "*")
	harness.Connect(t, s.addr).Want("1", "PUBLISH", "news", "proxy")
	c.Expect("[pmessage * news proxy]")
	for _, from := range s.Nodes {
		var witnesses []*harness.Conn
		for _, node := range s.Nodes {
			witnesses = append(witnesses, harness.Connect(t, node.Addr))
			witnesses[len(witnesses)-1].Must("SUBSCRIBE", "news")
		}
		harness.Connect(t, from.Addr).Must("PUBLISH", "news", "node")
		for _, witness := range witnesses { // so it has reached every node before the fence
			witness.Expect("[message news node]")
			witness.Close()
		}
		s.wantOnly(t, c, "[pmessage * news node]")
	}
}

func testPipeline(t *testing.T, s *site, c *harness.Conn) {
	c.Write(harness.Encode("ECHO", "first") + harness.Encode("SUBSCRIBE", sets) + harness.Encode("UNSUBSCRIBE") +
		harness.Encode("ECHO", "second") + harness.Encode("SUBSCRIBE", sets))
	c.Expect("first", "[subscribe "+sets+" 1]", "[unsubscribe "+sets+" 0]", "second", "[subscribe "+sets+" 1]")
	s.setAll(t, "")
	s.wantOnly(t, c, s.each(setEvent)...)
}

func testUnsubscribing(t *testing.T, s *site, c *harness.Conn) {
	c.Must("SUBSCRIBE", sets)
	c.Want("[psubscribe "+sets+" 2]", "PSUBSCRIBE", sets)
	s.awaitSubscriptions(t, 2)
	c.Want("[punsubscribe "+sets+" 1]", "PUNSUBSCRIBE", sets)
	s.setAll(t, "")
	s.wantOnly(t, c, s.each(setEvent)...)
	s.awaitSubscriptions(t, 1)
	c.Want("[unsubscribe "+sets+" 0]", "UNSUBSCRIBE")
	s.setAll(t, "")
	s.awaitSubscriptions(t, 0)
	c.Want("PONG", "PING")
}

func testReset(t *testing.T, s *site, c *harness.Conn) {
	c.Must("PSUBSCRIBE", "*")
	s.awaitSubscriptions(t, 1)
	c.Want("RESET", "RESET")
	s.setAll(t, "")
	s.awaitSubscriptions(t, 0)
	c.Want("PONG", "PING")
}

func testTransaction(t *testing.T, s *site, c *harness.Conn) {
	for _, key := range s.keys { // which decides the node that it runs on
		c.Must("MULTI")
		c.Want("QUEUED", "EXISTS", "{"+key+"}none")
		c.Want("QUEUED", "SUBSCRIBE", sets)
		want := "[0 [subscribe " + sets + " 1]"
		if harness.Has(t, harness.Redis70) { // some builds of Valkey queue no UNSUBSCRIBE here
			c.Want("QUEUED", "UNSUBSCRIBE", sets)
			c.Want("QUEUED", "SUBSCRIBE", sets)
			want += " [unsubscribe " + sets + " 0] [subscribe " + sets + " 1]"
		}
		c.Want(want+"]", "EXEC")
		s.setAll(t, "")
		s.wantOnly(t, c, s.each(setEvent)...)
		c.Want("[unsubscribe "+sets+" 0]", "UNSUBSCRIBE")
	}
}

func testDiscarded(t *testing.T, s *site, c *harness.Conn) {
	c.Must("MULTI")
	c.Want("QUEUED", "SUBSCRIBE", sets)
	s.setAll(t, "")
	c.Want("OK", "DISCARD")
	s.awaitSubscriptions(t, 0)
	c.Want("PONG", "PING")
}

func testShardChannel(t *testing.T, s *site, c *harness.Conn) {
	harness.Need(t, "SSUBSCRIBE")
	c.Must("SSUBSCRIBE", s.keys[2])
	c.Want("[subscribe "+sets+" 1]", "SUBSCRIBE", sets)
	s.setAll(t, "")
	s.wantOnly(t, c, s.each(setEvent)...)
}

func testRefusal(t *testing.T, s *site, c *harness.Conn) {
	for _, strict := range s.Nodes {
		for _, node := range s.Nodes {
			harness.Connect(t, node.Addr).Must("ACL", "SETUSER", "app", "on", ">pw", "+@all", "allchannels")
		}
		harness.Connect(t, strict.Addr).Must("ACL", "SETUSER", "app", "resetchannels")
		c.Must("AUTH", "app", "pw")
		c.Want("-NOPERM", "SUBSCRIBE", sets)
		s.awaitSubscriptions(t, 0)
		c.Want("PONG", "PING")
	}
}

func testConfirmationWaits(t *testing.T, s *site, c *harness.Conn) {
	for _, slow := range s.Nodes {
		slow.Pause()
		c.Send("SUBSCRIBE", sets)
		c.Timeout = 50 * time.Millisecond
		early, err := c.Client.Read()
		if slow.Resume(); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("got %q, %v while a primary could not have subscribed", early, err)
		}
		c.Timeout = harness.Patience
		c.Expect("[subscribe " + sets + " 1]")
		s.setAll(t, "")
		s.wantOnly(t, c, s.each(setEvent)...)
		c.Must("UNSUBSCRIBE")
	}
}

func testLostConnection(t *testing.T, s *site, c *harness.Conn) {
	for _, node := range s.Nodes {
		c.Must("SUBSCRIBE", sets)
		harness.Connect(t, node.Addr).Want("1", "CLIENT", "KILL", "TYPE", "pubsub")
		wantClosed(t, c)
		s.awaitSubscriptions(t, 0)
		c = harness.Connect(t, s.addr)
	}
}

func testOtherChannels(t *testing.T, s *site, c *harness.Conn) {
	c.Must("SUBSCRIBE", "__news")
	c.Must("PSUBSCRIBE", "news:*")
	var total int64
	for _, node := range s.Nodes {
		direct := harness.Connect(t, node.Addr)
		total += direct.InfoInt("pubsub_channels") + direct.InfoInt("pubsub_patterns")
	}
	if total != 2 {
		t.Errorf("the nodes have %d subscriptions, want 2", total)
	}
}
