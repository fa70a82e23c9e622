package faults

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestLiveReshardingIsInvisible(t *testing.T) {
	onOneCluster(t, map[string]func(*testing.T, clustered){
		"ASK":                 followsAsk,
		"MOVED":               followsMoved,
		"key and record part": keyAndRecordPart,
		"slow migration":      slowMigration,
		"under load":          reshardUnderLoad,
	})
}

func (cl clustered) beginMigration(t *testing.T, key string) *harness.Migration {
	t.Helper()
	m, err := cl.BeginMigration(key)
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, m.Finish()) })
	return m
}

// imported runs a command on the node that a slot is moving to.
func imported(t *testing.T, m *harness.Migration, args ...string) harness.Reply {
	t.Helper()
	reply, err := m.To.DoAll([]string{"ASKING"}, args)
	harness.Check(t, err)
	return reply
}

func wantSliding(t *testing.T, c *harness.Conn, owner *harness.Node, key string) {
	t.Helper()
	direct := harness.Connect(t, owner.Addr)
	deadline := direct.Deadline(key)
	time.Sleep(5 * time.Millisecond)
	c.Want("v", "GET", key)
	if direct.Deadline(key) <= deadline {
		t.Error("the key no longer slides")
	}
}

func followsAsk(t *testing.T, cl clustered) {
	c, from := cl.connect(t), cl.owner(t, "{ask}")
	for _, key := range []string{"s:{ask}moved", "s:{ask}stays"} {
		on(t, from, "SET", key, key, "EX", "100")
	}
	m := cl.beginMigration(t, "{ask}")
	harness.Check(t, m.Move("s:{ask}moved"))

	for range 3 {
		c.Want("s:{ask}moved", "GET", "s:{ask}moved")
		c.Want("s:{ask}stays", "GET", "s:{ask}stays")
	}
	wantRenewed(t, imported(t, m, "TTL", "s:{ask}moved"))
	wantRenewed(t, on(t, from, "TTL", "s:{ask}stays"))

	// A key that does not exist yet is made on the new node.
	c.Write(harness.Pipeline("GET s:{ask}none", "SET s:{ask}str v", "HSET s:{ask}hash f v", "INCR s:{ask}n", "INCR s:{ask}n",
		"MULTI", "INCR s:{ask}n", "EXEC", "EVAL return(redis.call('INCR',KEYS[1])) 1 s:{ask}n"))
	c.Expect("nil", "OK", "1", "1", "2", "OK", "QUEUED", "[3]", "4")
	for _, key := range []string{"s:{ask}str", "s:{ask}hash", "s:{ask}n"} {
		wantRenewed(t, imported(t, m, "TTL", key))
	}

	// A copy made before the move must hear of a logout after it.
	harness.Check(t, m.Move("s:{ask}stays"))
	imported(t, m, "DEL", "s:{ask}stays")
	imported(t, m, "DEL", "s:{ask}moved")
	time.Sleep(time.Second) // cache-max-stale
	c.Want("nil", "GET", "s:{ask}stays")
	c.Want("nil", "GET", "s:{ask}moved")
}

func followsMoved(t *testing.T, cl clustered) {
	c := cl.connect(t)
	for i, tc := range []struct{ commands, want string }{
		{"GET $k", "1"},
		{"MGET other $k", "[nil 1]"},
		{"INCR $k", "2"},
		{"INCR $k; GET $k; INCR $k; DEL $k; INCR $k", "2 2 3 1 1"},
		{"MULTI; INCR $k; EXEC", "OK QUEUED [2]"},
		{"WATCH $k; GET $k; MULTI; INCR $k; EXEC", "OK 1 OK QUEUED [2]"},
		{"EVAL return(redis.call('INCR',KEYS[1])) 1 $k", "2"},
		{"BLPOP $kq 0.01; TOUCH $k", "nil 1"},
	} {
		key := fmt.Sprintf("s:{moved%d}", i)
		on(t, cl.owner(t, key), "SET", key, "1", "EX", "100")
		m, err := cl.BeginMigration(key)
		harness.Check(t, err)
		harness.Check(t, m.Finish())

		commands := strings.Split(strings.ReplaceAll(tc.commands, "$k", key), ";")
		var got []string
		c.Write(harness.Pipeline(commands...))
		for range commands {
			got = append(got, c.Read().String())
		}
		if strings.Join(got, " ") != tc.want {
			t.Errorf("%s: got %q, want %s", tc.commands, got, tc.want)
		}
		// Each renewal here leads its command or shares its transaction, and is redirected with it.
		if ttl := on(t, m.To, "TTL", key).Int; ttl < 3500 {
			t.Errorf("%s: TTL %d, want the window of an hour", tc.commands, ttl)
		}
	}
}

// A key and its record move one at a time, and Redis answers TRYAGAIN to a script on both.
func keyAndRecordPart(t *testing.T, cl clustered) {
	c, key := cl.connect(t), "auto:{part}"
	c.Must("SET", key, "v", "EX", "3600")
	m, err := cl.BeginMigration(key)
	harness.Check(t, err)
	harness.Check(t, m.Move(key))
	finished := make(chan error)
	time.AfterFunc(100*time.Millisecond, func() { finished <- m.Finish() })
	newcomer := cl.connect(t)
	newcomer.Send("SET", key+"new", "v", "EX", "3600")
	got := fmt.Sprint(c.Do("GET", key), newcomer.Read())
	harness.Check(t, <-finished)
	if got != "v OK" {
		t.Errorf("a read with the record left behind, and a new login: got %s", got)
	}
	wantRenewed(t, on(t, m.To, "TTL", key+"new"))

	wantSliding(t, c, m.To, key)
}

// MIGRATE carries a relative TTL, so a key's deadline moves by its time in transit,
// and its record's by another amount.
func slowMigration(t *testing.T, cl clustered) {
	c, key := cl.connect(t), "auto:{slow}"
	c.Must("SET", key, "v", "EX", "20")
	m, err := cl.BeginMigration(key)
	harness.Check(t, err)
	m.To.Pause()
	time.AfterFunc(300*time.Millisecond, m.To.Resume)
	harness.Check(t, m.Move(key))
	harness.Check(t, m.Finish())

	wantSliding(t, c, m.To, key)
}

func reshardUnderLoad(t *testing.T, cl clustered) {
	const counters = 40
	c := cl.connect(t)
	moved := make(chan error, 1)
	for round := 1; len(moved) == 0; round++ {
		if round == 2 {
			go func() {
				var err error
				for i := 0; i < 12 && err == nil; i++ {
					err = cl.MoveSlot("{load}")
				}
				moved <- err
			}()
		}
		var commands []string
		for i := range counters {
			key := []string{"s:", "each:", "plain:", "capped:"}[i%4] + "{load}" + strconv.Itoa(i)
			commands = append(commands, "INCR "+key, "GET "+key)
		}
		c.Write(harness.Pipeline(commands...))
		for _, command := range commands {
			if got := c.Read().String(); got != strconv.Itoa(round) {
				t.Errorf("round %d, %s: got %q", round, command, got)
			}
		}
		if t.Failed() && round >= 2 {
			break
		}
	}
	harness.Check(t, <-moved)
}
