package pitfalls

import (
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestOwnRenewalsDoNotAbortWatch(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.login()
		for _, key := range ruledKeys {
			for range 50 { // the first renewal may travel on another connection than the WATCH
				pipeline(s.c, strings.ReplaceAll("GET $; WATCH $; GET $; MGET $; MULTI; SET $ v EX 600; GET $; EXEC", "$", key))
				s.c.Expect("v", "OK", "v", "[v]", "OK", "QUEUED", "QUEUED", "[OK v]")
			}
		}
	})
}

func TestOthersAbortWatchAtMostOncePerSlack(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.direct.Must("SET", "lazy:k", "v")
		reader, aborts := s.connect(), 0
		for range 10 {
			s.c.Must("WATCH", "lazy:k")
			reader.Want("v", "GET", "lazy:k")
			s.c.Must("MULTI")
			if s.c.Must("EXEC").Null {
				aborts++
			}
		}
		if aborts > 1 {
			t.Errorf("%d transactions aborted within one slack", aborts)
		}
	})
}

func TestWritesThatDropTheTTLInRedis(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		for _, write := range []string{"SET", "GETSET", "MSET"} {
			s.c.Must("GET", "lazy:k")
			s.c.Must(write, "lazy:k", "v")
			s.wantRenewed("lazy:k")
		}
	})
}

// PEXPIRE GT would pass over such a key, and GETEX would refuse it.
func TestReadAdoptsAHashWithNoTTL(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		for _, key := range ruledKeys {
			s.direct.Must("HSET", key, "f", "v")
			s.c.Want("v", "HGET", key, "f")
			s.wantRenewed(key)
		}
	})
}

func TestRefusedRenewalSparesTheRead(t *testing.T) {
	refusals := map[string]struct{ begin, end string }{
		"read-only user":    {"ACL SETUSER app -@all +@read +@transaction +@connection", "ACL SETUSER app +@all"},
		"too few replicas":  {"CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"},
		"read-only replica": {"REPLICAOF 127.0.0.1 0", "REPLICAOF NO ONE"},
	}
	for name, refusal := range refusals {
		t.Run(name, func(t *testing.T) {
			onSites(t, func(t *testing.T, s *site) {
				s.login()
				s.c.Must("SET", "lazy:secret-token", "v", "EX", "600")
				s.direct.Must("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all")
				s.direct.Must(strings.Fields(refusal.begin)...)
				app, keys := s.connect(), append([]string{"lazy:secret-token"}, ruledKeys...)
				app.Must("AUTH", "app", "pw")
				logged := strings.Count(s.Logs(), "\n")

				const rounds = 50
				for _, key := range keys {
					for range rounds {
						pipeline(app, "GET "+key+"; MULTI; GET "+key+"; EXEC")
						app.Expect("v", "OK", "QUEUED", "[v]")
					}
				}
				if failed := s.c.InfoInt("tti_renewals_failed"); failed < int64(rounds*len(keys)) {
					t.Errorf("only %d failed renewals were counted", failed)
				}
				harness.Eventually(t, "the failure is logged", func() bool { return strings.Count(s.Logs(), "\n") > logged })
				if logs := s.Logs(); strings.Count(logs, "\n")-logged > rounds || strings.Contains(logs, "secret-token") {
					t.Errorf("the log is flooded, or names a key:\n%s", logs)
				}

				s.direct.Must(strings.Fields(refusal.end)...)
				for _, key := range keys {
					app.Want("v", "GET", key)
					s.wantRenewed(key)
				}
			})
		})
	}
}

func TestUserWhoMayNotExpireMakesNoImmortalKey(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.direct.Must("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all", "-pexpire", "-pexpireat", "-@scripting")
		s.c.Must("AUTH", "app", "pw")
		for _, key := range ruledKeys {
			s.c.Want("-NOPERM", "HSET", key, "f", "v")
			s.direct.Want("0", "EXISTS", key)
		}
		s.c.Want("1", "HSET", "unruled", "f", "v")
	})
}

func TestRedisOverMaxmemory(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.login()
		s.direct.Must("CONFIG", "SET", "maxmemory", "1")
		for _, key := range ruledKeys {
			s.c.Want("v", "GET", key)
			s.wantRenewed(key)
			s.c.Want("-OOM", "SET", key, "w")
			s.c.Want("-OOM", "APPEND", key, "w")
			s.c.Want("v", "GETEX", key)
			s.c.Want("1", "EXPIRE", key, "600")
			s.c.Want("1", "DEL", key) // logging out must work, and is how memory is freed
		}
		s.direct.Want("0", "DBSIZE")
	})
}

func TestReadsPassAWritePause(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.login()
		s.c.Must("SET", "unruled", "v")
		s.direct.Must("CLIENT", "PAUSE", "3600000", "WRITE")
		writer := s.connect()
		writer.Send("SET", "s:held", "v")
		s.awaitBlocked(1)
		for _, key := range append(ruledKeys, "unruled") {
			s.c.Want("v", "GET", key)
			s.connect().Want("v", "GET", key)
		}
		s.direct.Must("CLIENT", "UNPAUSE")
		writer.Expect("OK")
		for _, key := range ruledKeys {
			s.c.Want("v", "GET", key)
			s.wantRenewed(key)
		}
	})
}

func TestRenewalDoesNotEndTracking(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		for _, key := range ruledKeys {
			s.login()
			tracker := s.connect()
			tracker.Must("HELLO", "3")
			tracker.Must("CLIENT", "TRACKING", "ON", "NOLOOP")
			for range 2 {
				// A renewal may invalidate the earlier read, but not silently end the tracking of this one.
				reply := tracker.Do("GET", key)
				for reply.Kind == '>' {
					reply = tracker.Read()
				}
				if reply.Text != "v" {
					t.Fatalf("GET: %s", reply)
				}
			}
			s.wantRenewed(key)
			s.direct.Must("DEL", key)
			tracker.Expect("[invalidate [" + key + "]]")
		}
	})
}

func TestAnotherClientsRenewalInvalidates(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.login()
		tracker := s.direct
		tracker.Must("HELLO", "3")
		tracker.Must("CLIENT", "TRACKING", "ON")
		for _, key := range ruledKeys {
			tracker.Want("v", "GET", key)
			s.c.Want("v", "GET", key)
			tracker.Expect("[invalidate [" + key + "]]")
		}
	})
}

func TestLogoutIsSeenAfterARenewal(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.direct.Must("SET", "lazy:k", "v")
		for range 3 {
			s.c.Want("v", "GET", "lazy:k")
		}
		s.direct.Must("DEL", "lazy:k")
		const maxStale = time.Second // the default
		for deleted := time.Now(); ; time.Sleep(time.Millisecond) {
			late := time.Since(deleted) > maxStale
			if s.c.Must("GET", "lazy:k").Null {
				return
			} else if late {
				t.Fatal("the deleted token is still served")
			}
		}
	})
}

func TestCommandsNewerThanTheUpstream(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.c.Want("OK", "CLIENT", "NO-TOUCH", "ON")
		setInfo := []string{"CLIENT", "SETINFO", "LIB-NAME", "app"}
		if got, want := s.c.Do(setInfo...), s.direct.Do(setInfo...); got.Raw != want.Raw {
			t.Errorf("CLIENT SETINFO: got %q, want %q", got.Raw, want.Raw)
		}
	})
}
