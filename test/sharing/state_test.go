package sharing

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Under another name, SELECT is a command that we have never heard of and that
// leaves state.
func TestAnUnlistedCommandLeavesItsStateToItsOwnClient(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		s := startSite(t, b, nil, "--rename-command", "SELECT", "CHOOSE")
		s.direct.Must("RPUSH", "queue", "of db 0", "of db 0")
		for _, script := range [][]string{{"CHOOSE 1"}, {"MULTI", "CHOOSE 1", "EXEC"}} {
			mover := s.connect(script...)
			s.connect().Want("[queue of db 0]", "BLPOP", "queue", "1") // over a pooled connection
			mover.Want("0", "EXISTS", "queue")
		}
	})
}

// The stand-in has a command like HIMPORT PREPARE: COMMAND lists it, with no flag to
// say that it keeps something on the connection.
func TestAListedCommandThatIsNotAboutKeysGetsItsOwnConnection(t *testing.T) {
	t.Parallel()
	var prepared sync.Map
	s := startSite(t, harness.BackendProxy, func(e harness.Exchange) string {
		switch {
		case e.Is("COMMAND"):
			return "*1\r\n*6\r\n$7\r\nhimport\r\n:-2\r\n*0\r\n:0\r\n:0\r\n:0\r\n"
		case e.Is("HIMPORT", "PREPARE"):
			prepared.Store(e.Conn, e.Command[2])
			return "+OK\r\n"
		case e.Is("HIMPORT"):
			fields, _ := prepared.Load(e.Conn)
			return fmt.Sprintf("+%v\r\n", fields)
		}
		return e.Reply.Raw
	})
	a, b := s.connect("HIMPORT PREPARE name"), s.connect("HIMPORT PREPARE role")
	a.Want("name", "HIMPORT", "SHOW")
	b.Want("role", "HIMPORT", "SHOW")
	s.connect().Want("<nil>", "HIMPORT", "SHOW")
}

func TestARefusedCommandCostsNoConnectionForLife(t *testing.T) {
	t.Parallel()
	s := startSite(t, harness.BackendProxy, nil)
	for range 30 {
		c := s.connect()
		for _, refused := range []string{"NONSENSE", "SELECT x", "CONFIG NONSENSE", "MONITOR x"} {
			c.Want("-ERR", strings.Fields(refused)...)
		}
	}
	if open := s.direct.InfoInt("connected_clients"); open > 6 {
		t.Errorf("Redis has %d clients", open)
	}
}

func TestLibraryNamesStayOffSharedConnections(t *testing.T) {
	t.Parallel()
	var labels sync.Map
	s := startSite(t, harness.BackendProxy, func(e harness.Exchange) string {
		switch {
		case e.Is("CLIENT", "SETINFO"):
			labels.Store(e.Conn, e.Command[3])
			return "+OK\r\n"
		case e.Is("ECHO"):
			label, _ := labels.Load(e.Conn)
			return fmt.Sprintf("+(%v)\r\n", label)
		}
		return e.Reply.Raw
	})
	c := s.connect("CLIENT SETINFO LIB-NAME mine")
	s.connect().Want("()", "ECHO", "label")
	c.Must("CLIENT", "ID")
	c.Want("(mine)", "ECHO", "label")
}

// The stand-in is a Cluster of one node with several databases, as Valkey 9 can be.
func TestAClusterHasOneDatabaseWhateverItsNodesAllow(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	addr := harness.StartStandIn(t, redis.Addr, func(e harness.Exchange) string {
		switch {
		case e.Is("CLUSTER", "SLOTS"):
			return fmt.Sprintf("*1\r\n*3\r\n:0\r\n:16383\r\n*3\r\n$9\r\n127.0.0.1\r\n:%d\r\n$2\r\nid\r\n", redis.Port)
		case e.Is("CLUSTER", "INFO"):
			return "$18\r\ncluster_state:ok\r\n\r\n"
		}
		return e.Reply.Raw
	})
	s := &site{Proxy: harness.StartProxy(t, "--upstream", "redis+cluster://"+addr), t: t}
	a, b := s.connect("SET k v", "SELECT 0"), s.connect()
	for command, what := range map[string]string{
		"SELECT 1": "SELECT", "MOVE k 1": "MOVE", "COPY k {k}j DB 1": "Copying to another database", "SWAPDB 0 1": "SWAPDB",
	} {
		words, refusal := strings.Fields(command), "-ERR "+what+" is not allowed in cluster mode"
		b.Want(refusal, words...)
		b.Must("MULTI")
		b.Must(words...)
		b.Want("["+refusal+"]", "EXEC")
		a.Want("v", "GET", "k")
	}
}

func TestATransactionThatCannotEndTakesItsConnectionAlong(t *testing.T) {
	t.Parallel()
	s := startSite(t, harness.BackendProxy, nil, "--rename-command", "EXEC", "FINISH")
	s.direct.Must("SET", "plain", "v")
	s.connect().Want("-ERR unknown command", "HSET", "s:h", "f", "v")
	s.connect().Want("v", "GET", "plain")
	s.connect("MULTI").Want("-ERR unknown command", "EXEC")
	s.connect().Want("nil", "BLPOP", "queue", "0.01") // over a pooled connection
}

func TestTheUserWithAnEmptyNameIsNotTheDefaultUser(t *testing.T) {
	t.Parallel()
	s := startSite(t, harness.BackendProxy, nil)
	s.direct.Must("ACL", "SETUSER", "", "on", ">pw", "~*", "+@all")
	s.direct.Must("CONFIG", "SET", "requirepass", "pw")
	nameless := s.connect()
	nameless.Must("AUTH", "", "pw")
	s.connect("AUTH pw").Want("default", "ACL", "WHOAMI")
	nameless.Want("", "ACL", "WHOAMI")
}
