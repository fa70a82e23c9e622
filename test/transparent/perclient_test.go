package transparent

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestTheOutputLimitIsNotSpentByAllClientsTogether(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		addr, admin := r.to(t, redis.Addr), connect(t, redis.Addr)
		admin.Must("CONFIG", "SET", "client-output-buffer-limit", "normal 2mb 0 0")
		value := func(i int) string { return strings.Repeat(string(rune('a'+i)), 300_000) }
		clients := make([]*harness.Conn, 20)
		for i := range clients {
			admin.Must("SET", fmt.Sprint("s:", i), value(i))
			clients[i] = established(t, addr)
		}

		redis.Pause() // so that it finds all the reads at the same moment
		for i, c := range clients {
			c.Send("GET", fmt.Sprint("s:", i))
		}
		time.Sleep(50 * time.Millisecond)
		redis.Resume()
		for i, c := range clients {
			c.Expect(value(i))
		}
	})
}

func TestClientsThatHaveLeftDoNotUseUpMaxclients(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		addr := r.to(t, harness.StartRedis(t, "--maxclients", "9").Addr)
		workers := make([]*harness.Conn, 8)
		for i := range workers {
			workers[i] = established(t, addr)
		}
		workers[0].Must("SET", "s:1", "v")
		for _, c := range workers {
			c.Send("BLPOP", "s:q", "0.3")
		}
		for _, c := range workers {
			c.Expect("nil")
			c.Want("OK", "QUIT")
			wantClosed(t, c)
		}
		connect(t, addr).Want("v", "GET", "s:1")

		// These need connections that differ from the idle ones.
		otherDatabase, otherProtocol := connect(t, addr), connect(t, addr)
		otherDatabase.Must("SELECT", "1")
		otherDatabase.Want("nil", "GET", "s:1")
		otherProtocol.Must("HELLO", "3")
		otherProtocol.Want("v", "GET", "s:1")
	})
}

func TestWaitingClientsShowTheirNames(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		addr := r.to(t, redis.Addr)
		worker, listener, other := connect(t, addr), connect(t, addr), connect(t, addr)
		named := func(name string) int { return strings.Count(other.Must("CLIENT", "LIST").Text, " name="+name+" ") }

		worker.Must("CLIENT", "SETNAME", "worker")
		worker.Send("BZPOPMIN", "s:q", "0")
		awaitBlocked(t, connect(t, redis.Addr))
		listener.Must("CLIENT", "SETNAME", "listener")
		listener.Want("[subscribe c 1]", "SUBSCRIBE", "c")
		for _, name := range []string{"worker", "listener"} {
			if n := named(name); n != 1 {
				t.Errorf("CLIENT LIST has %d lines for %s, want 1", n, name)
			}
		}

		other.Must("ZADD", "s:q", "1", "job")
		worker.Expect("[s:q job 1]")
		worker.Close()
		await(t, "the name has left with its client", func() bool { return named("worker") == 0 })
	})
}

func TestRedisTimeoutClosesOnlyIdleClients(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--timeout", "1")
	along(t, everyRoute, func(t *testing.T, r route) {
		addr := r.to(t, redis.Addr)
		subscriber := connect(t, addr)
		subscriber.Must("SUBSCRIBE", r.name)
		idle, busy := established(t, addr), established(t, addr)
		idle.Timeout = 50 * time.Millisecond
		await(t, "the idle client is closed", func() bool {
			busy.Must("INCR", "s:n") // keeps a shared connection from idling
			_, err := idle.Client.Read()
			return hungUp(err)
		})
		busy.Want("1", "PUBLISH", r.name, "x")
		subscriber.Expect("[message " + r.name + " x]")
	})
}

func TestClientKillReachesTheClients(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		addr := r.to(t, redis.Addr)
		connect(t, redis.Addr).Must("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all")

		t.Run("by user", func(t *testing.T) {
			victim, bystander := connect(t, addr), established(t, addr)
			victim.Must("AUTH", "app", "pw")
			victim.Want("nil", "GET", "s:1")
			connect(t, addr).Must("CLIENT", "KILL", "USER", "app")
			wantClosed(t, victim)
			bystander.Want("nil", "GET", "s:2")
		})
		t.Run("by type", func(t *testing.T) {
			victim, killer, subscriber := established(t, addr), established(t, addr), connect(t, addr)
			subscriber.Must("SUBSCRIBE", "c")
			killer.Must("CLIENT", "KILL", "TYPE", "normal")
			wantClosed(t, victim)
			killer.Want("1", "PUBLISH", "c", "x")
			subscriber.Expect("[message c x]")
		})
	})
}
