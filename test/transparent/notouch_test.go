package transparent

import (
	"strings"
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestNoTouchKeepsReadsFromCountingInRedis(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--maxmemory-policy", "allkeys-lfu", "--lfu-log-factor", "0", "--lfu-decay-time", "0")
	if connect(t, redis.Addr).Do("CLIENT", "NO-TOUCH", "ON").IsError() {
		t.Skip("this server has no CLIENT NO-TOUCH")
	}
	along(t, everyRoute, func(t *testing.T, r route) {
		addr, admin, key := r.to(t, redis.Addr), connect(t, redis.Addr), "s:"+r.name
		admin.Must("SET", key, "v")
		uses := admin.Must("OBJECT", "FREQ", key).Text
		c := connect(t, addr)
		c.Want("OK", "CLIENT", "NO-TOUCH", "ON")
		c.Want("v", "GET", key)
		admin.Want(uses, "OBJECT", "FREQ", key)

		connect(t, addr).Want("1", "STRLEN", key)
		if admin.Must("OBJECT", "FREQ", key).Text == uses {
			t.Error("another client's read did not count either")
		}
	})
}

func TestNoTouchReachesAServerThatKnowsIt(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	along(t, everyRoute, func(t *testing.T, r route) {
		var untouching, readUntouched sync.Map // by connection, and by key
		newer := harness.StartStandIn(t, redis.Addr, func(e harness.Exchange) string {
			switch {
			case e.Is("CLIENT", "NO-TOUCH"):
				untouching.Store(e.Conn, e.Is("CLIENT", "NO-TOUCH", "ON"))
				return "+OK\r\n"
			case e.Is("RESET"):
				untouching.Delete(e.Conn)
			case e.Is("GET"):
				on, _ := untouching.Load(e.Conn)
				readUntouched.Store(e.Command[1], on == true)
			case e.Is("COMMAND") && !strings.Contains(e.Reply.Raw, "client|no-touch"):
				return strings.ReplaceAll(e.Reply.Raw, "client|no-evict", "client|no-touch") // alike but for the name
			}
			return e.Reply.Raw
		})
		addr := r.to(t, newer)
		read := func(c *harness.Conn, key string, want bool) {
			t.Helper()
			c.Want("nil", "GET", key)
			if got, _ := readUntouched.Load(key); got != want {
				t.Errorf("%s was read with NO-TOUCH %v, want %v", key, got, want)
			}
		}
		c := connect(t, addr)
		c.Want("OK", "CLIENT", "NO-TOUCH", "ON")
		read(c, "s:on", true)
		read(connect(t, addr), "s:other", false)
		c.Want("OK", "CLIENT", "NO-TOUCH", "OFF")
		read(c, "s:off", false)
	})
}
