package lifetimes

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Scripts spell these in seconds: 3600, 600 and 18000.
const (
	window = time.Hour
	short  = 10 * time.Minute
	long   = 5 * time.Hour
)

const (
	slack      = time.Minute // outlasts a test, so that a renewal stays trusted
	briefSlack = 20 * time.Millisecond
	maxLife    = 30 * time.Minute // below the window, so that a deadline shows the birth
	briefLife  = 2 * time.Second

	fleetingLife = 100 * time.Millisecond

	// rounding covers Redis's whole milliseconds.
	rounding = 3 * time.Millisecond
	// tick outlasts briefSlack, and tells a new deadline from the one before.
	tick = briefSlack + 10*time.Millisecond
)

// A key's prefix chooses its rule.
var commonRules = harness.Rules(
	"fixed:* idle=1h slack=1m",
	"auto:* idle=auto slack=1m",
	"life:* idle=1h slack=1m max-life=1d",
	"hot:* idle=1h slack=20ms",
	"autohot:* idle=auto slack=20ms",
	"lifehot:* idle=1h slack=20ms max-life=1d",
	"autolifehot:* idle=auto slack=20ms max-life=1d",
	"autodefault:* idle=auto",
	"capped:* idle=1h slack=1m max-life=30m",
	"autocapped:* idle=auto slack=20ms max-life=30m",
	"brief:* idle=1h max-life=2s",
	"autobrief:* idle=auto max-life=2s",

	"tomb:* idle=1h slack=1m tombstone=5m",
	"autotomb:* idle=auto slack=1m tombstone=5m",
	"lifetomb:* idle=1h slack=1m max-life=1d tombstone=5m",
	"offtomb:* idle=off tombstone=5m",
	"brieftomb:* idle=1h max-life=2s tombstone=5m",
	"fleeting:* idle=1h tombstone=300ms",
	"fleetinglife:* idle=1h max-life=100ms tombstone=5m",
	"refusing:* idle=1h tombstone=5m late-write=error",
	"reuse:* idle=1h slack=1m tombstone=5m reuse=on",
	"autoreuse:* idle=auto slack=1m tombstone=5m reuse=on",
	"below:* idle=1h slack=20ms deadline-below=15m",
	"autobelow:* idle=auto slack=20ms deadline-below=15m",
	"least:* idle=off min-ttl=5h",
	"autoleast:* idle=auto slack=1m min-ttl=5h",
	"leads:* idle=1h slack=20ms also=follows:*",
	"slowleads:* idle=1h slack=1m also=follows:*",
	"autoleads:* idle=auto slack=20ms also=follows:*",
)

var (
	cappedRules = []string{"capped", "autocapped"}
	hotRules    = []string{"hot", "autohot", "lifehot", "autolifehot"}
)

// start starts a backend that a pause of the machine does not disturb.
func start(t *testing.T, b harness.Backend, args ...string) *harness.Stack {
	t.Helper()
	return b.Start(t, patient(b.Mode(), args)...)
}

func patient(mode harness.Mode, args []string) []string {
	if mode != harness.ModeStandalone {
		args = slices.Concat(args, []string{"--upstream-timeout", harness.Patience.String()})
	}
	if mode == harness.ModeCache {
		args = slices.Concat(args, []string{"--cache-max-stale", "1m"})
	}
	return args
}

// A group runs subtests all at once. They mostly sleep, and t.Parallel would admit
// only one for each core.
type group struct {
	t       *testing.T
	running sync.WaitGroup
}

func (g *group) run(name string, test func(*testing.T)) {
	g.running.Go(func() { g.t.Run(name, test) })
}

func (g *group) wait() { g.running.Wait() }

// onEach runs test for all of the backends at once.
func onEach(t *testing.T, backends []harness.Backend, test func(*testing.T, harness.Backend)) {
	g := group{t: t}
	defer g.wait()
	for _, b := range backends {
		g.run(string(b), func(t *testing.T) { test(t, b) })
	}
}

// A stage is a group whose subtests are scenes on one stack.
type stage struct {
	group
	stack   *harness.Stack
	sidecar *harness.Proxy // a second proxy before the same Redis, if the suite needs one
}

func (g *stage) standalone() bool { return g.stack.Backend == harness.BackendStandalone }

var (
	upstreamOnly  = regexp.MustCompile(`\b(EVAL|DUMP|RESTORE|RPUSH)\b`)
	otherDatabase = regexp.MustCompile(`\b(SELECT|MOVE|DB)\b`)
)

// serves reports whether the backend has all of the commands in script.
func (g *stage) serves(script string) bool {
	if g.standalone() {
		return !upstreamOnly.MatchString(script)
	}
	return !g.stack.Backend.Clustered() || !otherDatabase.MatchString(script)
}

// play starts test with a scene of its own, unless the name holds a command that the
// backend lacks.
func (g *stage) play(name, prefix string, test func(*scene)) {
	if g.serves(name) {
		g.run(prefix+"/"+name, func(t *testing.T) { test(g.newScene(t, prefix)) })
	}
}

// everyWay is play once for each way to send a script.
func (g *stage) everyWay(name, prefix string, test func(*scene)) {
	for _, w := range []way{oneByOne, pipelined, inMulti} {
		g.play(name+" "+string(w), prefix, func(s *scene) {
			s.way = w
			test(s)
		})
	}
}

// A way is how a scene sends the script under test.
type way string

const (
	oneByOne  way = "one by one"
	pipelined way = "pipelined"
	inMulti   way = "in MULTI"
)

// A scene is one client and a few fresh keys, which share a rule and a slot.
//
// Its scripts are commands separated by ";". In them $k, $j and $plain are keys (the
// last one unruled), $dump is a payload for RESTORE, @600 and @600ms are the Unix time
// 600 seconds from now in either unit, and double quotes hold a word together.
type scene struct {
	t      *testing.T
	stage  *stage
	c      *harness.Conn
	prefix string
	slot   string
	way    way
}

var scenes atomic.Int64

func (g *stage) newScene(t *testing.T, prefix string) *scene {
	t.Helper()
	slot := fmt.Sprintf("{%d}", scenes.Add(1))
	return &scene{t: t, stage: g, c: harness.Connect(t, g.stack.Addr), prefix: prefix, slot: slot, way: oneByOne}
}

// on returns the same keys as another client has them.
func (s *scene) on(c *harness.Conn) *scene {
	other := *s
	other.c, other.way = c, oneByOne
	return &other
}

// in returns the same keys and way for a subtest, on a new connection.
func (s *scene) in(t *testing.T) *scene {
	sub := *s
	sub.t, sub.c = t, harness.Connect(t, s.stage.stack.Addr)
	return &sub
}

// neighbour is another client of the same proxy.
func (s *scene) neighbour() *scene { return s.on(harness.Connect(s.t, s.stage.stack.Addr)) }

// elsewhere is a client of the second proxy.
func (s *scene) elsewhere() *scene { return s.on(harness.Connect(s.t, s.stage.sidecar.Addr)) }

// direct is a client of Redis itself.
func (s *scene) direct() *scene { return s.on(s.stage.stack.Direct(s.t, s.slot)) }

// onEveryNode runs a command behind the proxy's back.
func (s *scene) onEveryNode(args ...string) {
	s.t.Helper()
	for _, node := range s.stage.stack.Nodes {
		c := harness.Connect(s.t, node.Addr)
		c.Must(args...)
		c.Close()
	}
}

// login makes the client a new user, who has every command but for rights, and returns the name.
func (s *scene) login(rights string) (user string) {
	s.t.Helper()
	user = "user" + s.slot
	s.onEveryNode(strings.Fields("ACL SETUSER " + user + " on >pw +@all " + rights)...)
	s.c.Must("AUTH", user, "pw")
	return user
}

func (s *scene) expand(word string) string {
	switch {
	case word[0] == '"':
		return strings.Trim(word, `"`)
	case word == "$plain":
		return "plain:" + s.slot
	case word == "$dump":
		return s.direct().do("SET $plain v; DUMP $plain").Text
	case word[0] == '$':
		return s.prefix + ":" + s.slot + word[1:]
	case word[0] == '@':
		digits, inMillis := strings.CutSuffix(word[1:], "ms")
		seconds, err := strconv.ParseInt(digits, 10, 64)
		harness.Check(s.t, err)
		if inMillis {
			return strconv.FormatInt(time.Now().UnixMilli()+1000*seconds, 10)
		}
		return strconv.FormatInt(time.Now().Unix()+seconds+1, 10) // rounded up
	}
	return word
}

var scriptWord = regexp.MustCompile(`"[^"]*"|\S+`)

// encode returns each command of script as it is sent.
func (s *scene) encode(script string) (commands []string) {
	for text := range strings.SplitSeq(script, ";") {
		args := scriptWord.FindAllString(text, -1)
		for i, word := range args {
			args[i] = s.expand(word)
		}
		if feature := harness.Missing(s.t, args); feature != "" {
			harness.Need(s.t, feature)
		}
		commands = append(commands, harness.Encode(args...))
	}
	return commands
}

// read returns the next reply that is no invalidation.
func (s *scene) read() harness.Reply {
	s.t.Helper()
	for {
		if reply := s.c.Read(); reply.Kind != '>' {
			return reply
		}
	}
}

// send returns a reply for each command of script. In a transaction these are the
// elements of EXEC's reply, or that reply alone if the transaction did not run.
func (s *scene) send(w way, script string) (replies []harness.Reply) {
	s.t.Helper()
	if w == inMulti {
		replies = s.send(oneByOne, "MULTI;"+script+";EXEC")
		if exec := replies[len(replies)-1]; exec.Elems != nil {
			return exec.Elems
		}
		return replies[len(replies)-1:]
	}
	commands := s.encode(script)
	if w == pipelined {
		s.c.Write(strings.Join(commands, ""))
	}
	for _, command := range commands {
		if w == oneByOne {
			s.c.Write(command)
		}
		replies = append(replies, s.read())
	}
	return replies
}

// do runs a script that sets the scene or looks at it, and returns the last reply.
func (s *scene) do(script string) harness.Reply {
	s.t.Helper()
	return s.succeed(oneByOne, script)
}

// act is do for the script under test.
func (s *scene) act(script string) harness.Reply {
	s.t.Helper()
	return s.succeed(s.way, script)
}

func (s *scene) succeed(w way, script string) harness.Reply {
	s.t.Helper()
	replies := s.send(w, script)
	if slices.ContainsFunc(replies, harness.Reply.IsError) {
		s.t.Fatalf("%s: %s", script, replies)
	}
	return replies[len(replies)-1]
}

// transcript acts and returns the replies, separated by "; ". An error shows as its code.
func (s *scene) transcript(script string) string {
	s.t.Helper()
	var texts []string
	for _, reply := range s.send(s.way, script) {
		if reply.IsError() {
			reply.Text = reply.Code()
		}
		texts = append(texts, reply.String())
	}
	return strings.Join(texts, "; ")
}

func (s *scene) want(script, want string) {
	s.t.Helper()
	if got := s.transcript(script); got != want {
		s.t.Fatalf("%s: got %q, want %q", script, got, want)
	}
}

// await repeats a read until a write elsewhere shows in it, which the local cache may delay.
func (s *scene) await(script, want string) {
	s.t.Helper()
	harness.Eventually(s.t, script+" gives "+want, func() bool { return s.transcript(script) == want })
}

// An exchange is a script and the transcript that it should get.
type exchange struct{ script, replies string }

// A span is a stretch of time in which something is known to have happened.
type span struct{ from, to time.Time }

func (a span) shift(lo, hi time.Duration) span { return span{a.from.Add(lo), a.to.Add(hi)} }

// timed runs f and returns when it ran, by the wall clock as Redis's deadlines are.
func timed(f func()) span {
	from := time.Now().Round(0)
	f()
	return span{from, time.Now().Round(0)}
}

func sleepPast(t time.Time) { time.Sleep(time.Until(t) + tick) }

// needBefore skips a case whose steps so far had to be done by t, and were not.
func (s *scene) needBefore(t time.Time) {
	s.t.Helper()
	if late := time.Since(t) + rounding; late > 0 {
		s.t.Skipf("the machine was %v too slow to set this case up", late)
	}
}

// expiry is PEXPIRETIME. Without that it takes the time and the TTL, which must come from one node.
func (s *scene) expiry(key string) int64 {
	s.t.Helper()
	if harness.Has(s.t, "PEXPIRETIME") || !s.stage.stack.Backend.Clustered() {
		return s.c.Deadline(s.expand(key))
	}
	direct := s.stage.stack.Direct(s.t, s.expand(key))
	defer direct.Close()
	return direct.Deadline(s.expand(key))
}

// deadline returns when the key will expire. It must have a TTL.
func (s *scene) deadline(key string) time.Time {
	s.t.Helper()
	ms := s.expiry(key)
	if ms < 0 {
		s.t.Fatalf("the TTL of %s is %d, want a deadline", key, ms)
	}
	return time.UnixMilli(ms)
}

func (s *scene) wantDeadline(key string, want span, after string) {
	s.t.Helper()
	if got := s.deadline(key); got.Before(want.from.Add(-rounding)) || got.After(want.to.Add(rounding)) {
		s.t.Fatalf("after %s, %s has %v to live, want %v to %v",
			after, key, time.Until(got), time.Until(want.from), time.Until(want.to))
	}
}

// settled runs f and returns when it ran, with any renewal that follows its last reply.
func (s *scene) settled(f func()) span {
	return timed(func() {
		f()
		s.do("EXISTS $k")
	})
}

// gives checks that script leaves $k with ttl to live, and at most the slack more.
func (s *scene) gives(script string, ttl time.Duration) {
	s.t.Helper()
	s.wantDeadline("$k", s.settled(func() { s.act(script) }).shift(ttl, ttl+slack), script)
}

// keeps checks that f does not move the deadline of $k.
func (s *scene) keeps(what string, f func()) {
	s.t.Helper()
	before := s.deadline("$k")
	time.Sleep(tick)
	f()
	s.wantDeadline("$k", span{before, before}, what)
}
