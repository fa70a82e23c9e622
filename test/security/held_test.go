package security

import (
	"net/url"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestEveryWayToHoldCredentials(t *testing.T) {
	t.Parallel()
	const awkward = "p@ss/w:rd %?#" + marker
	redis := harness.StartRedis(t, "--requirepass", redisPassword, "--user", "app", "on", ">app"+marker, "~*", "+@all")
	connectAs(t, redis.Addr, redisPassword).Must("ACL", "SETUSER", "odd", "on", ">"+awkward, "~*", "+@all")
	withUser := func(user, password string) string {
		return "redis://" + url.UserPassword(user, password).String() + "@" + redis.Addr
	}
	for name, tc := range map[string]struct {
		user string
		args []string
	}{
		"password in the URL": {"default", []string{"--upstream", withUser("", redisPassword)}},
		"user in the URL":     {"app", []string{"--upstream", withUser("app", "app"+marker), "--mode", "cache"}},
		"escapes in the URL":  {"odd", []string{"--upstream", withUser("odd", awkward)}},
		"URL in a file":       {"app", []string{"--upstream-file", secretFile(t, withUser("app", "app"+marker)+"\n")}},
		"flags":               {"app", []string{"--upstream", redis.Addr, "--upstream-user", "app", "--upstream-password", "app" + marker}},
		"password in a file":  {"default", []string{"--upstream", redis.Addr, "--upstream-password-file", secretFile(t, redisPassword+"\n")}},
	} {
		t.Run(name, func(t *testing.T) {
			p := startProxy(t, tc.args...)
			wantService(t, p.Addr)
			c := harness.Connect(t, p.Addr)
			c.Want(tc.user, "ACL", "WHOAMI")
			c.Want("OK", "SELECT", "2")
			c.Want("RESET", "RESET")
			c.Want(tc.user, "ACL", "WHOAMI")
		})
	}
}

func TestRequirepassGuardsTheDoorAsInRedis(t *testing.T) {
	inModes(t, harness.Modes, func(t *testing.T, mode harness.Mode) {
		redis := harness.StartRedis(t, "--requirepass", redisPassword)
		p := startProxy(t, mode.Args("redis://:"+redisPassword+"@"+redis.Addr, "--requirepass", doorPassword)...)
		oracle := harness.StartRedis(t, "--requirepass", doorPassword)
		wantSameAsRedis(t, oracle.Addr, p.Addr, handshakes(doorPassword)...)

		c := harness.Connect(t, p.Addr)
		for _, password := range []string{redisPassword, "", doorPassword[:len(doorPassword)-1], doorPassword + "\x00", strings.ToUpper(doorPassword)} {
			c.Want("-WRONGPASS", "AUTH", password)
		}
		c.Want("-NOAUTH", "TTI.RULES")
	})
}

func TestWrongHeldCredentialsAreNamed(t *testing.T) {
	inModes(t, harness.UpstreamModes, func(t *testing.T, mode harness.Mode) {
		redis := harness.StartRedis(t, "--requirepass", redisPassword)
		p := startProxy(t, mode.Args("redis://:"+wrongPassword+"@"+redis.Addr)...)
		wantRefusal(t, p, "WRONGPASS", "password")

		connectAs(t, redis.Addr, redisPassword).Must("CONFIG", "SET", "requirepass", wrongPassword)
		wantService(t, p.Addr)
	})
}

func TestARotatedUpstreamSecretIsReadAgain(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--upstream-password-file", "--upstream-file"} {
		t.Run(flag, func(t *testing.T) {
			t.Parallel()
			redis := harness.StartRedis(t, "--requirepass", redisPassword)
			content, args := func(password string) string { return password }, []string{"--upstream", redis.Addr}
			if flag == "--upstream-file" {
				content, args = func(password string) string { return "redis://:" + password + "@" + redis.Addr }, nil
			}
			file := secretFile(t, content(redisPassword))
			p := startProxy(t, append(args, flag, file)...)
			wantService(t, p.Addr)

			admin := connectAs(t, redis.Addr, redisPassword)
			admin.Must("CONFIG", "SET", "requirepass", "rotated"+marker)
			harness.ReplaceFile(t, file, content("rotated"+marker))
			admin.Must("CLIENT", "KILL", "TYPE", "normal")
			wantService(t, p.Addr)
		})
	}
}

func TestARotatedDoorPasswordIsReadAgain(t *testing.T) {
	t.Parallel()
	file := secretFile(t, doorPassword+"\n")
	p := startProxy(t, "--upstream", harness.StartRedis(t).URL(), "--requirepass-file", file)
	inside := connectAs(t, p.Addr, doorPassword)

	harness.ReplaceFile(t, file, "rotated"+marker+"\n")
	harness.Eventually(t, "the new password works", func() bool { return try(p.Addr, "AUTH", "rotated"+marker) == "OK" })
	harness.Connect(t, p.Addr).Want("-WRONGPASS", "AUTH", doorPassword)

	// A file caught empty halfway through a rotation must not open the door.
	harness.ReplaceFile(t, file, "")
	inside.Do("TTI.RELOAD")
	harness.Connect(t, p.Addr).Want("-NOAUTH", "PING")
	inside.Want("PONG", "PING")
}

func TestCredentialsReachEveryNodeOfACluster(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	cluster := harness.StartClusterWith(t, harness.TopologyOptions{Password: redisPassword, CA: ca})
	args := []string{"--upstream", cluster.URL(), "--upstream-tls-ca-cert-file", ca.CertFile}

	wantService(t, startProxy(t, append(args, "--upstream-password", redisPassword, "--mode", "cache")...).Addr)
	wantRefusal(t, startProxy(t, append(args, "--upstream-password", wrongPassword)...), "WRONGPASS", "password")

	// Without credentials of its own, the proxy learns the slots with a client's.
	p := startProxy(t, args...)
	harness.Connect(t, p.Addr).Want("-NOAUTH", "GET", "a")
	c := connectAs(t, p.Addr, redisPassword)
	c.Want("OK", "MSET", "a", "1", "b", "2", "c", "3")
	c.Want("[1 2 3]", "MGET", "a", "b", "c")
	harness.Connect(t, p.Addr).Want("-NOAUTH", "GET", "a")
}

func TestSentinelHasCredentialsOfItsOwn(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	group := harness.StartSentinel(t, harness.TopologyOptions{Password: redisPassword, CA: ca})
	_, err := group.Sentinels[0].DoAll(
		[]string{"ACL", "SETUSER", "finder", "on", ">finder" + marker, "&*", "+@all"},
		[]string{"ACL", "SETUSER", "default", "off"})
	harness.Check(t, err)
	start := func(args ...string) *harness.Proxy {
		return startProxy(t, append(args, "--upstream", group.URL(), "--upstream-tls-ca-cert-file", ca.CertFile, "--sentinel-user", "finder")...)
	}

	wantService(t, start("--upstream-password", redisPassword, "--sentinel-password-file", secretFile(t, "finder"+marker)).Addr)
	wantRefusal(t, start("--upstream-password", redisPassword, "--sentinel-password", wrongPassword), "WRONGPASS", "password")

	p := start("--sentinel-password", "finder"+marker)
	harness.Connect(t, p.Addr).Want("-NOAUTH", "GET", "s:"+marker)
	connectAs(t, p.Addr, redisPassword).Want(marker, "GET", "s:"+marker)
}
