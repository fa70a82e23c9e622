package clients

import (
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func testGoRedis(t *testing.T, stack *harness.Stack, key string) {
	ctx := patiently(t)
	client := redis.NewClient(&redis.Options{Addr: stack.Addr})
	defer func() { harness.Check(t, client.Close()) }()

	is(t, "OK")(client.Set(ctx, key, "ann", statedTTL).Result())
	is(t, "ann")(client.Get(ctx, key).Result())
	wantRenewed(t, stack, key)
	if err := client.Get(ctx, key+":missing").Err(); !errors.Is(err, redis.Nil) {
		t.Errorf("a missing key gave %v", err)
	}

	pipe := client.Pipeline()
	pipe.HSet(ctx, key+":hash", "user", "ann")
	hash := pipe.HGetAll(ctx, key+":hash")
	_, err := pipe.Exec(ctx)
	is(t, map[string]string{"user": "ann"})(hash.Val(), err)

	// Optimistic locking from several pooled connections loses no increment.
	const workers, increments = 4, 10
	counter := key + ":counter"
	is(t, "OK")(client.Set(ctx, counter, 0, 0).Result())
	increment := func(tx *redis.Tx) error {
		n, err := tx.Get(ctx, counter).Int()
		if err == nil {
			_, err = tx.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.Set(ctx, counter, n+1, 0).Err() })
		}
		return err
	}
	var group sync.WaitGroup
	for range workers {
		group.Go(func() {
			for done := 0; done < increments; {
				if err := client.Watch(ctx, increment, counter); err == nil {
					done++
				} else if !errors.Is(err, redis.TxFailedErr) {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	is(t, workers*increments)(client.Get(ctx, counter).Int())

	subscription := client.Subscribe(ctx, key)
	_, err = subscription.Receive(ctx)
	harness.Check(t, err)
	harness.Check(t, client.Publish(ctx, key, "logout").Err())
	message, err := subscription.ReceiveMessage(ctx)
	harness.Check(t, err)
	is(t, "logout")(message.Payload, subscription.Close())

	if stack.Backend != harness.BackendStandalone {
		is(t, "ann")(redis.NewScript("return redis.call('GET', KEYS[1])").Run(ctx, client, []string{key}).Text())
		is(t, int64(1))(client.RPush(ctx, key+":queue", "job").Result())
		is(t, []string{key + ":queue", "job"})(client.BLPop(ctx, time.Second, key+":queue").Result())
	}
}
