package security

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// startPassThrough starts a Redis with a password, behind a proxy that holds none.
func startPassThrough(t *testing.T, mode harness.Mode) (redis *harness.Redis, p *harness.Proxy, admin *harness.Conn) {
	t.Helper()
	redis = harness.StartRedis(t, "--requirepass", redisPassword)
	return redis, startProxy(t, mode.Args(redis.URL())...), connectAs(t, redis.Addr, redisPassword)
}

// wantSameAsRedis runs each script, of commands between semicolons, on a new connection
// to each of the two servers.
func wantSameAsRedis(t *testing.T, redisAddr, proxyAddr string, scripts ...string) {
	t.Helper()
	for _, script := range scripts {
		oracle, c := harness.Connect(t, redisAddr), harness.Connect(t, proxyAddr)
		for command := range strings.SplitSeq(script, ";") {
			args := strings.Fields(command)
			got, want := c.Do(args...), oracle.Do(args...)
			sameGreeting := args[0] == "HELLO" && !want.IsError() && got.Kind == want.Kind // it holds an id
			if got.Raw != want.Raw && !sameGreeting && !harness.Reworded(t, got, want) {
				t.Errorf("%s, at %s: got %q, want %q", script, command, got.Raw, want.Raw)
				break
			}
		}
	}
}

// handshakes are scripts for a server whose default user has this password.
func handshakes(password string) []string {
	return strings.Split(strings.NewReplacer("PW", password, "BAD", wrongPassword).Replace(
		`GET s:k; PING; SELECT 1; INFO; MULTI; SUBSCRIBE c; CLIENT SETNAME n; CLIENT GETNAME; ECHO x; QUIT
		AUTH BAD; GET s:k; AUTH PW; GET s:k; SELECT 1; GET s:k
		AUTH default PW; PING; AUTH BAD; PING; GET s:k
		AUTH nobody PW; AUTH PWx; AUTH; AUTH a b c; GET s:k
		HELLO 3; HELLO; HELLO 3 AUTH default BAD; GET s:k; HELLO 4 AUTH default PW; GET s:k
		HELLO 3 AUTH default PW SETNAME app; CLIENT GETNAME; GET s:k
		AUTH PW; HELLO 3; GET s:k; RESET; GET s:k; AUTH PW; GET s:k`), "\n")
}

func TestRedisChecksEachClientsCredentials(t *testing.T) {
	inModes(t, harness.UpstreamModes, func(t *testing.T, mode harness.Mode) {
		redis, p, admin := startPassThrough(t, mode)
		wantSameAsRedis(t, redis.Addr, p.Addr, handshakes(redisPassword)...)

		addUser(admin, "ann", "~s:ann* &ann +@all -@dangerous")
		login := "AUTH ann ann" + marker
		wantSameAsRedis(t, redis.Addr, p.Addr,
			login+"; ACL WHOAMI; GET s:ann; GET s:bob; SET s:bob v; MGET s:ann s:bob; FLUSHALL; SUBSCRIBE bob; BLPOP s:bob 1",
			login+"; MULTI; SET s:bob v; EXEC; WATCH s:bob; EVAL return 1 s:bob; MONITOR",
			login+"; AUTH default "+wrongPassword+"; ACL WHOAMI; AUTH "+redisPassword+"; ACL WHOAMI; GET s:bob",
		)
	})
}

func TestUsersKeepTheirOwnRightsOnSharedConnections(t *testing.T) {
	inModes(t, harness.UpstreamModes, func(t *testing.T, mode harness.Mode) {
		_, p, admin := startPassThrough(t, mode)
		users := []string{"ann", "bob"}
		for _, user := range users {
			addUser(admin, user, "~s:"+user+" +@all")
			admin.Must("SET", "s:"+user, user)
		}
		var running sync.WaitGroup
		for i := range 8 {
			me, other := users[i%2], users[1-i%2]
			c := connectAs(t, p.Addr, me, me+marker).Client
			running.Go(func() {
				for range 50 {
					for _, step := range [][3]string{
						{"GET", "s:" + me, me}, {"GET", "s:" + other, "-NOPERM"}, {"ACL", "WHOAMI", me},
						{"WATCH", "s:" + me, "OK"}, {"DEL", "s:" + other, "-NOPERM"}, {"UNWATCH", "", "OK"},
					} {
						got, err := c.Do(strings.Fields(step[0] + " " + step[1])...)
						if err != nil || !strings.HasPrefix(got.String(), step[2]) {
							t.Errorf("%s, %q: got %q, %v", me, step, got, err)
							return
						}
					}
				}
			})
		}
		running.Wait()
	})
}

func TestAChangedPasswordStopsWorkingAtOnce(t *testing.T) {
	inModes(t, harness.UpstreamModes, func(t *testing.T, mode harness.Mode) {
		_, p, admin := startPassThrough(t, mode)
		addUser(admin, "ann", "~* +@all")
		old := connectAs(t, p.Addr, "ann", "ann"+marker)
		old.Must("SET", "s:k", "v")

		admin.Must("ACL", "SETUSER", "ann", "resetpass", ">new"+marker)
		c := harness.Connect(t, p.Addr)
		c.Write(harness.Encode("AUTH", "ann", "ann"+marker) + harness.Encode("GET", "s:k"))
		c.Expect("-WRONGPASS", "-NOAUTH")
		c.Want("-WRONGPASS", "HELLO", "3", "AUTH", "ann", "ann"+marker)
		old.Want("v", "GET", "s:k") // as in Redis

		// The new password must serve for new upstream connections too.
		admin.Must("CLIENT", "KILL", "USER", "ann")
		harness.Eventually(t, "the new password serves", func() bool {
			return tryOn(connectAs(t, p.Addr, "ann", "new"+marker).Client, "GET", "s:k") == "v"
		})
		connectAs(t, p.Addr, "ann", "new"+marker).Want("nil", "BLPOP", "empty", "0.01")

		admin.Must("ACL", "SETUSER", "ann", "off")
		c.Want("-WRONGPASS", "AUTH", "ann", "new"+marker)
	})
}

func TestAPasswordSetLaterShutsOutNewClients(t *testing.T) {
	inModes(t, harness.UpstreamModes, func(t *testing.T, mode harness.Mode) {
		redis := harness.StartRedis(t)
		p := startProxy(t, mode.Args(redis.URL())...)
		wantService(t, p.Addr)
		// Redis leaves the proxy's open connections authenticated.
		harness.Connect(t, redis.Addr).Must("CONFIG", "SET", "requirepass", redisPassword)
		harness.Connect(t, p.Addr).Want("-NOAUTH", "GET", "s:"+marker)
		connectAs(t, p.Addr, redisPassword).Want(marker, "GET", "s:"+marker)
	})
}

func TestOwnCommandsObeyTheClientsACL(t *testing.T) {
	inModes(t, harness.UpstreamModes, func(t *testing.T, mode harness.Mode) {
		_, p, admin := startPassThrough(t, mode)
		addUser(admin, "ann", "~s:ann +@all -@admin -@dangerous")
		admin.Must("SET", "s:bob", "v", "EX", "100")
		stranger, ann := harness.Connect(t, p.Addr), connectAs(t, p.Addr, "ann", "ann"+marker)
		for _, command := range []string{
			"TTI.INFO s:bob", "TTI.PEEK GET s:bob", "TTI.RULES", "TTI.RELOAD",
			"TTI.CONFIG GET maxmemory", "TTI.CONFIG SET maxmemory 1mb", "INFO tti", "GET s:bob",
		} {
			stranger.Want("-NOAUTH", strings.Fields(command)...)
			ann.Want("-NOPERM", strings.Fields(command)...)
		}
		stranger.Want("-NOAUTH", "TTI.HELP")
		ann.Must("TTI.INFO", "s:ann")
		connectAs(t, p.Addr, redisPassword).Want("[maxmemory 67108864]", "TTI.CONFIG", "GET", "maxmemory")
		if ttl := admin.Must("TTL", "s:bob").Int; ttl > 100 {
			t.Errorf("a refused command renewed the key: TTL %d", ttl)
		}
	})
}

func TestStrangersGetRedisSmallLimits(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--requirepass", redisPassword)
	for name, args := range map[string][]string{
		"Redis's password": {"--upstream", redis.URL()},
		"our password":     {"--upstream", redis.URL(), "--upstream-password", redisPassword, "--requirepass", redisPassword},
		"standalone":       {"--requirepass", redisPassword},
	} {
		p := startProxy(t, args...)
		for _, raw := range []string{"*11\r\n", "*1\r\n$16385\r\n"} {
			if got, want := answerTo(t, p.Addr, raw), answerTo(t, redis.Addr, raw); got != want {
				t.Errorf("%s, %q: got %q, want %q", name, raw, got, want)
			}
		}

		// The limits end with AUTH, also for what is pipelined right behind it.
		c := harness.Connect(t, p.Addr)
		c.Write(harness.Encode("AUTH", redisPassword) + harness.Encode("SET", "k", strings.Repeat("x", 20_000)) +
			harness.Encode(strings.Fields("EXISTS"+strings.Repeat(" k", 20))...))
		c.Expect("OK", "OK", "20")
	}
}

// answerTo returns all that the server says before it closes the connection.
func answerTo(t *testing.T, addr, raw string) string {
	t.Helper()
	c := harness.Connect(t, addr)
	c.Write(raw)
	answer, err := c.Drain()
	harness.Check(t, err)
	return answer
}

func TestAnHTTPRequestRunsNoCommand(t *testing.T) {
	inModes(t, harness.Modes, func(t *testing.T, mode harness.Mode) {
		p := startProxy(t, mode.Args(harness.StartRedis(t).URL())...)
		bystander := harness.Connect(t, p.Addr)
		for _, head := range []string{"POST / HTTP/1.1\r\n", "post / HTTP/1.1\r\n", "PUT / HTTP/1.1\r\nHost: localhost\r\n"} {
			bystander.Want("0", "EXISTS", "planted")
			answerTo(t, p.Addr, fmt.Sprintf("%s\r\nSET planted 1\r\n", head))
		}
		bystander.Want("0", "EXISTS", "planted")
	})
}
