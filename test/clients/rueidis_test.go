package clients

import (
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func testRueidis(t *testing.T, stack *harness.Stack, key string) {
	ctx := patiently(t)
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{stack.Addr}})
	harness.Check(t, err)
	defer client.Close()
	if mode := client.Mode(); mode != rueidis.ClientModeStandalone {
		t.Fatalf("rueidis took the proxy for %s", mode)
	}

	is(t, "OK")(client.Do(ctx, client.B().Set().Key(key).Value("ann").Ex(statedTTL).Build()).ToString())
	cachedGet := func() rueidis.RedisResult { return client.DoCache(ctx, client.B().Get().Key(key).Cache(), time.Hour) }
	// rueidis has several connections, and takes the same one for all cached reads of a key.
	// The reply to one that it has not cached yet follows every invalidation that is due.
	catchUp := func(uncached rueidis.Cacheable) { harness.Check(t, client.DoCache(ctx, uncached, time.Hour).Error()) }

	// A cached read is a transaction, so its renewal follows it, and invalidates it.
	is(t, "ann")(cachedGet().ToString())
	catchUp(client.B().Pttl().Key(key).Cache())
	wantRenewed(t, stack, key)
	// The second is within the slack, and so stays.
	is(t, "ann")(cachedGet().ToString())
	if !cachedGet().IsCacheHit() {
		t.Fatal("the third read was not served from the client's cache")
	}
	harness.Connect(t, stack.Addr).Want("1", "DEL", key)
	catchUp(client.B().Type().Key(key).Cache())
	if got, err := cachedGet().ToString(); !rueidis.IsRedisNil(err) {
		t.Fatalf("got %q (%v) after the logout", got, err)
	}

	replies := client.DoMulti(ctx,
		client.B().Hset().Key(key).FieldValue().FieldValue("user", "ann").Build(),
		client.B().Hgetall().Key(key).Build())
	is(t, map[string]string{"user": "ann"})(replies[1].AsStrMap())

	harness.Check(t, client.Dedicated(func(c rueidis.DedicatedClient) error {
		replies := c.DoMulti(ctx,
			c.B().Watch().Key(key).Build(),
			c.B().Hget().Key(key).Field("user").Build(),
			c.B().Multi().Build(),
			c.B().Hincrby().Key(key).Field("visits").Increment(1).Build(),
			c.B().Exec().Build())
		is(t, []int64{1})(replies[4].AsIntSlice())
		return replies[0].Error()
	}))
}
