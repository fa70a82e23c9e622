package transparent

import (
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestASmallReplyPassesAnotherClientsLargeOne(t *testing.T) {
	t.Parallel()
	large := strings.Repeat("x", 4<<20)
	redis := harness.StartRedis(t)
	connect(t, redis.Addr).Must("MSET", "s:large", large, "s:small", "v")
	along(t, everyRoute, func(t *testing.T, r route) {
		network := startThrottle(t, redis.Addr)
		addr := r.to(t, network.addr)
		slow, quick := established(t, addr), established(t, addr)

		before := network.received.Load()
		passed := func() int { return int(network.received.Load() - before) }
		network.rate.Store(256 << 10) // the whole reply would outlast patience
		slow.Send("GET", "s:large")
		await(t, "the large reply is under way", func() bool { return passed() > 96<<10 })
		quick.Want("v", "GET", "s:small")
		if passed() >= len(large) {
			t.Error("the small reply came only after the large one")
		}
		network.rate.Store(0)
		slow.Expect(large)
	})
}

func TestAnUploadThatProgressesDoesNotTimeOut(t *testing.T) {
	t.Parallel()
	const rate, seconds = 6 << 20, 3
	value := strings.Repeat("x", rate*seconds)
	along(t, directAndRuled, func(t *testing.T, r route) {
		network := startThrottle(t, harness.StartRedis(t).Addr)
		c := established(t, r.to(t, network.addr, "--upstream-timeout", "2s"))
		c.Timeout = harness.Patience
		network.rate.Store(rate)
		c.Want("OK", "SET", "s:1", value)
		c.Want(strconv.Itoa(len(value)), "STRLEN", "s:1")
	})
}

func TestKeylessCommandsPassAPausedWrite(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		addr, admin := r.to(t, redis.Addr), connect(t, redis.Addr)
		writer, other := established(t, addr), established(t, addr)

		admin.Must("CLIENT", "PAUSE", "60000", "WRITE")
		writer.Send("SET", "s:1", "v")
		awaitBlocked(t, admin)
		other.Must("TIME")
		other.Want("[master 0 []]", "ROLE")
		other.Want("0", "DBSIZE")
		admin.Must("CLIENT", "UNPAUSE")
		writer.Expect("OK")
	})
}
