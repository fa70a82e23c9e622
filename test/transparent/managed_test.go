package transparent

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// slotTags returns what decides the slot of each key, for the commands that these tests cause.
func slotTags(command []string) (tags []string) {
	var keys []string
	switch strings.ToUpper(command[0]) {
	case "MSET":
		for pair := range slices.Chunk(command[1:], 2) {
			keys = append(keys, pair[0])
		}
	case "DEL", "UNLINK", "TOUCH", "MGET":
		keys = command[1:]
	case "EVAL", "EVALSHA":
		n, _ := strconv.Atoi(command[2]) // Redis refuses what is no number
		keys = command[3 : 3+n]
	case "SET", "GET", "PEXPIRE", "PTTL":
		keys = command[1:2]
	}
	for _, key := range keys {
		if _, rest, ok := strings.Cut(key, "{"); ok {
			key, _, _ = strings.Cut(rest, "}")
		}
		tags = append(tags, key)
	}
	return tags
}

// keepsTransactionsInOneSlot imitates a sharded database of Redis Software or Redis Cloud.
func keepsTransactionsInOneSlot(r request) ([]string, string) {
	tags := slotTags(r.words)
	if len(tags) > 0 {
		for _, command := range r.queued {
			tags = append(tags, slotTags(command)...)
		}
	}
	if (r.inMulti || r.is("EVAL", "EVALSHA")) && len(slices.Compact(tags)) > 1 {
		return refuse("CROSSSLOT Keys in request don't hash to the same slot (context='within MULTI', command='" + r.words[0] + "')")
	}
	return r.words, ""
}

func TestWritesCrossSlotsWhereTransactionsMayNot(t *testing.T) {
	t.Parallel()
	along(t, everyRoute, func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		c, admin := connect(t, r.to(t, startRewriter(t, redis.Addr, keepsTransactionsInOneSlot))), connect(t, redis.Addr)
		for _, remove := range []string{"DEL", "UNLINK"} {
			c.Want("OK", "MSET", "s:1", "a", "s:2", "b")
			if r.rule == fixedRule && (!hasWindow(admin, "s:1") || !hasWindow(admin, "s:2")) {
				t.Fatal("MSET left a key without its window")
			}
			c.Want("[a b]", "MGET", "s:1", "s:2")
			c.Want("2", "TOUCH", "s:1", "s:2")
			c.Want("2", remove, "s:1", "s:2")
		}

		// The client's own transaction must not be split.
		c.Write(harness.Pipeline("MULTI", "SET s:1 a", "SET s:2 b", "EXEC"))
		c.Expect("OK", "QUEUED", "-CROSSSLOT", "-EXECABORT")
		admin.Want("0", "EXISTS", "s:1", "s:2")
	})
}

// startServerless imitates ElastiCache Serverless: a Cluster of one node that refuses
// scripts in a transaction.
func startServerless(t *testing.T) (redis *harness.Redis, addr string) {
	front := harness.StartRelay(t, "")
	host, port, _ := strings.Cut(front.Addr, ":")
	redis = harness.StartRedis(t, "--cluster-enabled", "yes", "--cluster-announce-ip", host, "--cluster-announce-port", port)
	front.SetTarget(startRewriter(t, redis.Addr, func(r request) ([]string, string) {
		if r.inMulti && r.is("EVAL", "EVALSHA") {
			return refuse("ERR command not supported inside transaction")
		}
		return r.words, ""
	}))
	admin, addSlots := connect(t, redis.Addr), []string{"CLUSTER", "ADDSLOTS"}
	for slot := range 16384 {
		addSlots = append(addSlots, strconv.Itoa(slot))
	}
	admin.Must(addSlots...)
	await(t, "the Cluster is up", func() bool { return strings.Contains(admin.Must("CLUSTER", "INFO").Text, "cluster_state:ok") })
	return redis, front.Addr
}

func TestScriptsRunWhereTransactionsRefuseThem(t *testing.T) {
	t.Parallel()
	redis, service := startServerless(t)
	along(t, everyRoute, func(t *testing.T, r route) {
		const script = "return redis.call('INCR', KEYS[1])"
		key := "s:" + r.name
		c, admin := connect(t, r.toTopology(t, "redis+cluster://"+service, service)), connect(t, redis.Addr)
		c.Want("1", "EVAL", script, "1", key)
		c.Want("2", "EVALSHA", c.Must("SCRIPT", "LOAD", script).Text, "1", key)
		if r.rule == fixedRule {
			await(t, "the key has its window", func() bool { return hasWindow(admin, key) })
		} else {
			admin.Want("-1", "PTTL", key)
		}
	})
}

// startFailingScripts has scripts fail while failing is set. They are queued, and fail only in EXEC.
func startFailingScripts(t *testing.T, redis *harness.Redis, failing *atomic.Bool) (addr string) {
	return startRewriter(t, redis.Addr, func(r request) ([]string, string) {
		if failing.Load() && r.is("EVAL", "EVALSHA") {
			return []string{"EVAL", "return redis.error_reply('ERR scripts are out of order')", "0"}, ""
		}
		return r.words, ""
	})
}

func TestAKeyKeepsItsOwnWindowThoughItsRecordScriptFails(t *testing.T) {
	t.Parallel()
	along(t, proxies("auto", "s:* idle=auto"), func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		var failing atomic.Bool
		c, admin := connect(t, r.to(t, startFailingScripts(t, redis, &failing))), connect(t, redis.Addr)
		c.Must("SET", "s:1", "v", "EX", "500")
		failing.Store(true)
		c.Must("SET", "s:1", "w")
		await(t, "the key has a TTL again", func() bool { return admin.Must("TTL", "s:1").Int > 400 })
	})
}

func TestAWriteWhoseRecordScriptFailsIsNotImmortal(t *testing.T) {
	t.Parallel()
	along(t, proxies("recorded", recordRule), func(t *testing.T, r route) {
		redis := harness.StartRedis(t)
		var failing atomic.Bool
		addr, admin := r.to(t, startFailingScripts(t, redis, &failing)), connect(t, redis.Addr)
		connect(t, addr).Must("SET", "s:before", "v")
		failing.Store(true)

		for _, write := range []struct{ commands, keys []string }{
			{[]string{"SET s:1 v"}, []string{"s:1"}},
			{[]string{"SET s:before w"}, []string{"s:before"}},
			{[]string{"HSET s:2 f v"}, []string{"s:2"}},
			{[]string{"MSET s:3 v s:4 v"}, []string{"s:3", "s:4"}},
			{[]string{"MULTI", "SET s:5 v", "EXEC"}, []string{"s:5"}},
		} {
			c := connect(t, addr)
			var last harness.Reply
			for _, command := range write.commands {
				last = c.Do(strings.Fields(command)...)
			}
			for _, key := range write.keys {
				await(t, fmt.Sprintf("%s has its window, after %q gave %q", key, write.commands, last), func() bool {
					return hasWindow(admin, key) || last.IsError() && admin.Must("EXISTS", key).Int == 0
				})
			}
		}
	})
}
