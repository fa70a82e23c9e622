package command

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func effects(table *Table, args [][]byte) []Effect { return table.Find(args).Effects(nil, args) }

// render describes what a line does to its keys, as in "read a, write b".
func render(table *Table, line string) string {
	args := words(line)
	var parts []string
	for _, e := range effects(table, args) {
		part := strings.Fields("inspect read modify write run expire delete leave")[e.Action] + " " + string(args[e.Key])
		if e.DB != SameDB {
			part += " in " + strconv.Itoa(e.DB)
		}
		if e.Inherits {
			part += " inheriting"
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ", ")
}

// calls has examples of the commands whose keys depend on their other arguments.
var calls = []string{
	"eval s 2 a b c", "evalsha s 1 a b", "eval_ro s 1 a b", "evalsha_ro s 1 a", "fcall f 2 a b c", "fcall_ro f 1 a b", "eval s 0 a",
	"sintercard 2 a b LIMIT 1", "zintercard 2 a b", "zinter 2 a b WITHSCORES", "zunion 1 a", "zdiff 2 a b",
	"zinterstore d 2 a b WEIGHTS 1 2", "zunionstore d 1 a", "zdiffstore d 2 a b",
	"lmpop 2 a b LEFT", "zmpop 1 a MIN COUNT 2", "blmpop 0 2 a b LEFT", "bzmpop 0 1 a MAX",
	"xread STREAMS a b 0 0", "xread COUNT 1 BLOCK 0 streams a $", "xreadgroup GROUP g c NOACK STREAMS a b > >",
	"sort a", "sort a BY store GET store LIMIT 0 1 STORE d", "sort a STORE x STORE d", "sort_ro a BY w",
	"georadius a 0 0 1 km", "georadius a 0 0 1 km STORE d", "georadiusbymember a store 1 km STOREDIST d",
	"migrate h 1 a 0 9", `migrate h 1 "" 0 9 REPLACE AUTH p KEYS a b`, `migrate h 1 "" 0 9 AUTH2 u p KEYS a`,
	"object ENCODING a", "object HELP", "memory USAGE a SAMPLES 0", "memory STATS",
	"msetex 2 a 1 b 2 EX 9", "delex a IFEQ v", "bitfield a SET u4 0 1", "getex a EX 1", "pfmerge d a b",
	"xinfo STREAM a FULL", "xinfo CONSUMERS a g", "xgroup CREATE a g $ MKSTREAM", "xgroup DESTROY a g", "xgroup HELP",
}

// has reports whether the server has the command with which line starts.
func has(described []Description, line string) bool {
	return slices.ContainsFunc(described, func(d Description) bool { return strings.HasPrefix(line+" ", d.Name+" ") })
}

// examples returns calls, and two calls of each other command that has keys.
func examples(t *testing.T, conn *harness.Conn) []string {
	described := describe(conn)
	lines := slices.DeleteFunc(slices.Clone(calls), func(line string) bool { return !has(described, line) })
	for _, d := range described {
		spec := Builtin().Lookup([]byte(d.Name))
		switch {
		case slices.ContainsFunc(calls, func(line string) bool { return strings.HasPrefix(line, d.Name+" ") }):
		case spec == nil: // TestBuiltinAgreesWithCommand says whether it may be missing
		case slices.Contains(d.Flags, "movablekeys"):
			t.Errorf("%s needs an example in calls", d.Name)
		case spec.Is(Channels) || d.Name == "pfdebug": // no keys to Redis; no use of its key to us
		case d.FirstKey > 0 || spec.KeyStep() > 0:
			for _, count := range []int{max(d.Arity, -d.Arity), max(d.Arity, 4-d.Arity)} {
				line := d.Name
				for i := 1; i < count; i++ {
					line += " " + strconv.Itoa(i)
				}
				lines = append(lines, line)
			}
		}
	}
	return lines
}

func TestKeysAgreeWithRedis(t *testing.T) {
	conn := harness.Connect(t, harness.StartRedis(t).Addr)
	for _, line := range examples(t, conn) {
		args := words(line)
		got := make(map[string]Action)
		for _, e := range effects(Builtin(), args) {
			got[string(args[e.Key])] = e.Action
		}
		want := conn.Do(append([]string{"COMMAND", "GETKEYS"}, texts(args)...)...)
		if keys := slices.Sorted(maps.Keys(got)); !slices.Equal(keys, slices.Sorted(slices.Values(want.Strings()))) {
			t.Errorf("%s: got %v, Redis %v", line, keys, want)
		}
		// A key that Redis only reads must not count as changed, nor the reverse.
		for _, key := range conn.Do(append([]string{"COMMAND", "GETKEYSANDFLAGS"}, texts(args)...)...).Elems {
			name, flags := key.Elems[0].Text, key.Elems[1].Strings()
			readOnly, action := slices.Contains(flags, "RO"), got[name]
			// To Redis, PFCOUNT's cache is a write, and XREADGROUP's pending list is none.
			excepted := slices.Contains([]string{"pfcount", "xreadgroup"}, string(args[0]))
			if readOnly != (action == Inspect || action == Read) && !excepted || slices.Contains(flags, "OW") && action != Write {
				t.Errorf("%s: key %s has action %d, and in Redis %v", line, name, action, flags)
			}
		}
	}
}

func TestActions(t *testing.T) {
	for line, want := range map[string]string{
		"exists a b":                             "inspect a, inspect b",
		"dump a":                                 "inspect a",
		"touch a":                                "read a",
		"watch a":                                "read a",
		"getex a":                                "read a",
		"getex a PERSIST":                        "modify a",
		"lpushx a v":                             "modify a",
		"blpop a b 0":                            "modify a, modify b",
		"lmove a b LEFT LEFT":                    "modify a, write b",
		"bitop AND d a":                          "write d, read a",
		"pfmerge d":                              "write d",
		"copy a b REPLACE DB 3":                  "read a, write b in 3",
		"rename a b":                             "leave a, write b inheriting",
		"move a 2":                               "leave a, write a in 2 inheriting",
		"move a -1":                              "",
		"eval s 1 a":                             "run a",
		"eval s 2 a":                             "",
		"eval s -1 a":                            "",
		"msetex 2 a 1 b 2 EX 9":                  "write a, write b",
		"persist a":                              "expire a",
		"getdel a":                               "delete a",
		"get a b":                                "",
		"xreadgroup GROUP streams c STREAMS a >": "modify a",
		`migrate h 1 "" 0 9 AUTH keys KEYS a`:    "delete a",
	} {
		if got := render(Builtin(), line); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func TestWhichCallsBlock(t *testing.T) {
	for line, want := range map[string]bool{
		"blpop a 0": true, "lpop a": false, "xread BLOCK 0 STREAMS a $": true, "xread STREAMS block 0": false,
		"xreadgroup GROUP block block STREAMS a >": false, "xreadgroup GROUP g c block 1 STREAMS a >": true,
	} {
		if args := words(line); Builtin().Lookup(args[0]).Blocks(args) != want {
			t.Errorf("%s: want %v", line, want)
		}
	}
}

// Effects runs on the event loop, on whatever a client sends.
func TestNoCallPointsOutsideItsArguments(t *testing.T) {
	pool := words(`"" k 0 1 2 -1 9223372036854775807 streams group block store get keys auth auth2 db ex pxat persist ifeq absttl`)
	random := rand.New(rand.NewPCG(1, 2))
	earlier := Effect{Key: 99}
	for _, name := range slices.Sorted(maps.Keys(Builtin().specs)) {
		for range 500 {
			args := words(name)
			for range random.IntN(10) {
				args = append(args, pool[random.IntN(len(pool))])
			}
			got := Builtin().specs[name].Effects([]Effect{earlier}, args)
			if got[0] != earlier || slices.ContainsFunc(got[1:], func(e Effect) bool {
				return e.Key < 1 || e.Key >= len(args) || e.TTL.At >= len(args)
			}) {
				t.Fatalf("%q: %+v", args, got)
			}
		}
	}
}

func TestEffectsDoNotAllocate(t *testing.T) {
	dst := make([]Effect, 0, 8)
	for _, line := range append([]string{"GET k", "SET k v NX EX 9", "MSET a 1 b 2", "MOVE a 1"}, calls...) {
		args := words(line)
		if allocs := testing.AllocsPerRun(10, func() { dst = Builtin().Lookup(args[0]).Effects(dst[:0], args) }); allocs != 0 {
			t.Errorf("%s: %v allocations", line, allocs)
		}
	}
}

func TestTTLSyntax(t *testing.T) {
	for line, want := range map[string]TTL{
		"set k v":                            {Syntax: Option},
		"set k ex":                           {Syntax: Option},
		"set k v NX ex 2":                    {Form: Relative, Syntax: Option, At: 4, Millis: 2000},
		"set k v IFEQ px PXAT 5":             {Form: Absolute, Syntax: Option, At: 5, Millis: 5},
		"set k v EX 1 EX 2":                  {Form: Relative, At: 5, Millis: 2000},
		"set k v KEEPTTL":                    {Conditional: true},
		"set k v EX":                         {Conditional: true},
		"setex k 2 v":                        {Form: Relative, Syntax: Seconds, At: 2, Millis: 2000},
		"pexpire k -1":                       {Form: Relative, Syntax: Millis, At: 2, Millis: -1},
		"getex k persist":                    {Form: Persist, Syntax: Option, At: 2},
		"restore k 0 v":                      {},
		"restore k 7 v absttl":               {Form: Absolute, Syntax: Millis, At: 2, Millis: 7},
		"increx k":                           {Conditional: true},
		"increx k BYINT 2 ENX px 7 SATURATE": {Form: Relative, Syntax: Option, Conditional: true, Tests: true, At: 5, Millis: 7},
		"increx k EXAT 3 UBOUND 9":           {Form: Absolute, Syntax: Option, Conditional: true, At: 2, Millis: 3000},
		"increx k LBOUND 0 PERSIST":          {Form: Persist, Syntax: Option, Conditional: true, At: 4},
		"increx k PERSIST ENX":               {Form: Persist, Conditional: true, Tests: true, At: 2},
		"increx k EX 1 LATER":                {Form: Relative, Conditional: true, At: 2, Millis: 1000},
		"msetex 1 k v EXAT 3":                {Form: Absolute, At: 4, Millis: 3000},
	} {
		if got := effects(Builtin(), words(line))[0].TTL; got != want {
			t.Errorf("%s: got %+v, want %+v", line, got, want)
		}
	}
}

// A stated TTL must be invalid exactly if Redis refuses it, and otherwise be the
// one that Redis gives the key.
func TestTTLAgreesWithRedis(t *testing.T) {
	conn := harness.Connect(t, harness.StartRedis(t).Addr)
	now := func() int64 {
		clock := conn.Must("TIME").Elems
		seconds, _ := strconv.ParseInt(clock[0].Text, 10, 64)
		return seconds * 1000
	}
	described := describe(conn)
	if !has(described, "pexpiretime") {
		t.Skip("before 7.0, Redis cannot tell a key's exact deadline")
	}
	for _, form := range []string{
		"set k v EX %s", "set k v PX %s", "set k v EXAT %s", "set k v PXAT %s", "setex k %s v", "psetex k %s v",
		"getex k EX %s", "getex k PXAT %s", "expire k %s", "pexpire k %s", "expireat k %s", "pexpireat k %s",
		"increx k EX %s", "increx k PX %s BYINT 2", "increx k ENX EXAT %s", "increx k SATURATE PXAT %s ENX",
	} {
		if !has(described, form) {
			continue
		}
		for number := range strings.FieldsSeq(`0 -1 900000 9000000000000 "" x 1.5 +1 01 9223372036854775 9223372036854776
			-9223372036854776 9223372036854775807 9223372036854775808`) {
			args := words(fmt.Sprintf(form, number))
			ttl := effects(Builtin(), args)[0].TTL
			conn.Must("SET", "k", "1")
			earliest, reply := now(), conn.Do(texts(args)...)
			latest, deadline := now()+1000, conn.Must("PEXPIRETIME", "k").Int
			var agrees bool
			switch {
			case reply.IsError():
				agrees = ttl.Form == Invalid || ttl.MayOverflow()
			case ttl.Form == Relative && ttl.Millis <= 0, ttl.Form == Absolute && ttl.Millis < earliest:
				agrees = deadline == -2
			case ttl.Form == Relative:
				agrees = earliest+ttl.Millis <= deadline && deadline <= latest+ttl.Millis
			case ttl.Form == Absolute:
				agrees = deadline == ttl.Millis
			}
			if !agrees {
				t.Errorf("%s: got %+v; Redis replied %v and set the deadline %d", args, ttl, reply, deadline)
			}
		}
	}
}
