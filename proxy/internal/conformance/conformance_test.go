package conformance

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// An implementation applies one rule.
type implementation interface {
	// arrange gives a case's keys their state before it, without using them.
	arrange(t *testing.T, c *testCase)
	run(t *testing.T, c *testCase) harness.Reply
	observe(t *testing.T, c *testCase, k key) (state keyState, exists bool)
	// refusal returns how its error for a marked case begins, or "" if it runs the case.
	refusal(m mark) string
}

func TestPlanner(t *testing.T) {
	for _, s := range readTable(t) {
		t.Run(s.rule.String(), func(t *testing.T) { s.check(t, newPlanner(t, s.rule)) })
	}
}

func TestScript(t *testing.T) {
	for _, s := range readTable(t) {
		if s.rule.Recorded() {
			t.Run(s.rule.String()+" around", func(t *testing.T) { s.check(t, script{newStore(t, harness.StartRedis(t), s.rule), false}) })
			t.Run(s.rule.String()+" inline", func(t *testing.T) { s.check(t, script{newStore(t, harness.StartRedis(t), s.rule), true}) })
		}
	}
}

func TestStandalone(t *testing.T) {
	for _, s := range readTable(t) {
		t.Run(s.rule.String(), func(t *testing.T) { s.check(t, &engine{rule: s.rule}) })
	}
}

func (s section) check(t *testing.T, impl implementation) {
	for _, c := range s.cases {
		if refusal := impl.refusal(c.mark); refusal != "" {
			c.reply, c.after = refusal, c.before
		}
		impl.arrange(t, &c)
		if got := observeAll(t, impl, &c); got != fmt.Sprint(c.before) {
			t.Fatalf("cases.txt:%d: arranged %s, want %s", c.line, got, c.before)
		}
		reply := impl.run(t, &c)
		replied := reply.String() == c.reply || reply.IsError() && strings.HasPrefix(reply.String(), c.reply)
		if got := observeAll(t, impl, &c); !replied || got != fmt.Sprint(c.after) {
			t.Errorf("cases.txt:%d: %s on %s gave %s and %s, want %s and %s", c.line, c.command, c.before, reply, got, c.reply, c.after)
		}
	}
}

func observeAll(t *testing.T, impl implementation, c *testCase) string {
	var states []keyState
	for _, k := range keys {
		if state, exists := impl.observe(t, c, k); exists {
			states = append(states, state)
		}
	}
	return fmt.Sprint(states)
}

// A touch is what a command means for one of its keys.
type touch struct {
	lifetime.Intent
	name  []byte
	db    int
	tests bool // its TTL has a condition
}

func touches(rule *ttipolicy.Rule, words []string) (all []touch) {
	var args [][]byte
	for _, word := range words {
		args = append(args, []byte(word))
	}
	spec := command.Builtin().Lookup(args[0])
	for _, effect := range spec.Effects(nil, args) {
		keyRule := rule
		if !strings.HasPrefix(words[effect.Key], ruledPrefix) {
			keyRule = nil
		}
		all = append(all, touch{lifetime.Classify(keyRule, spec, &effect, false), args[effect.Key], effect.DB, effect.TTL.Tests})
	}
	return all
}

func TestTableCoversEveryOpUnderEveryRule(t *testing.T) {
	for _, s := range readTable(t) {
		covered := map[lifetime.Op]bool{lifetime.RefusePersist: s.rule.Mode == ttipolicy.Auto}
		for _, c := range s.cases {
			for _, touch := range touches(s.rule, c.words(0)) {
				covered[touch.Op] = true
			}
		}
		for op := lifetime.Look; op <= lifetime.Leave; op++ {
			if !covered[op] {
				t.Errorf("%v has no case of lifetime.Op %d", s.rule, op)
			}
		}
	}
}
