package transparent

import (
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const endlessScript = "while true do end"

// busySite is a Redis on which scripts run long, and how its clients log in.
type busySite struct {
	redis        *harness.Redis
	addr         string
	password, db string
}

func (s busySite) login(t *testing.T, addr string) *harness.Conn {
	t.Helper()
	c := connect(t, addr)
	if s.password != "" {
		c.Want("OK", "AUTH", s.password)
	}
	return c
}

func (s busySite) client(t *testing.T) *harness.Conn {
	t.Helper()
	c := s.login(t, s.addr)
	c.Want("OK", "SELECT", s.db)
	return c
}

// run starts a script and returns once Redis is busy with it. The result kills it behind
// the proxy's back, as does the end of the test.
func (s busySite) run(t *testing.T, script string) (runner *harness.Conn, kill func()) {
	t.Helper()
	runner, admin := s.client(t), s.login(t, s.redis.Addr)
	runner.Send("EVAL", script, "1", "s:1")
	t.Cleanup(func() {
		_, _ = admin.Client.Do("SCRIPT", "KILL") // most tests have ended it already
		harness.Poll(func() bool {
			got, err := admin.Client.Do("PING")
			return err != nil || !got.HasPrefix("BUSY") || script != endlessScript
		})
	})
	await(t, "Redis is busy", func() bool { return admin.Do("PING").HasPrefix("BUSY") })
	return runner, func() {
		t.Helper()
		admin.Want("OK", "SCRIPT", "KILL")
		wantKilled(t, runner)
	}
}

func wantKilled(t *testing.T, runner *harness.Conn) {
	t.Helper()
	if got := runner.Read(); !got.IsError() || !strings.Contains(got.Text, "killed") {
		t.Fatalf("the script gave %q, want an error that says it was killed", got)
	}
}

var whileBusy = []struct {
	name string
	test func(*testing.T, busySite)
}{
	{"an earlier client kills", func(t *testing.T, s busySite) {
		killer := s.client(t)
		runner, _ := s.run(t, endlessScript)
		killer.Want("OK", "SCRIPT", "KILL")
		wantKilled(t, runner)
		killer.Want("PONG", "PING")
	}},
	{"a client of another database kills", func(t *testing.T, s busySite) {
		killer := s.login(t, s.addr)
		killer.Must("SELECT", "1")
		killer.Must("SET", "where", "1")
		runner, _ := s.run(t, endlessScript)
		killer.Want("OK", "SCRIPT", "KILL")
		wantKilled(t, runner)
		killer.Want("1", "GETDEL", "where")
	}},
	{"a new client kills", func(t *testing.T, s busySite) {
		runner, _ := s.run(t, endlessScript)
		s.login(t, s.addr).Want("OK", "SCRIPT", "KILL")
		wantKilled(t, runner)
	}},
	{"commands are refused and do not run later", func(t *testing.T, s busySite) {
		c := s.client(t)
		c.Must("SET", "s:2", "v")
		_, kill := s.run(t, endlessScript)
		c.Want("-BUSY", "GET", "s:2")
		c.Want("-BUSY", "INCR", "s:refused")
		s.login(t, s.addr).Want("-BUSY", "PING")
		kill()
		c.Want("nil", "GET", "s:refused")
		c.Want("v", "GET", "s:2")
	}},
	{"a transaction that begins is aborted", func(t *testing.T, s busySite) {
		c := s.client(t)
		_, kill := s.run(t, endlessScript)
		c.Want("OK", "MULTI")
		c.Want("-BUSY", "INCR", "s:begun")
		kill()
		c.Want("QUEUED", "INCR", "s:begun")
		c.Want("-EXECABORT", "EXEC")
		c.Want("nil", "GET", "s:begun")
	}},
	{"EXEC aborts and DISCARD works", func(t *testing.T, s busySite) {
		executes, discards, waits := s.client(t), s.client(t), s.client(t)
		for _, c := range []*harness.Conn{executes, discards, waits} {
			c.Want("OK", "MULTI")
			c.Want("QUEUED", "INCR", "s:queued")
		}
		_, kill := s.run(t, endlessScript)
		executes.Want("-EXECABORT", "EXEC")
		discards.Want("OK", "DISCARD")
		kill()
		executes.Want("nil", "GET", "s:queued")
		discards.Want("nil", "GET", "s:queued")
		waits.Want("[1]", "EXEC")
	}},
	// Last, because it ends the server.
	{"SHUTDOWN NOSAVE ends a script that has written", func(t *testing.T, s busySite) {
		c := s.client(t)
		s.run(t, "redis.call('SET',KEYS[1],'v') "+endlessScript)
		c.Want("-UNKILLABLE", "SCRIPT", "KILL")
		c.Send("SHUTDOWN", "NOSAVE")
		await(t, "Redis has exited", s.redis.Exited)
		wantClosed(t, c)
	}},
}

func TestWhileAScriptRunsLong(t *testing.T) {
	t.Parallel()
	for _, login := range []struct{ name, password, db string }{
		{"database 0", "", "0"}, {"database 0 with a password", "pw", "0"},
		{"database 9", "", "9"}, {"database 9 with a password", "pw", "9"},
	} {
		t.Run(login.name, func(t *testing.T) {
			t.Parallel()
			along(t, everyRoute, func(t *testing.T, r route) {
				redis := harness.StartRedis(t, "--lua-time-limit", "20", "--requirepass", login.password)
				site := busySite{redis, r.to(t, redis.Addr), login.password, login.db}
				for _, tc := range whileBusy {
					t.Run(tc.name, func(t *testing.T) { tc.test(t, site) })
				}
			})
		})
	}
}

func TestCachingResumesAfterABusyReply(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--lua-time-limit", "20")
	admin := connect(t, redis.Addr)
	admin.Must("SET", "s:2", "v")
	c := connect(t, route{mode: harness.ModeCache, rule: "s:* idle=30m"}.to(t, redis.Addr))
	c.Want("PONG", "PING")

	_, kill := busySite{redis: redis, addr: redis.Addr, db: "0"}.run(t, endlessScript)
	c.Want("-BUSY", "GET", "s:2")
	kill()
	await(t, "a read is answered without Redis", func() bool {
		before := admin.Calls("get")
		c.Want("v", "GET", "s:2")
		return admin.Calls("get") == before
	})
}
