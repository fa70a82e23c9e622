package standalone

import (
	"bufio"
	"bytes"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// epoch is where every test's clock starts, in Unix milliseconds.
const epoch = 1_000_000_000_000

// A fixture is a backend whose clocks the test moves.
type fixture struct {
	t        testing.TB
	srv      *server
	now      int64
	wallStep time.Duration
	*fakeClient
}

func newFixture(t testing.TB, rules ...string) *fixture {
	t.Helper()
	f := &fixture{t: t, now: epoch}
	env := &backend.Env{Budget: budget.New(1<<30, false), Mode: "standalone", Log: zap.NewNop(), MaxBulk: keyspace.MaxLen, Now: func() int64 { return f.now }}
	b, err := New(env, keyspace.DefaultConfig(), "")
	harness.Check(t, err)
	t.Cleanup(b.Close)
	f.srv = b.(*server)
	f.srv.wall.measure = func() time.Duration { return f.wallStep }
	f.load(rules...)
	f.fakeClient = f.connect()
	return f
}

func (f *fixture) load(texts ...string) {
	f.t.Helper()
	var rules []ttipolicy.Rule
	for _, text := range texts {
		rule, err := ttipolicy.ParseRule(text)
		harness.Check(f.t, err)
		rules = append(rules, rule)
	}
	f.srv.env.SetRules(ttipolicy.NewSet(rules...))
	f.srv.RulesChanged()
}

// play runs a script, in which ";" or a new line separates steps. A step is a
// command, "command -> reply", or "+duration" to let time pass.
func (f *fixture) play(script string) {
	f.t.Helper()
	for step := range strings.FieldsFuncSeq(script, func(r rune) bool { return r == ';' || r == '\n' }) {
		step = strings.TrimSpace(step)
		text, want, checked := strings.Cut(step, " -> ")
		switch {
		case step == "":
		case step[0] == '+':
			d, err := time.ParseDuration(step)
			harness.Check(f.t, err)
			f.now += d.Milliseconds()
		case checked:
			f.want(want, strings.Fields(text)...)
		default:
			f.must(strings.Fields(text)...)
		}
	}
}

// A fakeClient reads only when the test says so.
type fakeClient struct {
	t       testing.TB
	session backend.Session
	unread  bytes.Buffer
	closed  bool
	resumed int
}

func (f *fixture) connect() *fakeClient {
	c := &fakeClient{t: f.t}
	c.session = f.srv.Open(c)
	return c
}

func (c *fakeClient) Write(p []byte)          { c.unread.Write(p) }
func (c *fakeClient) Give(p []byte)           { c.Write(p) }
func (c *fakeClient) Exceed() budget.Answer   { return budget.Granted }
func (c *fakeClient) Buffered() int           { return c.unread.Len() }
func (c *fakeClient) Offer()                  {}
func (c *fakeClient) Resume()                 { c.resumed++ }
func (c *fakeClient) Quit()                   { c.closed = true }
func (c *fakeClient) Abort()                  { c.closed = true }
func (c *fakeClient) Addrs() (string, string) { return "client:1", "server:1" }
func (c *fakeClient) Local() bool             { return true }
func (c *fakeClient) NoTouch() bool           { return false }

func request(args ...string) *resp.Command {
	cmd := new(resp.Command)
	for _, arg := range args {
		cmd.Args = append(cmd.Args, []byte(arg))
	}
	return cmd
}

// send runs a command and then spoils its words, as the next read from a socket would.
func (c *fakeClient) send(args ...string) {
	cmd := request(args...)
	c.session.Handle(cmd)
	for _, arg := range cmd.Args {
		clear(arg)
	}
}

func (c *fakeClient) readAll() (replies []harness.Reply) {
	c.t.Helper()
	for in := bufio.NewReader(&c.unread); in.Buffered()+c.unread.Len() > 0; {
		reply, err := harness.ReadReply(in)
		harness.Check(c.t, err)
		replies = append(replies, reply)
	}
	return replies
}

func (c *fakeClient) do(args ...string) harness.Reply {
	c.t.Helper()
	c.send(args...)
	replies := c.readAll()
	if len(replies) != 1 {
		c.t.Fatalf("%.40q got %d replies", args, len(replies))
	}
	return replies[0]
}

func (c *fakeClient) must(args ...string) harness.Reply {
	c.t.Helper()
	reply := c.do(args...)
	if reply.IsError() {
		c.t.Fatalf("%.40q: %s", args, reply)
	}
	return reply
}

// want checks a reply. An error need only begin as wanted.
func (c *fakeClient) want(want string, args ...string) {
	c.t.Helper()
	if got := c.do(args...); got.String() != want && (!got.IsError() || !strings.HasPrefix(got.String(), want)) {
		c.t.Fatalf("%.40q: got %q, want %q", args, got, want)
	}
}
