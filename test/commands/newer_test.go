package commands

import (
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// newerCommands is the reply to COMMAND of a server with commands that Redis 7.0 lacks.
const newerCommands = `[
[pexpire -3 [write fast] 1 1 1 [] [] [] []]
[move -3 [write fast] 1 1 1 [] [] [] []]
[hsetex -5 [write denyoom] 1 1 1 [] [] [] []]
[sunioncard -3 [readonly movablekeys] 0 0 0 [] [] [[flags [RO access]
	begin_search [type index spec [index 1]] find_keys [type keynum spec [keynumidx 0 firstkey 1 keystep 1]]]] []]
[himport -2 [] 0 0 0 [] [] [] [
	[himport|prepare -4 [denyoom] 0 0 0 [] [] [] []]
	[himport|set -5 [write denyoom] 2 2 1 [] [] [[flags [OW update]
		begin_search [type index spec [index 2]] find_keys [type range spec [lastkey 0 keystep 1 limit 0]]]] []]]]]`

// encodeNested turns the first of the words, or the array that it opens, into RESP.
func encodeNested(words []string) (wire string, rest []string) {
	if _, err := strconv.Atoi(words[0]); err == nil {
		return ":" + words[0] + "\r\n", words[1:]
	} else if words[0] != "[" {
		return strings.TrimPrefix(harness.Encode(words[0]), "*1\r\n"), words[1:]
	}
	var n int
	for rest = words[1:]; rest[0] != "]"; n++ {
		var element string
		element, rest = encodeNested(rest)
		wire += element
	}
	return "*" + strconv.Itoa(n) + "\r\n" + wire, rest[1:]
}

// startNewer imitates those commands, MSETEX and INCREX, as far as TTLs go.
func startNewer(t *testing.T, target string) (addr string) {
	described, _ := encodeNested(strings.Fields(strings.NewReplacer("[", " [ ", "]", " ] ").Replace(newerCommands)))
	translate := func(c []string) []string {
		switch e := (harness.Exchange{Command: c}); {
		case e.Is("HIMPORT", "PREPARE"):
			return []string{"ECHO", "OK"}
		case e.Is("HIMPORT", "SET"):
			return []string{"HSET", c[2], "name", c[4]}
		case e.Is("SUNIONCARD"):
			return []string{"SCARD", c[2]}
		case e.Is("MOVE"):
			return c[:3]
		case e.Is("HSETEX"):
			return []string{"HSET", c[1], c[3], c[4]}
		case e.Is("MSETEX"):
			return append([]string{"SET"}, c[2:]...)
		case e.Is("INCREX"):
			return append([]string{"SET", c[1], "1"}, c[2:]...)
		}
		return c
	}
	return harness.StartTranslatingStandIn(t, target, translate, func(e harness.Exchange) string {
		if e.Is("COMMAND") {
			return described
		}
		return e.Reply.Raw
	})
}

func TestNewerCommandsKeepTheRules(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		lines, db, key string
		ttl            int64
	}{
		{"HIMPORT PREPARE u name;HIMPORT SET s:1 u alice", "0", "s:1", 100},
		{"HSETEX s:1 60 field value", "0", "s:1", 100},
		{"SET m:1 v;MOVE m:1 1 REPLACE", "1", "m:1", 100},
		{"INCREX s:1 EX 50", "0", "s:1", 50},
		{"INCREX s:1 EX 5000", "0", "s:1", 100},
		{"INCREX a:1 PX 500000;GET a:1", "0", "a:1", 550},
	} {
		t.Run(test.lines, func(t *testing.T) {
			t.Parallel()
			redis := harness.StartRedis(t)
			c := connect(t, harness.ModeProxy, startNewer(t, redis.Addr), fixedRule, "m:* idle=100s db=1", "a:* idle=auto slack=50s")
			for line := range strings.SplitSeq(test.lines, ";") {
				c.Must(strings.Fields(line)...)
			}
			direct := harness.Connect(t, redis.Addr)
			direct.Must("SELECT", test.db)
			wantTTL(t, direct, test.key, test.ttl)
		})
	}
}

func TestMSETEXIsCappedWithoutEval(t *testing.T) {
	t.Parallel()
	harness.Need(t, harness.ExpireConditions)
	redis := harness.StartRedis(t, "--user", "app", "on", ">p", "~*", "+@all", "-eval")
	connect(t, harness.ModeProxy, "redis://app:p@"+startNewer(t, redis.Addr), fixedRule).Must("MSETEX", "1", "s:1", "v", "EX", "5000")
	wantTTL(t, harness.Connect(t, redis.Addr), "s:1", 100)
}

func TestALearntCommandIsRoutedByItsKeys(t *testing.T) {
	t.Parallel()
	cluster := harness.StartClusterWith(t, harness.TopologyOptions{Relayed: true})
	for _, node := range cluster.Nodes {
		node.Relay.SetTarget(startNewer(t, node.Addr))
	}
	c := connect(t, harness.ModeProxy, cluster.URL(), fixedRule)
	for _, key := range []string{"s:{a}", "s:{b}", "s:{c}"} { // one on each node
		owner, err := cluster.Owner(key)
		harness.Check(t, err)
		direct := harness.Connect(t, owner.Addr)
		direct.Must("SADD", key, "member")
		c.Want("1", "SUNIONCARD", "1", key)
		wantTTL(t, direct, key, 100)
	}
}
