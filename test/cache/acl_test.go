package cache

import (
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func (s *sidecar) login(direct *harness.Conn, user, rights string) *harness.Conn {
	s.t.Helper()
	run(s.t, direct, "ACL SETUSER "+user+" on >pw +@connection +pexpire +pttl "+rights)
	c := s.connect()
	c.Must("AUTH", user, "pw")
	return c
}

func TestACopyIsServedOnlyToWhomRedisAllowedThatRead(t *testing.T) {
	s, admin, direct := start(t)
	seedLogins(t, direct)
	for _, read := range loginReads {
		s.warm(admin, strings.Fields(read)...)
	}
	for user, tc := range map[string]struct {
		rights, allowed string
		denied          []string
	}{
		"other-keys": {"~s:empty +@read", "GET s:empty", []string{"GET s:str", "MGET s:empty s:str", "HGETALL s:hash", "TTI.PEEK GET s:str"}},
		"one-field":  {"~* +hget", "HGET s:hash user", []string{"HGETALL s:hash", "HMGET s:hash user", "HEXISTS s:hash user"}},
		"get-only":   {"~* +get", "GET s:str", []string{"MGET s:str", "MGET s:str s:str", "SMEMBERS s:set"}},
		"mget-only":  {"~* +mget", "MGET s:str", []string{"GET s:str"}},
		"membership": {"~* +sismember", "SISMEMBER s:set 1", []string{"SMEMBERS s:set"}},
	} {
		c := s.login(direct, user, tc.rights)
		for range 3 {
			run(t, c, tc.allowed)
		}
		for _, read := range tc.denied {
			if got := c.Do(strings.Fields(read)...); !strings.HasPrefix(got.String(), "-NOPERM") {
				t.Errorf("%s, %s: got %q, want NOPERM", user, read, got)
			}
		}
	}
}

func TestChangingUserLeavesTheCopiesBehind(t *testing.T) {
	s, _, direct := start(t)
	direct.Must("SET", "s:k", "v")
	s.login(direct, "guest", "~other +@read")
	c := s.login(direct, "app", "~* +@read")
	s.warm(c, "GET", "s:k")
	c.Write(harness.Pipeline("GET s:k", "AUTH guest pw", "GET s:k"))
	c.Expect("v", "OK", "-NOPERM")

	s.warm(s.connect(), "GET", "s:k")
	direct.Must("CONFIG", "SET", "requirepass", "pw")
	s.connect().Want("-NOAUTH", "GET", "s:k")
}

func TestARevokedRightTakesEffect(t *testing.T) {
	for revoke, limit := range map[string]time.Duration{
		"ACL DELUSER app":           invalidationLimit,
		"ACL SETUSER app resetkeys": 30 * time.Second, // Redis announces nothing: the copy must lapse
	} {
		t.Run(revoke, func(t *testing.T) {
			s, _, direct := start(t)
			direct.Must("SET", "s:k", "v")
			c := s.login(direct, "app", "~* +@read")
			s.warm(c, "GET", "s:k")
			run(t, direct, revoke)
			for deadline := time.Now().Add(limit); ; time.Sleep(20 * time.Millisecond) {
				late := time.Now().After(deadline)
				got, err := c.Client.Do("GET", "s:k")
				if err != nil || got.IsError() {
					return
				}
				if late {
					t.Fatalf("still got %q after %v", got, limit)
				}
			}
		})
	}
}
