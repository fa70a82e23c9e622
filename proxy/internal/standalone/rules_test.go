package standalone

import (
	"fmt"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

var testRules = []string{
	"off:* idle=off",
	"fixed:* idle=100s slack=1s",
	"auto:* idle=auto slack=0",
	"life:* idle=100s slack=0 max-life=250s",
	"both:* idle=auto slack=0 max-life=250s",
	"picky:* idle=100s slack=0 renew-on=EXISTS ignore=MGET",
	"one:* idle=100s slack=0 db=1",
}

func TestLifetimes(t *testing.T) {
	for name, script := range map[string]string{
		"a key lives for window and slack after its last use": `SET fixed:k v; +100s; GET fixed:k -> v
			+101s; EXISTS fixed:k -> 1; +1ms; GET fixed:k -> nil`,
		"every kind of write gets the window": `HSET fixed:h f v; SADD fixed:s a; INCR fixed:n; SETBIT fixed:b 1 1
			MSET fixed:m v plain v; COPY plain fixed:c; SUNIONSTORE fixed:u fixed:s; SETNX fixed:x v
			TTL fixed:h -> 101; TTL fixed:s -> 101; TTL fixed:n -> 101; TTL fixed:b -> 101
			TTL fixed:m -> 101; TTL fixed:c -> 101; TTL fixed:u -> 101; TTL fixed:x -> 101; TTL plain -> -1`,
		"a shorter TTL holds until the next use": `SET fixed:k v EX 5; TTL fixed:k -> 5; GET fixed:k; TTL fixed:k -> 101
			EXPIRE fixed:k 100; TTL fixed:k -> 101; SETEX fixed:k 999 v; TTL fixed:k -> 101`,
		"a failed SET NX is nothing":        `SET fixed:k v EX 5; SET fixed:k w NX EX 7 -> nil; TTL fixed:k -> 5`,
		"a read of the wrong type is a use": `SET fixed:k v EX 5; HGET fixed:k f -> -WRONGTYPE; TTL fixed:k -> 101`,
		"a failed EXPIRE NX is nothing":     `SET fixed:k v EX 5; EXPIRE fixed:k 7 NX -> 0; TTL fixed:k -> 5`,
		"an invalid TTL is nothing":         `SET fixed:k v EX 5; SET fixed:k w EX 0 -> -ERR; TTL fixed:k -> 5`,
		"a fixed rule refuses PERSIST": `SET fixed:k v EX 5; PERSIST fixed:k -> 0; TTL fixed:k -> 5
			GETEX fixed:k PERSIST -> v; TTL fixed:k -> 101`,
		"an off rule is plain Redis": `SET off:k v; TTL off:k -> -1; EXPIRE off:k 999; +9s; GET off:k; TTL off:k -> 990; PERSIST off:k -> 1`,
		"auto slides by the stated TTL": `SET auto:k v EX 50; +49s; GET auto:k; TTL auto:k -> 50; +9s; SET auto:k w; TTL auto:k -> 50
			SET auto:k x NX EX 7 -> nil; TTL auto:k -> 50; PERSIST auto:k -> 1; GET auto:k; TTL auto:k -> -1`,
		"auto does not slide an absolute time": `SET auto:k v EX 50; EXPIREAT auto:k 1000000070; +10s; GET auto:k; TTL auto:k -> 60`,
		"a window goes with its key":           `SET auto:k v EX 50; +51s; SET auto:k v; TTL auto:k -> -1`,
		"a window follows RENAME within the rule only": `SET auto:k v EX 50; RENAME auto:k auto:j; +9s; GET auto:j; TTL auto:j -> 50
			RENAME auto:j plain; +9s; RENAME plain auto:k; GET auto:k; TTL auto:k -> 41`,
		"max-life ends a busy key": `SET life:k v; +90s; GET life:k; +90s; SET life:k w; TTL life:k -> 70
			+69999ms; GET life:k -> w; +1ms; GET life:k -> nil; SET life:k v; TTL life:k -> 100`,
		"max-life holds without a window": `HSET both:k f v; +50s; PERSIST both:k; TTL both:k -> 200
			TTI.INFO both:k -> [rule both:* idle=auto slack=0 max-life=4m10s window nil ttl 200000 deadline 1000000250000 cached 0]`,
		"RENAME keeps the earlier birth":      `SET both:old v; +100s; SET both:new v; RENAME both:new both:old; TTL both:old -> 150`,
		"RENAME under a limit already passed": `SET auto:k v EX 999; +300s; RENAME auto:k both:k -> OK; EXISTS both:k auto:k -> 0`,
		"renew-on and ignore":                 `SET picky:k v; +9s; MGET picky:k; TYPE picky:k; TTL picky:k -> 91; EXISTS picky:k; TTL picky:k -> 100`,
		"peeking": `SET fixed:k v EX 5; +1s; TTI.PEEK GET fixed:k -> v; CLIENT NO-TOUCH ON; GET fixed:k; TTL fixed:k -> 4
			OBJECT IDLETIME fixed:k -> 1; TTI.PEEK LLEN fixed:k -> -ERR ttiproxy: 'llen' needs; APPEND fixed:k w; TTL fixed:k -> 101`,
		"TOUCH overrides NO-TOUCH but not a peek": `SET fixed:k v EX 5; CLIENT NO-TOUCH ON; TTI.PEEK TOUCH fixed:k; TTL fixed:k -> 5
			TOUCH fixed:k; TTL fixed:k -> 101`,
		"MOVE brings a key under a rule": `SET one:k v; TTL one:k -> -1; MOVE one:k 16 -> -ERR; MOVE one:k 1; SELECT 1; TTL one:k -> 100`,
		"a renewal does not abort WATCH": `SET fixed:k v EX 5; WATCH fixed:k; TTL fixed:k -> 101; +9s; GET fixed:k; MULTI; GET fixed:k; EXEC -> [v]`,
		"a refused SET keeps the window": `SET auto:k v EX 50; CONFIG SET maxmemory 1; +9s
			SET auto:k 0123456789012345678901234567890123456789 EX 7 -> -OOM; +9s; GET auto:k -> v; TTL auto:k -> 50`,
	} {
		t.Run(name, func(t *testing.T) { newFixture(t, testRules...).play(script) })
	}
}

func TestWhenAReadCounts(t *testing.T) {
	for name, script := range map[string]string{
		"when its transaction ends":        `MULTI; GET fixed:k; TTL fixed:k; EXEC -> [v 5]; TTL fixed:k -> 101`,
		"before a write names its key":     `MULTI; GET fixed:k; RENAME fixed:k plain; TTL plain; EXEC -> [v OK 101]`,
		"not before a write of another":    `MULTI; GET fixed:k; SET fixed:j v; TTL fixed:k; EXEC -> [v OK 5]`,
		"not after a TTL stated later":     `MULTI; GET fixed:k; EXPIRE fixed:k 7 LT; EXEC -> [v 1]; TTL fixed:k -> 7`,
		"in the database where it ran":     `MULTI; GET fixed:k; SELECT 1; SET fixed:k v EX 7; EXEC; TTL fixed:k -> 7; SELECT 0; TTL fixed:k -> 101`,
		"in one transaction only":          `MULTI; GET fixed:k; EXEC; EXPIRE fixed:k 7; MULTI; EXEC; TTL fixed:k -> 7`,
		"never, if it is discarded":        `MULTI; GET fixed:k; DISCARD; TTL fixed:k -> 5`,
		"never, if it peeks":               `MULTI; TTI.PEEK GET fixed:k; EXEC; TTL fixed:k -> 5`,
		"before COPY takes the TTL":        `COPY fixed:k plain; TTL plain -> 101; TTL fixed:k -> 101`,
		"before COPY in a transaction too": `MULTI; COPY fixed:k plain; TTL plain; TTL fixed:k; EXEC -> [1 101 101]`,
	} {
		t.Run(name, func(t *testing.T) { newFixture(t, testRules...).play("SET fixed:k v EX 5;" + script) })
	}
}

func TestReloadAppliesAtTheNextUse(t *testing.T) {
	f := newFixture(t, "k idle=100s slack=0", "j idle=1h max-life=1h", "i idle=auto slack=0")
	f.play("SET k v; SET j v; SET i v EX 100; +20s")
	f.load("k idle=10s slack=0", "j idle=1h max-life=15s")
	f.play("TTL k -> 80; GET k; TTL k -> 10; GET j -> nil; PERSIST i -> 1")
	f.load("i idle=auto slack=0")
	f.play("GET i; TTL i -> -1")
	if expired := f.srv.Gauges().ExpiredKeys; expired != 1 {
		t.Errorf("%d keys count as expired, want the one past its max-life", expired)
	}
}

func TestRenewalIsSilent(t *testing.T) {
	f := newFixture(t, testRules...)
	listener := f.connect()
	listener.must("HELLO", "3")
	listener.must("CLIENT", "TRACKING", "ON")
	listener.must("PSUBSCRIBE", "*")
	f.play("CONFIG SET notify-keyspace-events KA; SET fixed:k v")
	listener.send("GET", "fixed:k")
	f.play("+9s; GET fixed:k; PERSIST fixed:k")
	if got := fmt.Sprint(listener.readAll()); got != "[[pmessage * __keyspace@0__:fixed:k set] v]" {
		t.Errorf("the listener got %s", got)
	}
}

func TestJitterStaysWithinItsBounds(t *testing.T) {
	f := newFixture(t, "* idle=10s slack=1s jitter=5s")
	seen := map[int64]bool{}
	for range 200 {
		f.must("SET", "k", "v")
		ttl := f.must("PTTL", "k").Int
		if seen[ttl] = true; ttl < 11_000 || ttl > 16_000 {
			t.Fatalf("PTTL is %d", ttl)
		}
	}
	if len(seen) < 100 {
		t.Errorf("only %d different TTLs", len(seen))
	}
}

func TestRuleStats(t *testing.T) {
	f := newFixture(t, "* idle=1m")
	f.play("SET k v; GET k; GET j; HGETALL j; MGET k j; TTL k; HGET k f -> -WRONGTYPE; HELLO 3; GET j")
	want := stats.Rule{Label: "*", Renewals: 4, Hits: 1, Misses: 3}
	if got := *f.srv.env.Stats.Rules[0]; got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestDeadlines(t *testing.T) {
	newFixture(t).play(`SET k v PX 1500; TTL k -> 2; +1ms; TTL k -> 1; PEXPIRETIME k -> 1000000001500
		+1499ms; PTTL k -> 0; SETNX k w -> 0; +1ms; SETNX k w -> 1; TTL k -> -1
		EXPIRE k 10; EXPIRE k 10 GT -> 0; EXPIRE k 10 LT -> 0; INCRBYFLOAT k 1 -> -ERR; APPEND k x; SET k 1 KEEPTTL; INCR k; TTL k -> 10
		WATCH k; +11s; MULTI; EXEC -> nil`)
}

func TestStepOfTheWallClock(t *testing.T) {
	f := newFixture(t)
	f.play("SET relative v EX 100")
	f.wallStep = time.Hour
	f.play(`TTL relative -> 100; EXPIRETIME relative -> 1000003700; TIME -> [1000003600 0]
		SET absolute v EXAT 1000003650; TTL absolute -> 50; EXPIREAT absolute 1000003599 -> 1; EXISTS absolute -> 0`)
	f.wallStep = -time.Hour
	f.play(`TTL relative -> 100; SET absolute v PXAT 999996450000; TTL absolute -> 50
		SET far v PXAT 9223372036854775807; EXISTS far -> 1`)
	f.wallStep += 2 * time.Millisecond // noise
	f.play("PEXPIRETIME absolute -> 999996450000")
}
