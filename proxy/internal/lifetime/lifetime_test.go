package lifetime

import (
	"bytes"
	"slices"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	fixed  = "* idle=1m"
	auto   = "* idle=auto"
	picky  = "* idle=1m ignore=MGET renew-on=EXISTS,OBJECT"
	off    = "* idle=off"
	noRule = ""
)

// classify returns the intent for each key of a command.
func classify(t *testing.T, ruleText, line string, peek Peek) (intents []Intent) {
	t.Helper()
	var rule *ttipolicy.Rule
	if ruleText != noRule {
		parsed, err := ttipolicy.ParseRule(ruleText)
		if err != nil {
			t.Fatal(err)
		}
		rule = &parsed
	}
	args := bytes.Fields([]byte(line))
	spec := command.Builtin().Lookup(args[0])
	for _, effect := range spec.Effects(nil, args) {
		intents = append(intents, Classify(rule, spec, &effect, peek))
	}
	return intents
}

var (
	look    = Intent{Op: Look}
	peek    = Intent{Op: Look, Sees: true}
	read    = Intent{Op: Read, Uses: true, Sees: true}
	inspect = Intent{Op: Read, Uses: true}
	write   = Intent{Op: Write, Uses: true, Revives: true}
	bypass  = Intent{Op: Bypass}
	leave   = Intent{Op: Leave}
	heir    = Intent{Op: Write, Uses: true, Anew: true, Inherits: true}
)

func TestClassify(t *testing.T) {
	for _, c := range []struct {
		rule, command string
		want          []Intent
	}{
		{fixed, "TTL k", []Intent{look}},
		{fixed, "GET k", []Intent{read}},
		{fixed, "GETEX k", []Intent{read}},
		{fixed, "WATCH k j", []Intent{read, read}},
		{fixed, "EVAL_RO script 1 k", []Intent{read}},
		{picky, "GET k", []Intent{read}},
		{picky, "MGET k", []Intent{peek}},
		{picky, "EXISTS k", []Intent{inspect}},
		{picky, "OBJECT FREQ k", []Intent{inspect}},
		{picky, "TTL k", []Intent{look}},

		{fixed, "HDEL k f", []Intent{{Op: Modify, Uses: true, Sees: true}}},
		{fixed, "SET k v", []Intent{write}},
		{fixed, "SET k v NX", []Intent{{Op: Write, Condition: command.IfAbsent, Anew: true}}},
		{fixed, "SET k v XX", []Intent{{Op: Write, Condition: command.IfReplaces, Revives: true}}},
		{fixed, "HSETNX k f v", []Intent{{Op: Write, Condition: command.IfCounts, Revives: true}}},
		{fixed, "SET k v KEEPTTL", []Intent{write}},
		{fixed, "EVAL script 1 k", []Intent{{Op: Run, Uses: true, Revives: true}}},
		{fixed, "DEL k", []Intent{{Op: Delete}}},
		{fixed, "GETDEL k", []Intent{{Op: Delete}}},
		{fixed, "COPY k j", []Intent{read, {Op: Write, Condition: command.IfFree, Anew: true}}},
		{fixed, "COPY k j REPLACE", []Intent{read, write}},
		{fixed, "RENAME k j", []Intent{leave, heir}},
		{fixed, "MOVE k 1", []Intent{leave, {Op: Write, Condition: command.IfFree, Anew: true, Inherits: true}}},

		{fixed, "SETEX k 5 v", []Intent{{Op: StateTTL, Stated: 5000, Uses: true, Revives: true}}},
		{fixed, "SET k v NX PX 5", []Intent{{Op: StateTTL, Stated: 5, Condition: command.IfAbsent, Anew: true}}},
		{fixed, "EXPIRE k 5 NX", []Intent{{Op: StateTTL, Stated: 5000}}},
		{fixed, "EXPIRE k -1", []Intent{{Op: StateTTL, Stated: -1000}}},
		{fixed, "SET k v EXAT 7", []Intent{{Op: StateTime, Stated: 7000, Uses: true, Revives: true}}},
		{fixed, "PEXPIREAT k 7", []Intent{{Op: StateTime, Stated: 7}}},
		{fixed, "PERSIST k", []Intent{{Op: RefusePersist}}},
		{auto, "PERSIST k", []Intent{{Op: Persist}}},
		{fixed, "GETEX k PERSIST", []Intent{{Op: Persist, Condition: command.IfReplaces, Sees: true}}},
		{fixed, "SET k v EX 0", []Intent{bypass}},
		{auto, "EXPIRE k soon", []Intent{bypass}},

		{off, "GET k", []Intent{peek}},
		{off, "PERSIST k", []Intent{bypass}},
		{noRule, "GET k", []Intent{peek}},
		{noRule, "SET k v EX 5", []Intent{bypass}},
		{noRule, "RENAME k j", []Intent{bypass, {Op: Bypass, Inherits: true}}},
	} {
		if got := classify(t, c.rule, c.command, false); !slices.Equal(got, c.want) {
			t.Errorf("%s under %q: got %+v, want %+v", c.command, c.rule, got, c.want)
		}
	}
}

func TestPeekExemptsOnlyReads(t *testing.T) {
	for line, want := range map[string][]Intent{
		"GET k":            {peek},
		"EXISTS k":         {look},
		"SET k v":          {write},
		"COPY k j REPLACE": {peek, write},
	} {
		if got := classify(t, picky, line, true); !slices.Equal(got, want) {
			t.Errorf("%s: got %+v, want %+v", line, got, want)
		}
	}
}

func TestWhatAnIntentImplies(t *testing.T) {
	const nothing = ttipolicy.Event(255)
	for _, c := range []struct {
		rule, command    string
		writes, states   bool
		applied, refused ttipolicy.Event
	}{
		{auto, "TTL k", false, false, nothing, nothing},
		{auto, "GET k", false, false, ttipolicy.Used, ttipolicy.Used},
		{off, "SET k v EX 5", true, false, nothing, nothing},
		{auto, "HDEL k f", true, false, ttipolicy.Used, ttipolicy.Used},
		{auto, "SET k v", true, false, ttipolicy.Used, ttipolicy.Used},
		{auto, "EVAL script 1 k", true, false, ttipolicy.Used, ttipolicy.Used},
		{auto, "SET k v NX EX 5", true, true, ttipolicy.StatedTTL, nothing},
		{auto, "SETNX k v", true, false, ttipolicy.Used, nothing},
		{auto, "EXPIRE k 5 NX", true, true, ttipolicy.StatedTTL, nothing},
		{auto, "EXPIREAT k 5 NX", true, true, ttipolicy.StatedTime, nothing},
		{auto, "PERSIST k", true, true, ttipolicy.Persisted, nothing},
		{fixed, "GETEX k PERSIST", true, true, ttipolicy.Persisted, nothing},
		{fixed, "PERSIST k", true, false, nothing, nothing},
		{auto, "DEL k", true, false, nothing, nothing},
		{auto, "RENAME k j", true, false, nothing, nothing},
	} {
		intent := classify(t, c.rule, c.command, false)[0]
		if intent.Writes() != c.writes || intent.States() != c.states {
			t.Errorf("%s under %q: Writes = %v, States = %v", c.command, c.rule, intent.Writes(), intent.States())
		}
		for applied, want := range map[bool]ttipolicy.Event{true: c.applied, false: c.refused} {
			if event, ok := intent.Event(Outcome{Changed: applied, Stated: applied}); ok != (want != nothing) || ok && event != want {
				t.Errorf("%s under %q: Event(%v) = %v, %v, want %v", c.command, c.rule, applied, event, ok, want)
			}
		}
	}
}
