package cache

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// The default slack for this window is 30 s, which is also the longest life of a copy.
const (
	defaultSlackRule = "s:* idle=1h"
	copyLife         = 30 * time.Second
)

// wantHitRate reads each token through each sidecar, in rounds, and counts the reads
// of the later rounds that reach Redis.
func wantHitRate(t *testing.T, sidecars, tokens, rounds int) {
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	storeTokens(direct, tokens, "")
	clients := make([]*harness.Conn, sidecars)
	for i := range clients {
		clients[i] = startSidecar(t, redis, "--rule", defaultSlackRule).connect()
	}
	readRounds := func(n int) {
		for range n {
			for _, c := range clients {
				readTokens(c, tokens, "")
			}
		}
	}

	// Each sidecar's first read renews, and so invalidates the others' copies.
	began := time.Now()
	readRounds(2)
	fetched, commands := direct.Calls("get"), direct.InfoInt("total_commands_processed")
	readRounds(rounds)
	fetched, commands = direct.Calls("get")-fetched, direct.InfoInt("total_commands_processed")-commands

	reads := int64(sidecars * tokens * rounds)
	t.Logf("%d of %d reads reached Redis, which ran %d commands", fetched, reads, commands)
	// On a machine slow enough for copies to lapse, each lapse costs those two rounds again.
	lapses := int64(time.Since(began) / copyLife)
	if allowed := reads/50 + lapses*int64(2*sidecars*tokens); fetched > allowed {
		t.Errorf("want at most %d reads to reach Redis", allowed)
	}
}

func TestOneSidecarAnswersHotTokensLocally(t *testing.T) {
	t.Parallel()
	wantHitRate(t, 1, 10_000, 5)
}

func TestTenSidecarsCauseNoStormOfRefills(t *testing.T) {
	t.Parallel()
	wantHitRate(t, 10, 500, 5)
}

func TestSidecarsShareOneRenewal(t *testing.T) {
	t.Parallel()
	const sidecars = 4
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	clients := make([]*harness.Conn, sidecars)
	for i := range clients {
		clients[i] = startSidecar(t, redis, "--rule", "auto:* idle=auto slack=10m").connect()
	}
	// renewals has every sidecar read a key twice, and counts the changes of its deadline.
	renewals := func(key string) (n int) {
		deadline := direct.Deadline(key)
		for _, c := range slices.Concat(clients, clients) {
			time.Sleep(20 * time.Millisecond) // so that a second renewal gives another deadline
			c.Want("v", "GET", key)
			if now := direct.Deadline(key); now != deadline {
				n, deadline = n+1, now
			}
		}
		if left := direct.Must("TTL", key).Int; left < 3600 {
			t.Fatalf("%s has %d s left after its reads", key, left)
		}
		return n
	}
	for i, c := range clients {
		showAnothersRenewal(c, direct, "s:seen"+strconv.Itoa(i))
	}
	direct.Must("SET", "s:k", "v", "EX", "100")
	if n := renewals("s:k"); n != 1 {
		t.Errorf("a key that was due was renewed %d times, want once", n)
	}
	clients[0].Must("SET", "auto:k", "v", "EX", "3600")
	if n := renewals("auto:k"); n != 0 {
		t.Errorf("a key that was just written was renewed %d times", n)
	}
}

// showAnothersRenewal lets a sidecar see that it is not alone. The deadline moves by
// minutes, which no delay on the way to Redis can explain.
func showAnothersRenewal(c, direct *harness.Conn, key string) {
	direct.Must("SET", key, "v", "EX", "3900") // halfway through the slack of quietRule
	c.Want("v", "TTI.PEEK", "GET", key)
	direct.Must("EXPIRE", key, "4200")
	c.Want("[v]", "TTI.PEEK", "MGET", key) // has no copy, so it need not wait for the invalidation
}
