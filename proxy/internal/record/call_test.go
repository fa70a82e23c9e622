package record

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

func mustRule(t *testing.T, text string) *ttipolicy.Rule {
	rule, err := ttipolicy.ParseRule(text)
	harness.Check(t, err)
	return &rule
}

func run(redis *harness.Conn, call Call) harness.Reply {
	redis.Write(string(call.Append(nil)))
	return redis.Read()
}

func now(redis *harness.Conn) int64 {
	clock := redis.Must("TIME").Strings()
	seconds, _ := strconv.ParseInt(clock[0], 10, 64)
	micros, _ := strconv.ParseInt(clock[1], 10, 64)
	return seconds*1000 + micros/1000
}

func TestOpFor(t *testing.T) {
	for op, want := range map[lifetime.Op]Op{
		lifetime.Look: "", lifetime.Bypass: "", lifetime.RefusePersist: "",
		lifetime.Read: Use, lifetime.Modify: Use, lifetime.Write: Wrote, lifetime.Run: Ran,
		lifetime.StateTTL: StatedTTL, lifetime.StateTime: StatedTime, lifetime.Persist: Persisted,
		lifetime.Delete: Deleted, lifetime.Leave: Deleted,
	} {
		if got := OpFor(lifetime.Intent{Op: op}); got != want {
			t.Errorf("OpFor(%d) = %q, want %q", op, got, want)
		}
	}
}

// The script restates Rule.Decide in Lua. Both get the same random histories, and
// since Redis's clock cannot be set, the script's result has to lie between the
// decisions for the times just before and just after it ran.
func TestScriptAgreesWithDecide(t *testing.T) {
	servers := map[string][]string{"Redis 7": nil, "without PEXPIRETIME": {"--rename-command", "PEXPIRETIME", "ORACLE"}}
	for name, args := range servers {
		t.Run(name, func(t *testing.T) {
			h := history{redis: harness.Connect(t, harness.StartRedis(t, args...).Addr), expireTime: "PEXPIRETIME"}
			if args != nil {
				h.expireTime = "ORACLE"
			}
			random := rand.New(rand.NewPCG(1, 2))
			for _, text := range []string{
				"* idle=auto", "* idle=auto slack=7s jitter=1m", "* idle=auto max-life=90m",
				"* idle=1h max-life=10h jitter=5s", "* idle=1h max-life=30m slack=0",
			} {
				h.rule = mustRule(t, text)
				for range 150 {
					h.step(t, random)
				}
				h.redis.Must("FLUSHALL")
			}
		})
	}
}

type history struct {
	redis      *harness.Conn
	expireTime string
	rule       *ttipolicy.Rule
}

const key = "k"

func (h *history) state(t *testing.T) ttipolicy.State {
	name := string(AppendName(nil, []byte(key)))
	state, recorded := Parse([]byte(h.redis.Must("GET", name).Text))
	deadline := h.redis.Must(h.expireTime, key).Int
	if got := h.redis.Must(h.expireTime, name).Int; recorded && got != deadline {
		t.Fatalf("%v: the record expires at %d, its key at %d", h.rule, got, deadline)
	}
	state.Deadline = max(deadline, 0)
	return state
}

func (h *history) step(t *testing.T, random *rand.Rand) {
	call := Call{Rule: h.rule, Key: []byte(key), DB: -1, Uses: true, Random: random.Uint64()}
	ttl := []int64{600_000, 2_400_000, 4_000_000, 86_400_000}[random.IntN(4)] + random.Int64N(50_000)
	before, start := h.state(t), now(h.redis)
	event, command := ttipolicy.Used, []string{"SET", key, "v"}
	switch call.Op = Wrote; random.IntN(7) {
	case 0:
		h.redis.Must("DEL", key)
		run(h.redis, Call{Op: Deleted, Rule: h.rule, Key: call.Key, DB: -1})
		h.redis.Want("0", "DBSIZE")
		return
	case 1:
		command = []string{"APPEND", key, "v"}
	case 2, 3:
		call.Op, call.Stated, event = StatedTTL, ttl, ttipolicy.StatedTTL
		command = append(command, "PX", strconv.FormatInt(ttl, 10))
	case 4:
		call.Op, call.Stated, event = StatedTime, start+ttl, ttipolicy.StatedTime
		command = append(command, "PXAT", strconv.FormatInt(call.Stated, 10))
	case 5:
		call.Op, event = Persisted, ttipolicy.Persisted
	}
	run(h.redis, Call{Op: Check, Rule: h.rule, Key: call.Key, DB: -1})
	h.redis.Must(command...)
	before.Deadline = max(h.redis.Must(h.expireTime, key).Int, 0)
	if reply := run(h.redis, call); reply.IsError() {
		t.Fatal(reply)
	}
	got, end := h.state(t), now(h.redis)

	decide := func(now int64) ttipolicy.State {
		state := before
		if event == ttipolicy.StatedTTL {
			state.Deadline = now + ttl
		}
		return h.rule.Decide(now, state, event, call.Random)
	}
	low, high := decide(start), decide(end)
	if got.Window != low.Window || got.Born < low.Born || got.Born > high.Born || got.Deadline < low.Deadline || got.Deadline > high.Deadline {
		t.Fatalf("%v: %v on %+v gave %+v, want between %+v and %+v", h.rule, command, before, got, low, high)
	}
}
