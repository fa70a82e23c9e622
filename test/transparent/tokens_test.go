package transparent

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func startRedisWithToken(t *testing.T) (*harness.Redis, *harness.Conn) {
	redis := harness.StartRedis(t, "--requirepass", "admin")
	admin := connect(t, redis.Addr)
	admin.Must("AUTH", "admin")
	admin.Must("ACL", "SETUSER", "app", "on", ">token1", "~*", "&*", "+@all")
	return redis, admin
}

// A pool would keep a connection that answers WRONGPASS for ever. A closed one comes
// back with a fresh token.
func TestAClientWhoseTokenExpiredIsServedOrClosed(t *testing.T) {
	t.Parallel()
	along(t, directAndRuled, func(t *testing.T, r route) {
		redis, admin := startRedisWithToken(t)
		network := harness.StartRelay(t, redis.Addr)
		addr := r.to(t, network.Addr)
		login := func(t *testing.T) *harness.Conn {
			admin.Must("ACL", "SETUSER", "app", "resetpass", ">token1")
			c := connect(t, addr)
			c.Must("AUTH", "app", "token1")
			c.Want("nil", "GET", "s:1")
			admin.Must("ACL", "SETUSER", "app", "resetpass", ">token2")
			return c
		}
		t.Run("when it needs another connection", func(t *testing.T) {
			wantAnswerOrClosed(t, login(t), "nil", "BLPOP", "s:q", "0.01")
		})
		t.Run("when its connection is gone", func(t *testing.T) {
			c := login(t)
			network.Cut()
			wantAnswerOrClosed(t, c, "1", "INCR", "s:n")
		})
		fresh := connect(t, addr)
		fresh.Must("AUTH", "app", "token2")
		fresh.Want("nil", "GET", "s:1")
	})
}

// Managed services end a connection when the token that it last gave expires.
func TestARotatedTokenReachesBusyConnections(t *testing.T) {
	t.Parallel()
	along(t, ruled, func(t *testing.T, r route) {
		redis, admin := startRedisWithToken(t)
		var renewed sync.Map // the connections that have given the new token
		var onRenewed atomic.Bool
		service := harness.StartStandIn(t, redis.Addr, func(e harness.Exchange) string {
			if slices.Contains(e.Command, "token2") && !e.Reply.IsError() {
				renewed.Store(e.Conn, true)
			}
			if e.Is("INCR") {
				_, ok := renewed.Load(e.Conn)
				onRenewed.Store(ok)
			}
			return e.Reply.Raw
		})
		file := filepath.Join(t.TempDir(), "token")
		harness.Check(t, os.WriteFile(file, []byte("token1"), 0o600))
		c := connect(t, r.to(t, service, "--upstream-user", "app", "--upstream-password-file", file))
		c.Want("1", "INCR", "s:n")

		admin.Must("ACL", "SETUSER", "app", ">token2")
		harness.ReplaceFile(t, file, "token2")
		count := 1
		await(t, "commands go over a connection that gave the new token", func() bool {
			count++
			c.Want(strconv.Itoa(count), "INCR", "s:n")
			return onRenewed.Load()
		})
	})
}
