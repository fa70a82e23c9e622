package rules

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	modelIdle    = 150 * time.Millisecond
	modelSlack   = 40 * time.Millisecond
	modelJitter  = 30 * time.Millisecond
	modelMaxLife = 400 * time.Millisecond
)

var modelRules = harness.Rules(
	"fixed:* idle=150ms slack=40ms",
	"jitter:* idle=150ms slack=40ms jitter=30ms",
	"auto:* idle=auto slack=40ms",
	"life:* idle=150ms slack=40ms jitter=30ms max-life=400ms",
	"autolife:* idle=auto slack=40ms max-life=400ms",
)

// A login is what the model knows of one key.
type login struct {
	key        string
	auto       bool
	limited    bool
	late       time.Duration // slack and jitter
	window     time.Duration
	exists     bool
	born, used span
}

// end returns the span in which the promise says that the key must expire.
func (l *login) end() span {
	end := l.used.shift(l.window, l.window+l.late)
	if limit := l.born.shift(modelMaxLife, modelMaxLife); l.limited {
		end.from = slices.MinFunc([]time.Time{end.from, limit.from}, time.Time.Compare)
		end.to = slices.MinFunc([]time.Time{end.to, limit.to}, time.Time.Compare)
	}
	return end
}

// observe checks what a command that ran at the given time found.
func (l *login) observe(found bool, at span) error {
	end := l.end()
	switch {
	case found && !l.exists:
		return fmt.Errorf("%s came back", l.key)
	case found && at.from.After(end.to.Add(rounding)):
		return fmt.Errorf("%s outlived its bound by %v", l.key, at.from.Sub(end.to))
	case !found && l.exists && at.to.Before(end.from.Add(-rounding)):
		return fmt.Errorf("%s died %v early", l.key, end.from.Sub(at.to))
	}
	l.exists = found
	return nil
}

// model drives random logins through every sidecar.
type model struct {
	t        *testing.T
	rng      *rand.Rand
	conns    []*harness.Conn
	logins   []*login
	slid     int // reads that found a key older than its window
	expiries int
}

func (m *model) step() {
	l := m.logins[m.rng.IntN(1+m.rng.IntN(len(m.logins)))] // the last ones are left to idle
	c := m.conns[m.rng.IntN(len(m.conns))]
	command, stated := []string{"GET", l.key}, l.window
	switch n := m.rng.IntN(20); {
	case n == 0:
		command[0] = "GETDEL"
	case n < 3:
		command = []string{"TTI.PEEK", "GET", l.key}
	case n < 6 || !l.exists && n < 15:
		command = []string{"SET", l.key, "token", "GET"}
		if l.auto {
			stated = modelIdle * time.Duration(1+m.rng.IntN(2))
			command = append(command, "PX", strconv.FormatInt(stated.Milliseconds(), 10))
		}
	}

	var found bool
	at := timed(func() { found = !c.Must(command...).Null })
	if l.exists && !found {
		m.expiries++
	}
	harness.Check(m.t, l.observe(found, at))
	switch command[0] {
	case "GETDEL":
		l.exists = false
	case "SET":
		if !found {
			l.born = at
		}
		l.exists, l.used, l.window = true, at, stated
	case "GET":
		if l.used = at; found && at.from.After(l.born.to.Add(l.window+l.late)) {
			m.slid++
		}
	}
	m.checkTTL(c, l)
}

// checkTTL sees a wrong deadline without waiting for it to come.
func (m *model) checkTTL(c *harness.Conn, l *login) {
	var ms int64
	at := timed(func() { ms = c.Must("PTTL", l.key).Int })
	harness.Check(m.t, l.observe(ms != -2, at))
	if ttl := time.Duration(ms) * time.Millisecond; ms == -1 || ms >= 0 && !at.shift(ttl, ttl).overlaps(l.end()) {
		m.t.Fatalf("%s has PTTL %d, want %v to %v", l.key, ms, l.end().from.Sub(at.to), l.end().to.Sub(at.from))
	}
}

// wantNoOrphans lists a node's keys at one instant.
func wantNoOrphans(t *testing.T, node *harness.Conn) {
	t.Helper()
	keys := node.Must("KEYS", "*").Strings()
	for _, name := range keys {
		if owner := recordName.FindStringSubmatch(name); owner != nil && !slices.Contains(keys, owner[1]) {
			t.Fatalf("the record %s has no key", name)
		}
	}
}

func TestPromise(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.Backends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, modelRules...)
		m := model{t: t, rng: rand.New(rand.NewPCG(1, 2)), conns: []*harness.Conn{harness.Connect(t, stack.Addr)}}
		for i := range 4 {
			for _, l := range []login{
				{key: "fixed:"}, {key: "jitter:", late: modelJitter}, {key: "auto:", auto: true},
				{key: "life:", late: modelJitter, limited: true}, {key: "autolife:", auto: true, limited: true},
			} {
				l.key, l.window, l.late = l.key+strconv.Itoa(i), modelIdle, l.late+modelSlack
				m.logins = append(m.logins, &l)
			}
		}
		sidecars := []*harness.Proxy{stack.Proxy}
		var nodes []*harness.Conn
		for _, node := range stack.Nodes {
			nodes = append(nodes, harness.Connect(t, node.Addr))
		}
		if b != harness.BackendStandalone {
			sidecars = append(sidecars, stack.StartSidecar(t))
			m.conns = append(m.conns, harness.Connect(t, sidecars[1].Addr))
		}

		// A slow machine needs more steps to see both sides of the promise.
		for step := 1; step <= 1000 || m.slid < 10 || m.expiries < 10; step++ {
			if step > 20_000 {
				t.Fatalf("saw only %d keys slide and %d expire", m.slid, m.expiries)
			}
			m.step()
			time.Sleep(time.Duration(m.rng.IntN(2000)) * time.Microsecond)
			for _, node := range nodes {
				wantNoOrphans(t, node)
			}
			if i := m.rng.IntN(2); step%300 == 0 && len(sidecars) == 2 {
				harness.Check(t, sidecars[i].Restart())
				m.conns[i] = harness.Connect(t, sidecars[i].Addr)
			}
		}
	})
}

// In each burst, # is a number that makes the key a new one.
var burst = []string{
	"SET fixed:{#}a v", "HSET fixed:{#}b f v", "MSET fixed:{#}c v life:{#}d v", "GETSET fixed:{#}a w", "RPUSH life:{#}e v",
	"SETEX auto:{#}f 600 v", "SET auto:{#}f w", "COPY fixed:{#}b fixed:{#}g", "PERSIST fixed:{#}a", "GETEX fixed:{#}a PERSIST",
	"MULTI", "SADD fixed:{#}h v", "SET fixed:{#}i v KEEPTTL", "EXEC", "EVAL return(redis.call('SET',KEYS[1],1)) 1 fixed:{#}j",
}

func TestKilledProxyLeavesNoImmortalKey(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, []harness.Backend{harness.BackendProxy, harness.BackendCache, harness.BackendCluster}, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, commonRules...)
		rng := rand.New(rand.NewPCG(3, 4))
		var serial atomic.Int64
		for range 5 {
			var answered atomic.Int64
			var clients sync.WaitGroup
			for range 4 {
				c := harness.Connect(t, stack.Addr).Client
				clients.Go(func() { writeBursts(c, &serial, &answered) })
			}
			killAt := int64(500 + rng.IntN(1000))
			harness.Eventually(t, "writes are answered", func() bool { return answered.Load() >= killAt })
			harness.Check(t, stack.Restart())
			clients.Wait()
		}
		for _, node := range stack.Nodes {
			c := harness.Connect(t, node.Addr)
			var keys, expiring int
			stats := c.Info("db0")
			_, err := fmt.Sscanf(stats, "keys=%d,expires=%d", &keys, &expiring)
			if err != nil || keys != expiring {
				t.Errorf("Redis holds %s (%v), want a TTL on every key", stats, err)
			}
		}
	})
}

// writeBursts keeps a long pipeline in flight until the connection breaks.
func writeBursts(c *harness.Client, serial, answered *atomic.Int64) {
	const depth = 10
	for {
		var wire strings.Builder
		for range depth {
			number := strconv.FormatInt(serial.Add(1), 10)
			for _, command := range burst {
				wire.WriteString(harness.Encode(strings.Fields(strings.ReplaceAll(command, "#", number))...))
			}
		}
		if c.Write(wire.String()) != nil {
			return
		}
		for range depth * len(burst) {
			reply, err := c.Read()
			if err != nil {
				return
			}
			if !reply.IsError() {
				answered.Add(1)
			}
		}
	}
}
