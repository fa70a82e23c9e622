package transparent

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestATransactionIsAllOrNothingWhenRedisIsFull(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		const increments = 100
		redis := harness.StartRedis(t)
		c, admin := established(t, r.to(t, redis.Addr)), connect(t, redis.Addr)
		admin.Must("CONFIG", "SET", "maxclients", "1")

		c.Write(harness.Pipeline("MULTI") + strings.Repeat(harness.Pipeline("INCR s:n"), increments) + harness.Pipeline("EXEC"))
		var last harness.Reply
		for range increments + 2 {
			var err error
			if last, err = c.Client.Read(); hungUp(err) {
				break
			}
			harness.Check(t, err)
		}
		want := "nil"
		if len(last.Elems) == increments {
			want = strconv.Itoa(increments)
		}
		admin.Want(want, "GET", "s:n")
	})
}

// transcript returns the bytes that c gets up to the reply to a final PING. It does not
// count replies, because EXEC's array may hold more of them than it says.
func transcript(c *harness.Conn, commands ...string) (raw string) {
	const end = "end-of-transcript"
	c.Write(harness.Pipeline(commands...) + harness.Pipeline("PING "+end))
	for !strings.Contains(raw, end) {
		raw += c.Read().Raw
	}
	return raw
}

func TestSubscriptionsInsideATransaction(t *testing.T) {
	t.Parallel()
	scenes := map[string][]string{
		"one channel":          {"SUBSCRIBE a"},
		"several channels":     {"SUBSCRIBE a b c"},
		"patterns":             {"PSUBSCRIBE a* z*"},
		"among other commands": {"SET s:1 v", "SUBSCRIBE a b", "GET s:1", "PING", "DEL s:1"},
		"some are left":        {"SUBSCRIBE a b c", "UNSUBSCRIBE b c"},
		"none are left":        {"SUBSCRIBE a b", "UNSUBSCRIBE a b", "GET s:1"},
		"leaving all":          {"SUBSCRIBE a", "PSUBSCRIBE a*", "UNSUBSCRIBE", "PUNSUBSCRIBE"},
		"leaving nothing":      {"UNSUBSCRIBE", "PUNSUBSCRIBE", "UNSUBSCRIBE a b"},
		"no channel":           {"SUBSCRIBE"},
		"aborted":              {"SUBSCRIBE a", "GET"},
		"discarded":            {"SUBSCRIBE a", "DISCARD"},
	}
	along(t, slices.Concat(ruled, unruled), func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		addr := r.to(t, redis.Addr)
		for _, protocol := range []string{"2", "3"} {
			for name, queued := range scenes {
				t.Run("RESP"+protocol+" "+name, func(t *testing.T) {
					play := func(addr string) string {
						c := connect(t, addr)
						defer c.Close()
						c.Must("HELLO", protocol)
						raw := transcript(c, slices.Concat([]string{"MULTI"}, queued, []string{"EXEC"})...)
						connect(t, redis.Addr).Must("PUBLISH", "a", "x")
						// What follows shows the state in which EXEC left the connection.
						raw += transcript(c)
						raw += transcript(c, "UNSUBSCRIBE a b c", "PUNSUBSCRIBE a* z*", "GET s:1")
						return raw
					}
					if want, got := play(redis.Addr), play(addr); got != want {
						t.Errorf("got  %q\nwant %q", got, want)
					}
				})
			}
		}
	})
}

// startStrictAboutNesting imitates Valkey 8, where MULTI or WATCH in a transaction aborts it.
func startStrictAboutNesting(t *testing.T, target string) (addr string) {
	strict := startRewriter(t, target, func(r request) ([]string, string) {
		if r.inMulti && r.is("MULTI", "WATCH") {
			return refuse("ERR Command not allowed inside a transaction")
		}
		return r.words, ""
	})
	return harness.StartStandIn(t, strict, redescribe(flagsField, func(flags harness.Reply) string {
		_, rest, _ := strings.Cut(flags.Raw, "\r\n")
		return fmt.Sprintf("%c%d\r\n%s+no_multi\r\n", flags.Kind, len(flags.Elems)+1, rest)
	}, "multi", "watch"))
}

func TestNestingInATransactionEndsAsOnTheServer(t *testing.T) {
	t.Parallel()
	along(t, slices.Concat(ruled, unruled), func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		for name, server := range map[string]string{"real": redis.Addr, "strict": startStrictAboutNesting(t, redis.Addr)} {
			addr := r.to(t, server)
			for _, nested := range []string{"MULTI", "WATCH s:1"} {
				commands := []string{"DEL s:1", "MULTI", "SET s:1 v", nested, "EXEC", "GETDEL s:1"}
				want, got := transcript(connect(t, server), commands...), transcript(connect(t, addr), commands...)
				if got != want || name == "strict" && !strings.Contains(want, "EXECABORT") {
					t.Errorf("%s on the %s server:\ngot  %q\nwant %q", nested, name, got, want)
				}
			}
		}
	})
}

// startWithExecConditions imitates a Valkey whose EXEC takes conditions, here only IFEQ key value.
func startWithExecConditions(t *testing.T, target string) (addr string) {
	conditional := startRewriter(t, target, func(r request) ([]string, string) {
		if !r.is("EXEC") || len(r.words) != 4 {
			return r.words, ""
		}
		if value, err := once(target, "GET", r.words[2]); err == nil && value.Text == r.words[3] {
			return []string{"EXEC"}, ""
		}
		return []string{"DISCARD"}, "*-1\r\n"
	})
	return harness.StartStandIn(t, conditional, redescribe(arityField, func(harness.Reply) string { return ":-1\r\n" }, "exec"))
}

func TestExecTakesConditionsWhereTheServerDoes(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		c, admin := connect(t, r.to(t, startWithExecConditions(t, redis.Addr))), connect(t, redis.Addr)
		admin.Must("SET", "version", "1")

		c.Write(harness.Pipeline("MULTI", "SET s:1 stale", "EXEC IFEQ version 0", "GET s:1"))
		c.Expect("OK", "QUEUED", "nil", "nil")
		c.Write(harness.Pipeline("MULTI", "SET s:1 v", "EXEC IFEQ version 1", "GET s:1"))
		c.Expect("OK", "QUEUED", "[OK]", "v")
		if r.rule == fixedRule && !hasWindow(admin, "s:1") {
			t.Error("the key has no window")
		}
	})
}
