package conformance

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A store arranges and observes keys and their records directly in Redis.
type store struct {
	rule     *ttipolicy.Rule
	dbs      [2]*harness.Conn
	isRedis6 bool
}

func newStore(t *testing.T, redis *harness.Redis, rule *ttipolicy.Rule) *store {
	s := &store{rule: rule, isRedis6: !harness.Has(t, harness.ExpireConditions)}
	for db := range s.dbs {
		s.dbs[db] = harness.Connect(t, redis.Addr)
		s.dbs[db].Must("SELECT", strconv.Itoa(db))
	}
	return s
}

func recordName(name string) string { return string(record.AppendName(nil, []byte(name))) }

func (s *store) refusal(m mark) string {
	if m == needsRedis7 && s.isRedis6 {
		return "-"
	}
	return ""
}

func (s *store) arrange(_ *testing.T, c *testCase) {
	now := time.Now().UnixMilli()
	for _, state := range c.before {
		redis, name := s.dbs[state.db], c.name(state.key)
		redis.Must(c.create(state.key)...)
		if state.window != none || state.age != none {
			redis.Must("SET", recordName(name), fmt.Sprintf("1 %d %d", now-max(state.age, 0), max(state.window, 0)))
		}
		if state.ttl != none {
			redis.Must("PEXPIREAT", name, decimal(now+state.ttl))
			redis.Must("PEXPIREAT", recordName(name), decimal(now+state.ttl))
		}
	}
}

func (s *store) observe(t *testing.T, c *testCase, k key) (state keyState, exists bool) {
	redis, name := s.dbs[k.db], c.name(k)
	state = keyState{key: k, ttl: redis.Must("PTTL", name).Int, window: none, age: none}
	if value := redis.Must("GET", recordName(name)); !value.Null {
		recorded, sound := record.Parse([]byte(value.Text))
		if ttl := redis.Must("PTTL", recordName(name)).Int; !sound || !s.rule.Recorded() || max(ttl-state.ttl, state.ttl-ttl) > hour/2 {
			t.Errorf("cases.txt:%d: %v has the record %q with TTL %d", c.line, state, value.Text, ttl)
		}
		if recorded.Window > 0 {
			state.window = recorded.Window
		}
		if s.rule.MaxLife > 0 {
			state.age = max(time.Now().UnixMilli()-recorded.Born, 0)
		}
	}
	return state, state.ttl != -2
}

// planner is the built proxy in front of a Redis.
type planner struct {
	*store
	client *harness.Conn
}

func newPlanner(t *testing.T, rule *ttipolicy.Rule) planner {
	stack := harness.BackendProxy.Start(t, harness.Rules(rule.String())...)
	return planner{newStore(t, stack.Nodes[0], rule), harness.Connect(t, stack.Addr)}
}

func (p planner) run(_ *testing.T, c *testCase) harness.Reply {
	return p.client.Do(c.words(time.Now().UnixMilli())...)
}

// script is the record script, called as the doc of each [record.Op] says.
type script struct {
	*store
	inline bool // commands of one key run inside it
}

func (s script) run(t *testing.T, c *testCase) harness.Reply {
	words := c.words(time.Now().UnixMilli())
	all := touches(s.rule, words)
	if all[0].Op == lifetime.RefusePersist {
		return harness.Reply{Kind: ':', Text: "0"}
	}
	var before, after []record.Call
	for i, touch := range all {
		call := record.Call{
			Op: record.OpFor(touch.Intent), Key: touch.name, DB: touch.db, Stated: touch.Stated, Uses: touch.Uses,
			Write: record.Write{IfAbsent: touch.Condition.Creates(), Revives: touch.Revives, Anew: touch.Anew},
			Lifts: touch.tests && s.rule.Mode == ttipolicy.Auto && s.rule.MaxLife > 0,
		}
		switch {
		case call.Op == "":
		case touch.Op == lifetime.Read:
			before = append(before, call)
		case s.inline && len(all) == 1 && touch.Op != lifetime.Run:
			return s.runInside(t, call, words)
		case touch.Op == lifetime.Modify || touch.Op == lifetime.Delete:
			after = append(after, call)
		default:
			if touch.Inherits && len(after) > 0 { // the source's own call comes last
				call.Others = [][]byte{all[i-1].name}
			}
			before = append(before, record.Call{Op: record.Check, Key: call.Key, DB: call.DB, Lifts: call.Lifts})
			after = append([]record.Call{call}, after...)
		}
	}
	s.call(t, before)
	reply := s.dbs[0].Do(words...)
	s.call(t, after)
	return reply
}

func (s script) runInside(t *testing.T, call record.Call, words []string) harness.Reply {
	for _, word := range words {
		call.Inline.Words = append(call.Inline.Words, []byte(word))
	}
	call.Rule = s.rule
	s.dbs[0].Write(string(call.Append(nil)))
	reply := s.dbs[0].Read()
	if len(reply.Elems) != 2 || reply.Elems[1].IsError() {
		t.Fatalf("%s inside the script replied %s", words, reply)
	}
	return reply.Elems[0]
}

func (s script) call(t *testing.T, calls []record.Call) {
	for _, call := range calls {
		call.Rule = s.rule
		s.dbs[0].Write(string(call.Append(nil)))
		if reply := s.dbs[0].Read(); reply.IsError() || record.ParseVerdict(resp.Reply(":"+reply.Text+"\r\n")).Damaged {
			t.Fatalf("%s of %s replied %s", call.Op, call.Key, reply)
		}
	}
}
