package sharing

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// No list of commands can help against a server that miscounts its replies to GET.
func TestAConnectionThatIsOutOfStepIsClosedBeforeItMisleadsAnyone(t *testing.T) {
	t.Parallel()
	for name, copies := range map[string]int{"a reply is missing": 0, "a reply is repeated": 2} {
		for rights, acl := range map[string]string{"all rights": "+@all", "no PING": "-ping"} {
			t.Run(name+"/"+rights, func(t *testing.T) {
				harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
					s := startSite(t, b, func(e harness.Exchange) string {
						if e.Is("GET", "s:cursed") {
							return strings.Repeat(e.Reply.Raw, copies)
						}
						return e.Reply.Raw
					})
					s.direct.Must("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all", acl)
					testOutOfStep(s)
				})
			})
		}
	}
}

func testOutOfStep(s *site) {
	keys := []string{"s:0", "s:1", "s:2", "s:3"}
	for _, key := range append(keys, "s:cursed", "s:later") {
		s.direct.Must("SET", key, key)
	}
	for cursed := range keys {
		if answered := s.readTogether(keys); answered != len(keys) {
			s.t.Fatalf("%d of %d clients were answered over a sound connection", answered, len(keys))
		}
		s.readTogether(slices.Replace(slices.Clone(keys), cursed, cursed+1, "s:cursed"))
	}
	if !strings.Contains(s.Logs(), "out of step") {
		s.t.Error("the log does not name the cause")
	}
}

// readTogether has a client for each key read it at once, while one more goes on
// reading. Each value is its key. It returns how many were answered.
func (s *site) readTogether(keys []string) (answered int) {
	// A client whose own reply is missing may get that of the proxy's next command for it.
	judge := func(key string, reply harness.Reply, err error) bool {
		failed := err != nil || key == "s:cursed" && reply.Kind == ':'
		if !failed && reply.String() != key {
			s.t.Errorf("GET %s gave %q", key, reply)
		}
		return !failed
	}
	conns := make([]*harness.Conn, len(keys))
	for i := range conns {
		conns[i] = s.connect("AUTH app pw")
	}
	later := s.connect("AUTH app pw")
	s.atOnce(func() {
		for i, c := range conns {
			c.Send("GET", keys[i])
		}
	})
	var done atomic.Bool
	var reading sync.WaitGroup
	reading.Go(func() {
		for ok := true; ok && !done.Load(); {
			reply, err := later.Client.Do("GET", "s:later")
			ok = judge("s:later", reply, err)
		}
	})
	for i, c := range conns {
		if reply, err := c.Client.Read(); judge(keys[i], reply, err) {
			answered++
		}
	}
	done.Store(true)
	reading.Wait()
	return answered
}
