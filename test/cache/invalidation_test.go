package cache

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// change is a write, and what it makes of a read whose answer had been copied.
type change struct {
	writes     []string
	read, want string
}

var changes = []change{
	{[]string{"SET s:k new"}, "GET s:k", "new"},
	{[]string{"MSET plain 1 s:k new"}, "MGET s:k", "[new]"},
	{[]string{"APPEND s:k er"}, "GET s:k", "older"},
	{[]string{"SETRANGE s:k 0 O"}, "GET s:k", "Old"},
	{[]string{"DEL s:k"}, "GET s:k", "nil"},
	{[]string{"UNLINK plain s:k"}, "GET s:k", "nil"},
	{[]string{"GETDEL s:k"}, "GET s:k", "nil"},
	{[]string{"EXPIRE s:k 0"}, "GET s:k", "nil"},
	{[]string{"GETEX s:k PXAT 1"}, "GET s:k", "nil"},
	{[]string{"RENAME s:k plain"}, "GET s:k", "nil"},
	{[]string{"SET plain new", "RENAME plain s:k"}, "GET s:k", "new"},
	{[]string{"SET plain new", "COPY plain s:k REPLACE"}, "GET s:k", "new"},
	{[]string{"SELECT 1", "SET s:k new", "COPY s:k s:k DB 0 REPLACE", "SELECT 0"}, "GET s:k", "new"},
	{[]string{"MOVE s:k 1"}, "GET s:k", "nil"},
	{[]string{"HSET s:h f new"}, "HGET s:h f", "new"},
	{[]string{"HDEL s:h f"}, "HGETALL s:h", "[]"},
	{[]string{"HSET s:h g 1"}, "HEXISTS s:h g", "1"},
	{[]string{"SREM s:s 1"}, "SISMEMBER s:s 1", "0"},
	{[]string{"SMOVE s:s plain 1"}, "SMEMBERS s:s", "[]"},
	{[]string{"SADD plain 7", "SUNIONSTORE s:s plain"}, "SMEMBERS s:s", "[7]"},
	{[]string{"MULTI", "SET s:k new", "EXEC"}, "GET s:k", "new"},
	{[]string{"WATCH s:k", "MULTI", "DEL s:k", "EXEC"}, "GET s:k", "nil"},
	{[]string{"MULTI", "FLUSHDB", "EXEC"}, "GET s:k", "nil"},
	{[]string{"EVAL redis.call('DEL',KEYS[1]) 1 s:k"}, "GET s:k", "nil"},
	{[]string{"EVAL redis.call('DEL','s:k') 0"}, "GET s:k", "nil"},
	{[]string{"FLUSHDB"}, "GET s:k", "nil"},
	{[]string{"FLUSHALL ASYNC"}, "HGET s:h f", "nil"},
}

// copyBefore restores the keys that changes work on, and has the read answered locally.
func (s *sidecar) copyBefore(c *harness.Conn, ch change) (read []string) {
	s.t.Helper()
	run(s.t, c, "FLUSHALL", "SET s:k old", "HSET s:h f old", "SADD s:s 1")
	read = strings.Fields(ch.read)
	if got := s.warm(c, read...).String(); got == ch.want {
		s.t.Fatalf("%s is %q even before %q", ch.read, got, ch.writes)
	}
	return read
}

var swapDatabases = change{[]string{"SWAPDB 0 1"}, "GET s:k", "nil"}

func TestAWriteThroughTheSidecarIsSeenAtOnce(t *testing.T) {
	s, c, _ := start(t)
	other := s.connect()
	s.link.SetDelay(2 * time.Millisecond)
	for _, ch := range append([]change{swapDatabases}, changes...) {
		read := s.copyBefore(c, ch)
		run(t, other, ch.writes...)
		if got := c.Do(read...).String(); got != ch.want {
			t.Errorf("%s after another client's %q: got %q, want %q", ch.read, ch.writes, got, ch.want)
		}

		s.copyBefore(c, ch)
		c.Write(harness.Pipeline(ch.writes...) + harness.Pipeline(ch.read))
		for range ch.writes {
			c.Read()
		}
		if got := c.Read().String(); got != ch.want {
			t.Errorf("%s pipelined behind %q: got %q, want %q", ch.read, ch.writes, got, ch.want)
		}
	}
}

func TestAWriteElsewhereInvalidates(t *testing.T) {
	s, c, direct := start(t)
	for _, ch := range changes {
		read := s.copyBefore(c, ch)
		t.Log(ch.writes)
		run(t, direct, ch.writes...)
		wantSoon(t, c, ch.want, read...)
	}
}

// Redis tells trackers nothing about SWAPDB.
func TestSWAPDBElsewhereIsSeen(t *testing.T) {
	s, c, direct := start(t, "--cache-max-stale", "1s")
	read := s.copyBefore(c, swapDatabases)
	run(t, direct, swapDatabases.writes...)
	wantSoon(t, c, swapDatabases.want, read...)
}

func TestCopiesAreKeptApartByDatabase(t *testing.T) {
	s, zero, direct := start(t)
	one := s.connect()
	one.Must("SELECT", "1")
	run(t, direct, "SET s:k zero", "SELECT 1", "SET s:k one")
	warmBoth := func(want0, want1 string) {
		t.Helper()
		if got0, got1 := s.warm(zero, "GET", "s:k").Text, s.warm(one, "GET", "s:k").Text; got0 != want0 || got1 != want1 {
			t.Fatalf("got %q and %q, want %q and %q", got0, got1, want0, want1)
		}
	}
	warmBoth("zero", "one")

	// Tracking knows names only, so this write ends it for database 0 as well.
	direct.Must("SET", "s:k", "uno")
	wantSoon(t, one, "uno", "GET", "s:k")
	warmBoth("zero", "uno")
	run(t, direct, "SELECT 0", "DEL s:k")
	wantSoon(t, zero, "nil", "GET", "s:k")
	one.Want("uno", "GET", "s:k")

	zero.Write(harness.Pipeline("SELECT 1", "GET s:k", "SELECT 0", "GET s:k"))
	zero.Expect("OK", "uno", "OK", "nil")
}

// With NOLOOP, a tracker's own PEXPIRE would end its tracking without a word.
func TestALogoutIsSeenAfterRenewals(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	direct := harness.Connect(t, redis.Addr)
	for _, rule := range []string{"s:* idle=1h slack=1m", "s:* idle=auto slack=1m", "s:* idle=1h slack=1m max-life=2h"} {
		ours, theirs := startSidecar(t, redis, "--rule", rule), startSidecar(t, redis, "--rule", rule)
		c := ours.connect()
		for name, renew := range map[string]func(key string){
			"first-read": func(string) {},
			"touch":      func(key string) { c.Must("TOUCH", key) },
			"expire":     func(key string) { c.Must("EXPIRE", key, "3600") },
			"neighbour":  func(key string) { theirs.connect().Must("GET", key) },
		} {
			key := "s:" + name
			theirs.connect().Must("SET", key, "v", "EX", "3600")
			ours.warm(c, "GET", key)
			renew(key)
			ours.warm(c, "GET", key)
			direct.Must("DEL", key)
			wantSoon(t, c, "nil", "GET", key)
		}
	}
}

func TestAFillThatRacesWithADeleteIsNotKept(t *testing.T) {
	s, c, direct := start(t)
	s.link.SetDelay(10 * time.Millisecond)
	// The race can hit the first read, which renews, or a later one, which only fills.
	for i := range 30 {
		key := "s:" + strconv.Itoa(i)
		direct.Must("SET", key, "v")
		if i%2 == 0 {
			c.Must("TOUCH", key)
		}
		before := direct.Calls("get")
		c.Send("GET", key)
		harness.Eventually(t, "Redis serves the fill", func() bool { return direct.Calls("get") > before })
		direct.Must("DEL", key)
		c.Expect("v")
		wantSoon(t, c, "nil", "GET", key)
	}
}

func TestAMissingKeyIsNotRemembered(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	link := harness.StartRelay(t, redis.Addr)
	link.SetFilter(withoutInvalidations) // a login elsewhere must not wait for one
	c, direct := startSidecarOn(t, link).connect(), harness.Connect(t, redis.Addr)
	for _, ch := range []change{
		{[]string{"SET s:k v"}, "GET s:k", "v"},
		{[]string{"SET s:m v"}, "MGET s:m", "[v]"},
		{[]string{"HSET s:h f v"}, "HGETALL s:h", "[f v]"},
		{[]string{"SADD s:s 1"}, "SISMEMBER s:s 1", "1"},
	} {
		run(t, c, ch.read, ch.read, ch.read)
		run(t, direct, ch.writes...)
		c.Want(ch.want, strings.Fields(ch.read)...)
	}
}

func TestAClientsOwnTrackingStillWorks(t *testing.T) {
	s, c, direct := start(t)
	direct.Must("SET", "s:k", "v")
	s.warm(c, "GET", "s:k")
	tracker := s.connect()
	run(t, tracker, "HELLO 3", "CLIENT TRACKING on")
	tracker.Want("v", "GET", "s:k")
	direct.Must("DEL", "s:k")
	tracker.Expect("[invalidate [s:k]]")

	// The sidecar's own invalidations must not leak to clients that did not ask.
	c.Must("HELLO", "3")
	direct.Must("SET", "s:k", "v")
	s.warm(c, "GET", "s:k")
	direct.Must("DEL", "s:k")
	wantSoon(t, c, "nil", "GET", "s:k")
	c.Want("PONG", "PING")
}
