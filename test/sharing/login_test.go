package sharing

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestAStaleLoginShiftsNoReply(t *testing.T) {
	onServers(t, func(s *site) {
		s.direct.Must("MSET", "a", "of a", "b", "of b", "c", "of c")
		for _, login := range []string{"AUTH app old", "HELLO 2 AUTH app old"} {
			s.direct.Must("ACL", "SETUSER", "app", "reset", "on", ">old", "~*", "+@all")
			a, b, c, stale := s.connect(login), s.connect(login), s.connect(login), s.connect()
			s.direct.Must("ACL", "SETUSER", "app", "resetpass", ">new")
			for range 10 {
				s.atOnce(func() {
					a.Send("GET", "a")
					stale.Send(strings.Fields(login)...)
					b.Send("GET", "b")
					c.Send("GET", "c")
				})
				a.Expect("of a")
				stale.Expect("-WRONGPASS")
				b.Expect("of b")
				c.Expect("of c")
			}
		}
	})
}

func TestAFailedLoginIsAnsweredBehindTheClientsOwnCommands(t *testing.T) {
	onServers(t, func(s *site) {
		for _, c := range []*harness.Conn{s.connect(), s.connect("CLIENT ID"), s.connect("WATCH s:k")} {
			c.Write("ECHO one\r\nAUTH app wrong\r\nECHO two\r\n")
			c.Expect("one", "-WRONGPASS", "two")
		}
	})
}

func TestStrangersWhoComeTogetherAreAllTurnedAway(t *testing.T) {
	onServers(t, func(s *site) {
		s.connect("PING")
		s.direct.Must("CONFIG", "SET", "requirepass", "secret")
		strangers := []*harness.Conn{s.connect(), s.connect(), s.connect()}
		s.atOnce(func() {
			for _, c := range strangers {
				c.Send("GET", "a")
			}
		})
		for _, c := range strangers {
			c.Expect("-NOAUTH")
		}
	})
}

func TestACrowdLogsInOverFewConnectionsAndNeverBehindACommand(t *testing.T) {
	t.Parallel()
	var behind atomic.Int64
	s := startSite(t, harness.BackendProxy, func(e harness.Exchange) string {
		if e.Is("AUTH") && e.Behind {
			behind.Add(1)
		}
		return e.Reply.Raw
	})
	s.direct.Must("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all")
	s.connect("AUTH app pw")
	before := s.direct.InfoInt("total_connections_received")
	crowd := make([]*harness.Conn, 200)
	for i := range crowd {
		crowd[i] = s.connect()
	}
	s.atOnce(func() {
		for _, c := range crowd {
			c.Write("AUTH app pw\r\nACL WHOAMI\r\n")
		}
	})
	for _, c := range crowd {
		c.Expect("OK", "app")
	}
	if dialled := s.direct.InfoInt("total_connections_received") - before; dialled > 1 || behind.Load() > 0 {
		t.Errorf("the logins took %d connections, and %d came behind a command", dialled, behind.Load())
	}
}
