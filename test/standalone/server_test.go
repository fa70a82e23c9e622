package standalone

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func connect(t *testing.T, settings ...string) (*harness.Conn, string) {
	t.Helper()
	addr := harness.StartProxy(t, settings...).Addr
	return harness.Connect(t, addr), addr
}

// What other versions list in COMMAND, and Redis 7.0 does not.
var (
	goneIn70     = []string{"post", "host:", "stralgo"}
	otherArities = map[string][]int64{"expire": {3}, "pexpire": {3}, "expireat": {3}, "pexpireat": {3}}
)

// Each of Redis's commands is either described as Redis does, or asks for an upstream.
func TestCommandsOfRedis(t *testing.T) {
	t.Parallel()
	p := start(t).connect(t)
	leftOut := harness.Omissions{}
	defer leftOut.Report(t)
	for _, want := range p.redis.Must("COMMAND").Elems {
		name := want.Elems[0].Text
		if cameAfter70(t, p.redis, name) && leftOut.Add("later commands") ||
			slices.Contains(goneIn70, name) && leftOut.Add("commands that have gone") {
			continue
		}
		got := p.ours.Must("COMMAND", "INFO", name).Elems[0]
		if got.Null {
			p.ours.Want("-ERR ttiproxy: '"+name+"' needs an upstream", name)
			continue
		}
		if got.Elems[1].Int != want.Elems[1].Int && (!slices.Contains(otherArities[name], want.Elems[1].Int) || !leftOut.Add("the arity of "+name)) {
			t.Errorf("%s has arity %d, want %d", name, got.Elems[1].Int, want.Elems[1].Int)
		}
		var subcommands []harness.Reply
		if harness.Has(t, harness.Subcommands) {
			subcommands = want.Elems[9].Elems
		} else if name == "object" || name == "memory" { // which then have the keys of their subcommands
			leftOut.Add(string(harness.Subcommands))
			continue
		}
		if got, want := got.Strings()[3:6], want.Strings()[3:6]; len(subcommands) == 0 && !slices.Equal(got, want) {
			t.Errorf("%s has keys at %v, want %v", name, got, want)
		}
		for _, sub := range subcommands {
			if cameAfter70(t, p.redis, sub.Elems[0].Text) && leftOut.Add("later subcommands") {
				continue
			}
			_, word, _ := strings.Cut(sub.Elems[0].Text, "|")
			if reply := p.ours.Do(name, word); strings.HasPrefix(reply.Text, "ERR unknown subcommand") {
				t.Errorf("%s %s: %s", name, word, reply)
			}
		}
	}
}

func TestManualListsEveryCommand(t *testing.T) {
	t.Parallel()
	root, err := harness.Root()
	harness.Check(t, err)
	manual, err := os.ReadFile(filepath.Join(root, "docs", "standalone.md"))
	harness.Check(t, err)
	for _, name := range servedCommands(t) {
		if !regexp.MustCompile("`" + regexp.QuoteMeta(name) + "[` ]").Match(manual) {
			t.Errorf("docs/standalone.md does not list %s", name)
		}
	}
}

func TestInfoCountsAsRedisDoes(t *testing.T) {
	t.Parallel()
	p := start(t).connect(t)
	d := newDialect(t)
	defer d.leftOut.Report(t)
	compare := func(script string) {
		for _, args := range parseScript(t, script) {
			if !d.leavesOut(args, false) {
				p.must(args...)
			}
		}
		for _, field := range strings.Fields(`role loading cluster_enabled connected_clients maxmemory
			maxmemory_human maxmemory_policy keyspace_hits keyspace_misses expired_keys evicted_keys db2`) {
			want, _, _ := strings.Cut(p.redis.Info(field), ",subexpiry=") // since hash fields can expire
			if got := p.ours.Info(field); got != want {
				t.Errorf("after %s: %s is %q, want %q", script, field, got, want)
			}
		}
		if want, got := p.redis.ServerMode(), p.ours.Info("redis_mode"); got != want {
			t.Errorf("redis_mode is %q, want %q", got, want)
		}
	}
	compare("CONFIG SET maxmemory 1500mb; SELECT 2; SET k v; GET k; MGET k j; EXISTS j; TTL k; HSET h f v; INCR n; SET e v PXAT 1; GET e")
	compare("CONFIG RESETSTAT")
	if used, rss := p.ours.InfoInt("used_memory"), p.ours.InfoInt("used_memory_rss"); used <= 0 || rss <= used {
		t.Errorf("used_memory is %d and used_memory_rss %d", used, rss)
	}
	want, got := p.do("TIME")
	wantSeconds, _ := strconv.ParseInt(want.Elems[0].Text, 10, 64)
	gotSeconds, _ := strconv.ParseInt(got.Elems[0].Text, 10, 64)
	if len(got.Elems) != 2 || !near(wantSeconds, gotSeconds, int64(harness.Patience.Seconds())) {
		t.Errorf("TIME is %v, want about %v", got, want)
	}
}

func TestQuitAndKill(t *testing.T) {
	t.Parallel()
	admin, addr := connect(t)
	wantEnd := func(c *harness.Conn, last string) {
		t.Helper()
		if rest, err := c.Drain(); rest != last || err != nil {
			t.Errorf("the connection ended with %q and %v, want %q", rest, err, last)
		}
	}
	quitter := harness.Connect(t, addr)
	quitter.Write("MULTI\r\nQUIT\r\nEXEC\r\n")
	wantEnd(quitter, "+OK\r\n+OK\r\n")

	victim := harness.Connect(t, addr)
	victim.Must("CLIENT", "SETINFO", "LIB-NAME", "lib")
	victim.Must("CLIENT", "SETNAME", "victim")
	id := victim.Must("CLIENT", "ID").Text
	line := fmt.Sprintf(`(?m)^id=%s addr=%s laddr=%s name=victim .* cmd=client\|\w+ .* lib-name=lib lib-ver=$`, id, victim.Socket.LocalAddr(), addr)
	for _, text := range []string{admin.Must("CLIENT", "LIST").Text, victim.Must("CLIENT", "INFO").Text} {
		if !regexp.MustCompile(line).MatchString(text) {
			t.Errorf("%q has no line like %s", text, line)
		}
	}
	admin.Want("1", "CLIENT", "KILL", "ID", id)
	wantEnd(victim, "")
	admin.Send("CLIENT", "KILL", admin.Socket.LocalAddr().String())
	wantEnd(admin, "+OK\r\n")
}

func TestPipelineThatReadsLast(t *testing.T) {
	t.Parallel()
	const commands = 400_000
	c, _ := connect(t, harness.Rules("* idle=1h")...)
	value := strings.Repeat("v", 100)
	c.Must("SET", "k", value)
	c.Timeout *= 4
	c.Write(strings.Repeat(harness.Encode("GET", "k"), commands) + "QUIT\r\n")
	got, err := c.Drain()
	if want := strings.Repeat("$100\r\n"+value+"\r\n", commands) + "+OK\r\n"; got != want {
		t.Errorf("got %d bytes and %v, want %d", len(got), err, len(want))
	}
}

// It runs alone. Under the race detector, another test's large copy can stop this whole
// process for seconds, and the client would then be one that does not read.
func TestPipelineOfLargeReplies(t *testing.T) {
	const commands = 100
	c, _ := connect(t)
	value := strings.Repeat("v", 1<<20)
	c.Must("SET", "k", value)
	c.Must("CONFIG", "SET", "client-output-buffer-limit", "normal 16mb 0 0")
	c.Write(strings.Repeat(harness.Encode("GET", "k"), commands))
	// At first it reads too slowly for the system to report room in the proxy's socket.
	want := fmt.Sprintf("$%d\r\n%s\r\n", len(value), value)
	first := make([]byte, len(want))
	for piece := range slices.Chunk(first, 16<<10) {
		time.Sleep(50 * time.Millisecond)
		harness.Check(t, c.Socket.SetReadDeadline(time.Now().Add(harness.Patience)))
		_, err := io.ReadFull(c.Socket, piece)
		harness.Check(t, err)
	}
	if string(first) != want {
		t.Fatal("reply 0 is wrong")
	}
	for i := range commands - 1 {
		if c.Read().Text != value {
			t.Fatalf("reply %d is wrong", i+1)
		}
	}
}

func TestClientsThatNeverReadAreCutOff(t *testing.T) {
	t.Parallel()
	c, addr := connect(t)
	megabyte := strings.Repeat("v", 1<<20)
	c.Must("SET", "k", megabyte)
	c.Must("CONFIG", "SET", "client-output-buffer-limit", "normal 16mb 0 0")

	greedy := harness.Connect(t, addr)
	greedy.Must("PING")
	greedy.Send(append([]string{"MGET"}, slices.Repeat([]string{"k"}, 100_000)...)...) // 100 GB
	deaf := harness.Connect(t, addr)
	deaf.Must("PING")
	deaf.Write(strings.Repeat(harness.Encode("GET", "k"), 1000))
	harness.Eventually(t, "both clients are cut off", func() bool { return c.InfoInt("connected_clients") == 1 })

	harness.Connect(t, addr).Must("SUBSCRIBE", "c")
	var delivered int
	for delivered < 200 && c.Must("PUBLISH", "c", megabyte).Int == 1 {
		delivered++
	}
	if delivered < 31 || delivered == 200 {
		t.Errorf("the subscriber was sent %d MB, want 32 and what the sockets hold", delivered)
	}
}

func TestExpiredEventNeedsNoAccess(t *testing.T) {
	t.Parallel()
	c, addr := connect(t, "--notify-keyspace-events", "Ex", "--rule", "session:* idle=50ms")
	listener := harness.Connect(t, addr)
	listener.Must("SUBSCRIBE", "__keyevent@0__:expired")
	c.Must("SET", "session:1", "v")
	listener.Expect("[message __keyevent@0__:expired session:1]")
}
