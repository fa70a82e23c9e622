package standalone

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
)

func TestOneReplyStopsAtTheOutputLimit(t *testing.T) {
	const limit = 1 << 20
	for _, size := range []int{1000, 100_000} {
		for name, script := range map[string][][]string{
			"MGET":        {append([]string{"MGET"}, slices.Repeat([]string{"k"}, 50_000)...)},
			"HRANDFIELD":  {{"HRANDFIELD", "h", "-1000000", "WITHVALUES"}},
			"transaction": slices.Concat([][]string{{"MULTI"}}, slices.Repeat([][]string{{"GET", "k"}}, 20_000), [][]string{{"EXEC"}}),
			"pipeline":    slices.Repeat([][]string{{"GET", "k"}}, 20_000),
		} {
			f := newFixture(t)
			f.must("CONFIG", "SET", limitsSetting, "normal 1mb 0 0")
			f.must("SET", "k", strings.Repeat("v", size))
			f.must("HSET", "h", "f", strings.Repeat("v", size))
			for _, args := range script {
				f.send(args...)
			}
			if held := f.Buffered(); !f.closed || held < limit || held > limit+chunkSize+2*size {
				t.Errorf("%s of %d-byte values: closed is %t with %d bytes held", name, size, f.closed, held)
			}
		}
	}
}

func TestOneValueMayPassTheOutputLimit(t *testing.T) {
	f := newFixture(t)
	value := strings.Repeat("v", 2<<20)
	f.must("CONFIG", "SET", limitsSetting, "normal 1mb 0 0")
	f.must("SET", "k", value)
	if f.must("GETSET", "k", "w").Text != value || f.closed {
		t.Error("the value did not arrive whole")
	}
}

func TestSubscriberOverTheSoftLimit(t *testing.T) {
	f := newFixture(t)
	subscriber := f.connect()
	subscriber.must("SUBSCRIBE", "c")
	fill := func() { f.must("PUBLISH", "c", strings.Repeat("v", 9<<20)) }
	fill()
	f.play("+60s; PUBLISH c x")
	subscriber.readAll()
	subscriber.session.Drained()
	f.play("+60s")
	fill()
	if f.play("+60s; PUBLISH c x"); subscriber.closed {
		t.Fatal("cut off although it had caught up in between")
	}
	if f.play("+1s; PUBLISH c x"); !subscriber.closed {
		t.Fatal("not cut off after a minute over the soft limit")
	}
}

func TestMessageWaitsForTheEndOfAReply(t *testing.T) {
	f := newFixture(t)
	f.must("SET", "k", strings.Repeat("v", chunkSize))
	f.play("HELLO 3; SUBSCRIBE c; MULTI; GET k; PUBLISH c x; GET k")
	f.send("EXEC")
	if got := f.readAll(); len(got) != 2 || len(got[0].Elems) != 3 || got[1].String() != "[message c x]" {
		t.Errorf("got %d replies, the first with %d elements", len(got), len(got[0].Elems))
	}
}

func TestHugeCounts(t *testing.T) {
	newFixture(t).play(`SADD s a; HSET h f v
		SRANDMEMBER s -9223372036854775807 -> -ERR value is out of range
		HRANDFIELD h -1048577 -> -ERR value is out of range
		SRANDMEMBER s 9223372036854775807 -> [a]; SSCAN s 0 COUNT 9223372036854775807 -> [0 [a]]
		SCAN 0 COUNT 9223372036854775807 TYPE set -> [0 [s]]; SPOP s 9223372036854775807 -> [a]
		SINTERCARD 9223372036854775807 s -> -ERR Number of keys; BITFIELD k GET i64 #9223372036854775807 -> -ERR bit offset`)
}

func TestWritesAreWholeOrRefused(t *testing.T) {
	f := newFixture(t)
	f.play("CONFIG SET maxmemory 1mb maxmemory-policy allkeys-lru; SET k v; HSET h f v; SADD s a")
	large := strings.Repeat("v", 2<<20)
	f.want("-OOM", "SET", "k", large, "GET")
	f.want("-OOM", "MSET", "k", "w", "j", large)
	f.want("-OOM", "HSET", "h", "f", "w", "g", large)
	f.want("-OOM", "SADD", "s", "b", large)
	f.play(`BITFIELD k SET u8 0 1 SET u8 #2000000 1 -> -OOM; SETRANGE k 2000000 x -> -OOM
		GET k -> v; HGETALL h -> [f v]; SMEMBERS s -> [a]; DBSIZE -> 3`)
}

func TestEvictionIsAChange(t *testing.T) {
	f := newFixture(t)
	listener := f.connect()
	listener.must("SUBSCRIBE", "__keyevent@0__:evicted")
	f.play("CONFIG SET maxmemory 1mb maxmemory-policy volatile-lru notify-keyspace-events Ee; SETRANGE old 600000 x; EXPIRE old 99; WATCH old")
	f.play("SETRANGE new 600000 x; MULTI; EXEC -> nil")
	if got := fmt.Sprint(listener.readAll()); got != "[[message __keyevent@0__:evicted old]]" {
		t.Errorf("the listener got %s", got)
	}
}

func TestRandomElements(t *testing.T) {
	const size = 200
	f := newFixture(t)
	for i := range size {
		f.play(fmt.Sprintf("SADD s %d; HSET h %d v%d", i, i, i))
	}
	for _, count := range []int{10, 150, -300} {
		seen := map[string]bool{}
		for range 1000 { // each element is missed with a chance below 1e-22
			members := f.must("SRANDMEMBER", "s", strconv.Itoa(count)).Strings()
			for _, member := range members {
				seen[member] = true
			}
			if slices.Sort(members); len(members) != max(count, -count) || count > 0 && len(slices.Compact(members)) != count {
				t.Fatalf("SRANDMEMBER %d gave %v", count, members)
			}
		}
		if len(seen) != size {
			t.Errorf("SRANDMEMBER %d picked %d different members, want all %d", count, len(seen), size)
		}
		for field, value := range f.must("HRANDFIELD", "h", strconv.Itoa(count), "WITHVALUES").Map() {
			if value.Text != "v"+field {
				t.Fatalf("HRANDFIELD paired %s with %s", field, value)
			}
		}
	}
	popped := slices.Concat(f.must("SPOP", "s", "120").Strings(), []string{f.must("SPOP", "s").Text}, f.must("SPOP", "s", "120").Strings())
	if slices.Sort(popped); len(popped) != size || len(slices.Compact(popped)) != size {
		t.Errorf("SPOP gave %v", popped)
	}
}

func TestScanVisitsEveryKey(t *testing.T) {
	f := newFixture(t)
	for i := range 1000 {
		f.play(fmt.Sprintf("SET k%d v; HSET h k%d k%d", i, i, i))
	}
	for _, scan := range [][]string{{"SCAN"}, {"HSCAN", "h"}} {
		seen, pages := map[string]bool{}, 0
		for cursor := "0"; pages == 0 || cursor != "0"; pages++ {
			page := f.must(append(scan, cursor, "MATCH", "k*")...).Elems
			cursor = page[0].Text
			for _, name := range page[1].Strings() {
				seen[name] = true
			}
			f.play(fmt.Sprintf("SET new%d v; HSET h new%d v", pages, pages))
		}
		if len(seen) != 1000 || pages < 10 {
			t.Errorf("%s saw %d names in %d pages", scan[0], len(seen), pages)
		}
	}
}

// Whatever its words, a command gets exactly one well-formed reply.
func TestAnyWordsGetOneReply(t *testing.T) {
	words := strings.Fields(`k fixed:k auto:k life:k both:k 0 1 2 -1 70 9223372036854775807 -9223372036854775808 1e400 * [ #1 i64
		nx xx get set ex pxat keepttl persist db replace count match type limit bit byte idx not and incrby withvalues
		id list info help usage idletime numsub getkeys mget hgetall tracking on bcast prefix`)
	words = append(words, "", "\r\n", "\x00")
	random := rand.New(rand.NewPCG(1, 2))
	f := newFixture(t, testRules...)
	f.srv.env.Reload = func() error { return nil }
	specs := slices.DeleteFunc(f.srv.commands.specs(), func(spec *command.Spec) bool {
		return spec.Role == command.Subscribe || spec.Role == command.Unsubscribe || spec.Role == command.Quit
	})
	for range 100_000 {
		spec := specs[random.IntN(len(specs))]
		args := []string{spec.Name}
		for range max(spec.Arity, -spec.Arity) - 1 + random.IntN(3)*random.IntN(3) {
			args = append(args, words[random.IntN([]int{5, 10, len(words)}[random.IntN(3)])])
		}
		f.now += random.Int64N(100)
		f.do(args...)
	}
}

func TestCloseLeavesNothingBehind(t *testing.T) {
	f := newFixture(t)
	f.play("HELLO 3; WATCH k; SUBSCRIBE c; PSUBSCRIBE p; SSUBSCRIBE s; CLIENT TRACKING ON; GET k; MULTI")
	f.session.Close()
	srv := f.srv
	if left := len(srv.sessions) + len(srv.watchers[0]) + len(srv.topics[channel]) + len(srv.topics[pattern]) +
		len(srv.topics[shard]) + len(srv.tracker.clients) + len(srv.tracker.readers); left != 0 {
		t.Errorf("%d entries are left", left)
	}
}

func TestTrackingRedirect(t *testing.T) {
	f := newFixture(t)
	listener := f.connect()
	id := listener.must("CLIENT", "ID").Text
	listener.must("SUBSCRIBE", "__redis__:invalidate")
	f.play("CLIENT TRACKING ON REDIRECT " + id + "; SET k v PX 5; GET k; +6ms; DEL k -> 0; FLUSHALL")
	if got := fmt.Sprint(listener.readAll()); got != "[[message __redis__:invalidate [k]] [message __redis__:invalidate nil]]" {
		t.Errorf("the listener got %s", got)
	}
}

func TestCheckEvents(t *testing.T) {
	for flags, valid := range map[string]bool{"": true, "KEA": true, "Ex$": true, "KQ": false, "K E": false, "é": false} {
		if err := CheckEvents(flags); (err == nil) != valid {
			t.Errorf("%q: %v", flags, err)
		}
	}
}
