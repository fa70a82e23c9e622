package conformance

import (
	"bufio"
	"bytes"
	"cmp"
	"slices"
	"strconv"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/standalone"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// engine is the standalone backend, new for each case. It runs in this process,
// because only a clock that the test moves can give its keys an age.
type engine struct {
	rule    *ttipolicy.Rule
	env     *backend.Env
	now     int64
	session backend.Session
	client  client
}

// stamping gives every key a birth and lets it have a window, so that both can be
// arranged and observed without the rule under test acting on the key.
const (
	stamping     = "* idle=auto max-life=24000h"
	stampingLife = 24000 * hour
)

// client collects a session's replies.
type client struct{ unread bytes.Buffer }

func (c *client) Write(p []byte)          { c.unread.Write(p) }
func (c *client) Give(p []byte)           { c.Write(p) }
func (c *client) Exceed() budget.Answer   { return budget.Granted }
func (c *client) Buffered() int           { return c.unread.Len() }
func (c *client) Offer()                  {}
func (c *client) Resume()                 {}
func (c *client) Quit()                   {}
func (c *client) Abort()                  {}
func (c *client) Addrs() (string, string) { return "client:1", "server:1" }
func (c *client) Local() bool             { return true }
func (c *client) NoTouch() bool           { return false }

func (e *engine) do(t *testing.T, words ...string) harness.Reply {
	var cmd resp.Command
	for _, word := range words {
		cmd.Args = append(cmd.Args, []byte(word))
	}
	e.session.Handle(&cmd)
	reply, err := harness.ReadReply(bufio.NewReader(&e.client.unread))
	harness.Check(t, err)
	return reply
}

func (e *engine) refusal(m mark) string {
	if m == needsUpstream {
		return "-ERR ttiproxy: '"
	}
	return ""
}

// arrange makes each key at the time of its birth, under a rule that stamps it,
// and then sets its deadline under none.
func (e *engine) arrange(t *testing.T, c *testCase) {
	present := time.Now().UnixMilli()
	e.now = present
	e.env = &backend.Env{Budget: budget.New(1<<30, false), Log: zap.NewNop(), MaxBulk: keyspace.MaxLen, Now: func() int64 { return e.now }}
	oldestFirst := slices.SortedFunc(slices.Values(c.before), func(a, b keyState) int { return cmp.Compare(b.age, a.age) })
	server, err := standalone.New(e.env, keyspace.DefaultConfig(), "")
	harness.Check(t, err)
	t.Cleanup(server.Close)
	e.session = server.Open(&e.client)
	for _, state := range oldestFirst {
		e.now = present - max(state.age, 0)
		name := c.name(state.key)
		e.env.SetRules(ttipolicy.NewSet())
		if state.window != none || state.age != none {
			e.env.SetRules(ttipolicy.NewSet(*mustRule(t, stamping)))
		}
		e.do(t, "SELECT", strconv.Itoa(state.db))
		e.do(t, c.create(state.key)...)
		if state.window != none {
			e.do(t, "PEXPIRE", name, decimal(state.window))
		}
		if e.env.SetRules(ttipolicy.NewSet()); state.ttl != none {
			e.do(t, "PEXPIRE", name, decimal(present+state.ttl-e.now))
		}
	}
	e.now = present
}

func (e *engine) run(t *testing.T, c *testCase) harness.Reply {
	e.env.SetRules(ttipolicy.NewSet(*e.rule))
	e.do(t, "SELECT", "0")
	return e.do(t, c.words(e.now)...)
}

func (e *engine) observe(t *testing.T, c *testCase, k key) (state keyState, exists bool) {
	e.env.SetRules(ttipolicy.NewSet(*mustRule(t, stamping)))
	e.do(t, "SELECT", strconv.Itoa(k.db))
	info := e.do(t, "TTI.INFO", c.name(k)).Map()
	state = keyState{key: k, ttl: info["ttl"].Int, window: none, age: none}
	if !info["window"].Null {
		state.window = info["window"].Int
	}
	if !info["deadline"].Null && e.rule.MaxLife > 0 {
		state.age = e.now - (info["deadline"].Int - stampingLife)
	}
	return state, state.ttl != -2
}
