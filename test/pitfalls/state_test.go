package pitfalls

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestHandshakeWithAPassword(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.direct.Must("CONFIG", "SET", "requirepass", "pw")
		c := s.connect()
		pipeline(c, "GET s:k; SELECT 2; HELLO 3 AUTH default wrong; HELLO 3 AUTH default pw; SELECT 2; CLIENT SETNAME web; CLIENT GETNAME; SET s:k v")
		c.Expect("-NOAUTH", "-NOAUTH", "-WRONGPASS")
		if hello := c.Read(); hello.Kind != '%' || hello.Map()["proto"].Int != 3 {
			t.Fatalf("HELLO: %s", hello)
		}
		c.Expect("OK", "OK", "web", "OK")
		if got, want := c.Info("run_id"), s.direct.Info("run_id"); got != want {
			t.Errorf("INFO has run_id %s, want %s", got, want)
		}
		s.direct.Must("SELECT", "2")
		s.wantRenewed("s:k")
		s.connect().Want("-NOAUTH", "GET", "s:k")
	})
}

func TestUsersKeepTheirOwnRights(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		users := map[string]*harness.Conn{"ann": s.connect(), "bob": s.connect()}
		for name, c := range users {
			s.direct.Must("ACL", "SETUSER", name, "on", ">pw", "~lazy:"+name, "+@all")
			c.Must("AUTH", name, "pw")
			c.Must("SET", "lazy:"+name, name)
		}
		for range 5 {
			for name, c := range users {
				c.Want(name, "ACL", "WHOAMI")
				for owner := range users {
					want := map[bool]string{true: owner, false: "-NOPERM"}[owner == name]
					c.Want(want, "GET", "lazy:"+owner)
					c.Want(want, "TTI.PEEK", "GET", "lazy:"+owner)
				}
				pipeline(c, "WATCH lazy:"+name+"; MULTI; ACL WHOAMI; EXEC")
				c.Expect("OK", "OK", "QUEUED", "["+name+"]")
			}
		}
		users["ann"].Want("-WRONGPASS", "AUTH", "bob", "guess")
		users["ann"].Want("ann", "ACL", "WHOAMI")
	})
}

// Each script leaves state on an upstream connection.
var stateful = []string{
	"WATCH s:k",
	"WATCH s:k; MULTI; DISCARD",
	"WATCH s:k; MULTI; SET s:leak v",
	"SELECT 3; WATCH s:k",
	"HELLO 3; WATCH s:k; CLIENT TRACKING ON; GET s:k",
	"CLIENT SETNAME leak; CLIENT ID",
	"SUBSCRIBE news",
	"MONITOR",
}

func runAndLeave(s *site, script string) {
	c := s.connect()
	pipeline(c, script)
	for range strings.SplitSeq(script, ";") {
		c.Read()
	}
	c.Close()
}

func (s *site) awaitAlone() {
	s.t.Helper()
	harness.Eventually(s.t, "the other clients are gone", func() bool { return s.c.InfoInt("tti_connected_clients") == 1 })
}

func TestNextBorrowerInheritsNothing(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		for _, script := range stateful {
			runAndLeave(s, script)
			s.awaitAlone()
			s.direct.Must("SET", "s:k", "changed")
			s.direct.Must("PUBLISH", "news", "leak")
			next := s.connect()
			pipeline(next, "WATCH s:other; MULTI; GET s:k; GET s:leak; EXEC; CLIENT GETNAME")
			next.Expect("OK", "OK", "QUEUED", "QUEUED")
			if got := next.Read().Raw; got != "*2\r\n$7\r\nchanged\r\n$-1\r\n" {
				t.Errorf("after %s, the next client's EXEC got %q", script, got)
			}
			next.Expect("nil")
			next.Close()
		}
	})
}

// few is more connections than a proxy needs for clients that come one at a time.
const few = 16

func TestShortTransactionsReuseConnections(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		opened := s.direct.InfoInt("total_connections_received")
		for i := 1; i <= 2000; i++ {
			pipeline(s.c, "WATCH s:n; MULTI; INCR s:n; EXEC")
			s.c.Expect("OK", "OK", "QUEUED", "["+strconv.Itoa(i)+"]")
			if i%10 == 0 {
				runAndLeave(s, "WATCH s:k; MULTI; GET s:k; EXEC")
			}
		}
		if n := s.direct.InfoInt("total_connections_received") - opened; n > few {
			t.Errorf("the transactions opened %d upstream connections", n)
		}
	})
}

func TestNoConnectionLeaks(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		for range 3 * few {
			pipeline(s.c, "SUBSCRIBE news; UNSUBSCRIBE; SET s:k v; GET s:k")
			s.c.Expect("[subscribe news 1]", "[unsubscribe news 0]", "OK", "v")
			for _, script := range stateful {
				runAndLeave(s, script)
			}
			for _, unanswered := range []string{"BLPOP s:q 0\r\n", "*2\r\n$3\r\nGET", "GET s:k\r\n*x\r\n", ""} {
				c := s.connect()
				c.Write(unanswered)
				c.Close()
			}
		}
		s.awaitAlone()
		s.awaitBlocked(0)
		harness.Eventually(t, "Redis and the proxy agree on a few connections", func() bool {
			open := s.direct.InfoInt("connected_clients") - 1
			return open <= 2*few && open == s.c.InfoInt("tti_upstream_connections")
		})
		s.direct.Want("0", "PUBLISH", "news", "anyone")
	})
}

func TestBlockedClient(t *testing.T) {
	const timeout = 2 * time.Second
	onSites(t, func(t *testing.T, s *site) {
		patient, leaver := s.connect(), s.connect()
		pipeline(patient, "PING; BLPOP s:q 0; PING")
		patient.Expect("PONG")
		pipeline(leaver, "BLPOP s:other 0")
		s.awaitBlocked(2)
		s.c.Want("OK", "SET", "s:k", "v")

		leaver.Close()
		s.awaitBlocked(1)
		s.direct.Must("RPUSH", "s:other", "kept")

		time.Sleep(timeout * 3 / 2)
		s.direct.Must("RPUSH", "s:q", "job")
		patient.Expect("[s:q job]", "PONG")
		s.direct.Want("kept", "LPOP", "s:other")
	}, "--upstream-timeout", timeout.String())
}

// Some of these commands travel on shared connections and some on borrowed ones.
func TestPipelineRunsInOrder(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		const script = "RPUSH s:l a; BLMOVE s:l life:l LEFT LEFT 0; RPUSH life:l b; WATCH life:l; MULTI; RPUSH life:l c; EXEC;" +
			"SELECT 1; EXISTS life:l; SELECT 0; RENAME life:l lazy:l; LPOP lazy:l 9; SET lazy:k 1; GET lazy:k; INCR lazy:k; GET lazy:k"
		const rounds = 100
		pipeline(s.c, strings.Repeat(script+";", rounds-1)+script)
		for range rounds {
			s.c.Expect("1", "a", "2", "OK", "OK", "QUEUED", "[3]", "OK", "0", "OK", "OK", "[a b c]", "OK", "1", "2", "2")
		}
	})
}
