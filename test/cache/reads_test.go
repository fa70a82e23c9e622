package cache

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

var loginReads = []string{
	"GET s:str", "GET s:empty", "MGET s:str s:empty", "MGET s:str s:str",
	"HGET s:hash user", "HMGET s:hash user absent role", "HGETALL s:hash",
	"HEXISTS s:hash user", "HEXISTS s:hash absent",
	"SISMEMBER s:set 1", "SISMEMBER s:set 9", "SMEMBERS s:set",
}

func seedLogins(t *testing.T, direct *harness.Conn) {
	direct.Must("MSET", "s:str", "a\r\n\x00b", "s:empty", "", "plain", "unruled")
	run(t, direct, "HSET s:hash user ann role admin", "SADD s:set 1 2 3")
}

func TestLoginReadsAreAnsweredLocallyWithRedisBytes(t *testing.T) {
	s, _, direct := start(t)
	seedLogins(t, direct)
	// One sidecar for both, so that a copy made for one protocol meets the other.
	for _, protocol := range []string{"2", "3", "2"} {
		c := s.connect()
		c.Must("HELLO", protocol)
		direct.Must("HELLO", protocol)
		for _, read := range loginReads {
			args := strings.Fields(read)
			want := direct.Must(args...).Raw
			first, warm := c.Must(args...).Raw, s.warm(c, args...).Raw

			s.link.Silence()
			local := c.Must(args...).Raw
			s.link.Resume()
			if first != want || warm != want || local != want {
				t.Errorf("RESP%s %s: got %q, then %q, then %q; want %q", protocol, read, first, warm, local, want)
			}
		}
	}
}

func TestOddReadsOfCopiedKeysMatchRedis(t *testing.T) {
	s, c, direct := start(t)
	seedLogins(t, direct)
	for _, protocol := range []string{"2", "3"} {
		c.Must("HELLO", protocol)
		direct.Must("HELLO", protocol)
		for _, read := range loginReads {
			s.warm(c, strings.Fields(read)...)
		}
		for _, read := range []string{
			"GET s:hash", "HGET s:str user", "SMEMBERS s:hash", "HGETALL s:set", "SISMEMBER s:str 1",
			"GET s:none", "HGETALL s:none", "SMEMBERS s:none", "HMGET s:none a b", "HGET s:hash absent",
			"MGET s:str s:none plain s:hash s:empty", "MGET s:none s:none", "HGET s:hash USER", "get s:str",
			"GET s:str extra", "HGET s:hash", "HMGET s:hash", "MGET", "SISMEMBER s:set 1 2", "SISMEMBER s:set 01",
		} {
			args := strings.Fields(read)
			for attempt := range 3 {
				if got, want := c.Do(args...).Raw, direct.Do(args...).Raw; got != want {
					t.Errorf("RESP%s %s, attempt %d: got %q, want %q", protocol, read, attempt, got, want)
				}
			}
		}
	}
}

func TestMGETIsPartlyLocal(t *testing.T) {
	s, c, direct := start(t)
	run(t, direct, "MSET s:hot 1 s:cold 2 plain 3")
	s.warm(c, "MGET", "s:hot")
	before := s.hits()
	c.Want("[2 1 nil 3]", "MGET", "s:cold", "s:hot", "s:none", "plain")
	if got := s.hits() - before; got != 1 {
		t.Errorf("%d keys were answered locally, want 1", got)
	}
}

func TestLocalAnswersKeepTheirPlaceInAPipeline(t *testing.T) {
	s, c, direct := start(t)
	run(t, direct, "MSET s:a a0 s:b b0 s:cold cold")
	s.warm(c, "GET", "s:a")
	s.warm(c, "GET", "s:b")
	s.link.SetDelay(20 * time.Millisecond)
	c.Write(harness.Pipeline("INCR n", "GET s:a", "GET s:cold", "GET s:b", "SET s:a a1", "GET s:a", "GET s:b",
		"DEL s:b", "MGET s:a s:b", "SET s:cold warm", "GET s:cold", "BLPOP q 0.05", "GET s:a", "INCR n"))
	c.Expect("1", "a0", "cold", "b0", "OK", "a1", "b0", "1", "[a1 nil]", "OK", "warm", "nil", "a1", "2")
}

func TestAMissDoesNotSeeTheClientsLaterWrite(t *testing.T) {
	_, c, _ := start(t)
	for i := range 300 {
		key := "s:" + strconv.Itoa(i)
		c.Write(harness.Pipeline("SET "+key+" 1", "GET "+key, "SET "+key+" 2", "GET "+key, "DEL "+key, "GET "+key))
		c.Expect("OK", "1", "OK", "2", "1", "nil")
	}
}

func TestTransactionsReadFromRedis(t *testing.T) {
	s, c, direct := start(t)
	direct.Must("SET", "s:k", "old")
	s.warm(c, "GET", "s:k")
	c.Write(harness.Pipeline("MULTI", "GET s:k", "SET s:k new", "GET s:k", "EXEC"))
	c.Expect("OK", "QUEUED", "QUEUED", "QUEUED", "[old OK new]")

	// A copy read after WATCH could predate it, and EXEC would not notice.
	s.warm(c, "GET", "s:k")
	if s.link.SilenceLinks(isTracked) == 0 {
		t.Fatal("found no tracked link")
	}
	direct.Must("SET", "s:k", "newer")
	c.Want("OK", "WATCH", "s:k")
	c.Want("newer", "GET", "s:k")
}

func TestConcurrentMissesShareOneFetch(t *testing.T) {
	const clients = 20
	s, c, direct := start(t)
	run(t, direct, "MSET s:k v s:other v")
	s.warm(c, "GET", "s:other")
	conns := make([]*harness.Conn, clients)
	for i := range conns {
		conns[i] = s.connect()
		conns[i].Want("v", "GET", "s:other")
	}

	before := direct.Calls("get")
	s.link.SetDelay(time.Second)
	for _, conn := range conns {
		conn.Send("GET", "s:k")
	}
	for _, conn := range conns {
		conn.Expect("v")
	}
	if fetches := direct.Calls("get") - before; fetches > clients/4 {
		t.Errorf("%d concurrent misses cost %d fetches", clients, fetches)
	}
}

func TestASharedFetchNeverPredatesTheCallersWrite(t *testing.T) {
	s, reader, direct := start(t)
	writer := s.connect()
	s.link.SetDelay(30 * time.Millisecond)
	for i := range 10 {
		key := "s:" + strconv.Itoa(i)
		direct.Must("SET", key, "old")
		before := direct.Calls("get")
		reader.Send("GET", key)
		harness.Eventually(t, "Redis serves the fetch", func() bool { return direct.Calls("get") > before })
		writer.Write(harness.Pipeline("SET "+key+" new", "GET "+key))
		writer.Expect("OK", "new")
		reader.Expect("old")
		reader.Want("new", "GET", key)
	}
}

func TestOnlyRuledKeysAreCopied(t *testing.T) {
	s, c, direct := start(t, harness.Rules("s:off idle=off", "s:nocache idle=1h cache=off")...)
	for _, key := range []string{"plain", "s:off", "s:nocache"} {
		direct.Must("SET", key, "v")
		before := direct.Calls("get")
		for range 5 {
			c.Want("v", "GET", key)
		}
		if got := direct.Calls("get") - before; got != 5 {
			t.Errorf("%s: Redis served %d of 5 reads", key, got)
		}
	}
	if hits, keys := s.hits(), c.InfoInt("tti_cache_keys"); hits != 0 || keys != 0 {
		t.Errorf("%d hits and %d copies, want none", hits, keys)
	}
}

func TestCountersAndKeyInfo(t *testing.T) {
	s, c, direct := start(t)
	cached := func() string { return c.Must("TTI.INFO", "s:k").Map()["cached"].Text }
	direct.Must("SET", "s:k", "v")
	if mode, before := c.Info("tti_mode"), cached(); mode != "cache" || before != "0" {
		t.Errorf("mode %q and cached %q before any read", mode, before)
	}

	s.warm(c, "GET", "s:k")
	hits, misses, invalidations := s.hits(), c.InfoInt("tti_cache_misses"), c.InfoInt("tti_cache_invalidations")
	for range 10 {
		c.Want("v", "GET", "s:k")
	}
	c.Want("nil", "GET", "s:none")
	got := fmt.Sprint(s.hits()-hits, c.InfoInt("tti_cache_misses")-misses, c.InfoInt("tti_cache_keys"), " ", cached())
	if want := "10 1 1 1"; got != want {
		t.Errorf("hits, misses, copies, cached: got %s, want %s", got, want)
	}

	direct.Must("DEL", "s:k")
	wantSoon(t, c, "nil", "GET", "s:k")
	if c.InfoInt("tti_cache_invalidations") <= invalidations || cached() != "0" {
		t.Errorf("after a delete: cached %s, and %s invalidations", cached(), c.Info("tti_cache_invalidations"))
	}
}
