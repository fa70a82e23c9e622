package transparent

import (
	"fmt"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestAScriptsReadsAreTracked(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		addr := r.to(t, harness.StartRedis(t).Addr)
		reader, writer := connect(t, addr), connect(t, addr)
		writer.Must("SET", "s:1", "v")
		reader.Must("HELLO", "3")
		reader.Must("CLIENT", "TRACKING", "ON")
		// An invalidation that comes before the value does not remove it from a client's cache.
		got := reader.Do("EVAL", "return redis.call('GET',KEYS[1])", "1", "s:1")
		for got.Kind == '>' {
			got = reader.Read()
		}
		if got.String() != "v" {
			t.Fatalf("the script gave %q, want v", got)
		}
		writer.Want("1", "DEL", "s:1")
		reader.Expect("[invalidate [s:1]]")
	})
}

func TestPublishDoesNotOvertakeSubscribeToADistantRedis(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		const roundTrip = 300 * time.Millisecond
		network := harness.StartRelay(t, harness.StartRedis(t, "--requirepass", "pw").Addr)
		addr := r.to(t, network.Addr)
		subscriber, publisher := connect(t, addr), connect(t, addr)
		subscriber.Must("AUTH", "pw")
		publisher.Must("AUTH", "pw")
		publisher.Want("0", "PUBLISH", "c", "early")

		network.SetDelay(roundTrip)
		subscriber.Send("SUBSCRIBE", "c")
		time.Sleep(roundTrip / 2) // too short to log in on a new connection
		publisher.Want("1", "PUBLISH", "c", "x")
		subscriber.Expect("[subscribe c 1]", "[message c x]")
	})
}

func TestPublishDoesNotOvertakeSubscribeOnLoopback(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		addr := r.to(t, harness.StartRedis(t).Addr)
		publisher, bystander := established(t, addr), established(t, addr)
		for i := range 20 { // each stays subscribed, so the next finds no idle connection
			channel := fmt.Sprint("c", i)
			subscriber := established(t, addr)
			bystander.Must("PING") // a socket that the server is still writing to would take its input late
			subscriber.Send("SUBSCRIBE", channel)
			publisher.Want("1", "PUBLISH", channel, "x")
			subscriber.Expect("[subscribe "+channel+" 1]", "[message "+channel+" x]")
		}
	})
}
