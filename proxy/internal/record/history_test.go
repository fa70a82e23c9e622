package record

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// The script restates Rule.Decide in Lua. Both get the same random histories, and
// since Redis's clock cannot be set, the script's result has to lie between the
// decisions for the times just before and just after it ran.
func TestScriptAgreesWithDecide(t *testing.T) {
	redis := harness.Connect(t, harness.StartRedis(t).Addr)
	t.Run("as it comes", func(t *testing.T) { playHistories(t, redis) })
	if !redis.Do("PEXPIRETIME", "k").IsError() {
		t.Run("without PEXPIRETIME", func(t *testing.T) {
			playHistories(t, harness.Connect(t, harness.StartRedis(t, "--rename-command", "PEXPIRETIME", "HIDDEN").Addr))
		})
	}
}

func playHistories(t *testing.T, redis *harness.Conn) {
	h := history{t: t, redis: redis, random: rand.New(rand.NewPCG(1, 2))}
	for _, text := range []string{
		"* idle=auto", "* idle=auto slack=7s jitter=1m", "* idle=auto max-life=90m",
		"* idle=1h max-life=10h", "* idle=1h max-life=10h jitter=5s", "* idle=1h max-life=30m slack=0",
	} {
		h.rule = mustRule(t, text)
		for range 400 {
			h.step()
		}
		redis.Must("FLUSHALL")
	}
}

// KEY and OTHER stand for the two keys in either order. An underscore is a space
// within a word.
var commands = []string{
	"GET KEY", "GET KEY", "GET KEY", "HDEL KEY f",
	"SET KEY v", "APPEND KEY v", "SET KEY v NX",
	"SET KEY v PX TTL", "SET KEY v PX TTL", "SET KEY v NX PX TTL", "SET KEY v XX PX TTL",
	"PEXPIRE KEY TTL", "PEXPIRE KEY TTL NX", "PEXPIRE KEY TTL GT", "PEXPIRE KEY TTL LT", "PEXPIRE KEY 0",
	"SET KEY v PXAT TIME", "SET KEY v NX PXAT TIME", "PEXPIREAT KEY TIME", "PEXPIREAT KEY TIME GT",
	"GETEX KEY PERSIST", "DEL KEY", "RENAME KEY OTHER", "RENAMENX KEY OTHER",
	"EVAL return_1 1 KEY", "EVAL redis.call('SET',KEYS[1],'v') 1 KEY", "EVAL redis.call('PEXPIRE',KEYS[1],ARGV[1]) 1 KEY TTL",
}

// margin is more milliseconds than a step can take, and than the drift allowed.
const margin = 120_000

type history struct {
	t      *testing.T
	redis  *harness.Conn
	random *rand.Rand
	rule   *ttipolicy.Rule
	began  int64 // the present step
}

// A keyState is a key and its record as Redis holds them.
type keyState struct {
	ttipolicy.State
	exists bool
}

func (h *history) state(key string) keyState {
	state, recorded := Parse([]byte(h.redis.Must("GET", nameOf(key)).Text))
	at := deadline(h.redis, key)
	if recorded && deadline(h.redis, nameOf(key)) != at {
		h.t.Fatalf("%v: the record of %s does not expire with it, at %d", h.rule, key, at)
	}
	state.Deadline = max(at, 0)
	return keyState{state, at != missing}
}

// age makes a key and its record what they would be if time had passed.
func (h *history) age(key string, state *keyState) {
	elapsed := []int64{0, 0, 2000, 6000, 25_000, 300_000}[h.random.IntN(6)]
	if state.Deadline-elapsed < now(h.redis)+margin {
		return
	}
	state.Deadline -= elapsed
	h.redis.Must("PEXPIREAT", key, decimal(state.Deadline))
	if state.Born != 0 {
		state.Born -= elapsed
		h.redis.Must("SET", nameOf(key), fmt.Sprintf("1 %d %d", state.Born, state.Window), "PXAT", decimal(state.Deadline))
	}
}

// pickTTL returns a TTL that cannot be mistaken for the one that a key has.
func (h *history) pickTTL(state keyState) int64 {
	ttl := []int64{600_000, 2_400_000, 4_000_000, 86_400_000}[h.random.IntN(4)] + h.random.Int64N(50_000)
	if gap := now(h.redis) + ttl - state.Deadline; -margin < gap && gap < margin {
		ttl += 2 * margin
	}
	return ttl
}

func (h *history) step() {
	h.began = now(h.redis)
	key, other := "a", "b"
	if h.random.IntN(3) == 0 {
		key, other = other, key
	}
	before := h.state(key)
	h.age(key, &before)
	if before.exists && h.random.IntN(20) == 0 { // behind the proxy's back, which costs the window
		before.Deadline, before.Window = now(h.redis)+h.pickTTL(before), 0
		h.redis.Must("PEXPIREAT", key, decimal(before.Deadline))
		before.State = h.capped(before.State)
	}
	ttl := h.pickTTL(before)
	line := strings.NewReplacer("KEYS", "KEYS", "KEY", key, "OTHER", other, "TTL", decimal(ttl), "TIME", decimal(now(h.redis)+ttl)).
		Replace(commands[h.random.IntN(len(commands))])
	args := bytes.Fields([]byte(line))
	spec := command.Builtin().Lookup(args[0])
	effects := spec.Effects(nil, args)
	intent := lifetime.Classify(h.rule, spec, &effects[len(effects)-1], false)
	if intent.Inherits {
		h.rename(line, intent, key, other, before)
	} else {
		h.change(line, intent, key, before)
	}
}

// capped returns a state as a Check leaves it.
func (h *history) capped(state ttipolicy.State) ttipolicy.State {
	if h.rule.MaxLife > 0 {
		state.Deadline = min(state.Deadline, state.Born+h.rule.MaxLife.Milliseconds())
	}
	return state
}

func (h *history) check(key string) {
	if reply := run(h.redis, Call{Op: Check, Rule: h.rule, Key: []byte(key), DB: -1}); reply.Int > 0 || reply.IsError() {
		h.t.Fatalf("%v: a check renews nothing, yet replied %s", h.rule, reply)
	}
}

// send reports whether the command took effect.
func (h *history) send(line string) bool {
	words := strings.Fields(line)
	for i := range words {
		words[i] = strings.ReplaceAll(words[i], "_", " ")
	}
	reply := h.redis.Do(words...)
	return !reply.Null && !reply.IsError() && reply.Text != "0"
}

func callFor(intent lifetime.Intent, key string) Call {
	return Call{Op: OpFor(intent), Key: []byte(key), Stated: intent.Stated, Uses: intent.Uses, Write: Write{IfAbsent: intent.Condition.Creates()}}
}

func (h *history) change(line string, intent lifetime.Intent, key string, before keyState) {
	call := callFor(intent, key)
	if call.Op != Use && call.Op != Deleted {
		h.check(key)
	}
	applied := h.send(line)
	if at := deadline(h.redis, key); call.Op == Ran && at > 0 && at != before.Deadline {
		before.Window = 0 // only the proxy can state one
	}
	h.settle(line, call, intent, applied, before.State)
}

func (h *history) rename(line string, intent lifetime.Intent, source, target string, moved keyState) {
	state := h.state(target).State
	h.check(source)
	h.check(target)
	applied := h.send(line)
	if applied {
		state = moved.Inherit(state)
	}
	call := callFor(intent, target)
	call.Others = [][]byte{[]byte(source)}
	h.settle(line, call, intent, applied, state)
	run(h.redis, Call{Op: Deleted, Rule: h.rule, Key: []byte(source), DB: -1})
	h.state(source) // fails if its record was left behind
}

// An outcome is what a call leaves, and its reply.
type outcome struct {
	ttipolicy.State
	fresh int64
}

// settle makes the call that follows a command, and judges it.
func (h *history) settle(line string, call Call, intent lifetime.Intent, applied bool, state ttipolicy.State) {
	call.Rule, call.DB, call.Random = h.rule, -1, h.random.Uint64()
	state.Deadline = max(deadline(h.redis, string(call.Key)), 0)
	reply := run(h.redis, call)
	end, after := now(h.redis), h.state(string(call.Key))
	got, low, high := outcome{after.State, reply.Int}, outcome{fresh: missingKey}, outcome{fresh: missingKey}
	if len(reply.Elems) > 0 {
		got.fresh = reply.Elems[0].Int
	}
	if after.exists {
		low, high = h.expect(h.began, call, intent, applied, state), h.expect(end, call, intent, applied, state)
	} else if state.Deadline != 0 {
		h.t.Fatalf("%v: the call after %s deleted the key", h.rule, line)
	}
	if reply.IsError() || got.Window != low.Window || !between(got.Born, low.Born, high.Born) ||
		!between(got.Deadline, low.Deadline, high.Deadline) || !between(got.fresh, low.fresh, high.fresh) {
		h.t.Fatalf("%v: %s on %+v gave %+v (%s), want between %+v and %+v", h.rule, line, state, got, reply, low, high)
	}
}

func between(n, a, b int64) bool { return min(a, b) <= n && n <= max(a, b) }

func (h *history) expect(now int64, call Call, intent lifetime.Intent, applied bool, state ttipolicy.State) outcome {
	event, decides := intent.Event(lifetime.Outcome{Changed: applied, Stated: applied})
	if !decides {
		if h.rule.MaxLife == 0 && state.Window == 0 {
			state.Born = 0
		}
		return outcome{State: state}
	}
	if event == ttipolicy.StatedTTL && h.rule.Mode == ttipolicy.Auto {
		state.Deadline = now + intent.Stated
	}
	next := h.rule.Decide(now, state, event, call.Random)
	window := next.Window
	stated := event == ttipolicy.StatedTTL || event == ttipolicy.StatedTime
	if h.rule.Mode == ttipolicy.Fixed && (!stated || !h.rule.Honours(state.Deadline-now)) {
		window = h.rule.Idle.Milliseconds()
	}
	if window == 0 {
		return outcome{State: next}
	}
	// Unlike Decide, a Use lets a recent renewal stand.
	slack, spare := h.rule.SlackFor(window), state.Deadline-now-window
	if call.Op == Use && spare > slack/10 && spare <= slack+h.rule.Jitter.Milliseconds() {
		next.Deadline = state.Deadline
		return outcome{h.capped(next), min(slack, spare)}
	}
	return outcome{next, slack}
}
