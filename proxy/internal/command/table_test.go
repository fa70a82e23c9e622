package command

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// words splits a line at spaces; "" stands for the empty word.
func words(line string) [][]byte {
	args := bytes.Fields([]byte(line))
	for i, arg := range args {
		args[i] = bytes.Trim(arg, `"`)
	}
	return args
}

func texts(args [][]byte) []string {
	all := make([]string, len(args))
	for i, arg := range args {
		all[i] = string(arg)
	}
	return all
}

// describe returns Redis's own account of its commands.
func describe(conn *harness.Conn) (all []Description) {
	for _, entry := range conn.Must("COMMAND").Elems {
		f := entry.Elems
		all = append(all, legacy(f[0].Text, int(f[1].Int), strings.Join(f[2].Strings(), " "), int(f[3].Int), int(f[4].Int), int(f[5].Int)))
	}
	return all
}

func TestBuiltinAgreesWithCommand(t *testing.T) {
	// Redis does not flag these, though they can change data, are replicated or wait.
	unflagged := map[Flags]string{
		Writes: "eval evalsha fcall publish spublish xgroup replicaof slaveof",
		Blocks: "wait",
	}
	described := describe(harness.Connect(t, harness.StartRedis(t).Addr))
	if len(described) < 200 {
		t.Fatalf("Redis lists only %d commands", len(described))
	}
	// Redis 6.2 has no flag for blocking, and fewer options. STRALGO ended with it.
	old := has(described, "stralgo")
	differedThen := strings.Fields("stralgo expire pexpire expireat pexpireat xsetid xgroup pfdebug")
	for _, d := range described {
		if old && slices.Contains(differedThen, d.Name) || slices.Contains(d.Flags, "module") {
			continue
		}
		spec := Builtin().Lookup([]byte(d.Name))
		if spec == nil {
			t.Errorf("%s is missing", d.Name)
			continue
		}
		gainedOption := (d.Name == "zrank" || d.Name == "zrevrank") && spec.Arity == -d.Arity // WITHSCORE, in 7.2
		if spec.Arity != d.Arity && !gainedOption {
			t.Errorf("%s: arity %d, Redis %d", d.Name, spec.Arity, d.Arity)
		}
		for flag, name := range map[Flags]string{Writes: "write", Grows: "denyoom", Blocks: "blocking"} {
			want := slices.Contains(d.Flags, name) || slices.Contains(strings.Fields(unflagged[flag]), d.Name)
			if spec.Is(flag) != want && d.Name != "pfdebug" && (flag != Blocks || !old) && (flag != Grows || spec.Role != Subscribe) {
				t.Errorf("%s: %s is %v, want %v", d.Name, name, spec.Is(flag), want)
			}
		}
		if spec.Is(Cacheable) && !slices.Contains(d.Flags, "readonly") {
			t.Errorf("%s is cacheable, but no read", d.Name)
		}
	}
}

func TestEachEntryStandsOnceWithItsArity(t *testing.T) {
	entries := 0
	for _, g := range groups {
		entries += len(strings.Fields(g.names))
	}
	if entries != len(Builtin().specs) {
		t.Errorf("%d entries name only %d commands", entries, len(Builtin().specs))
	}
	for name, spec := range Builtin().specs {
		if spec.Arity == 0 || Builtin().Lookup([]byte(strings.ToUpper(name))) != spec {
			t.Errorf("%s has no arity, or is not found in upper case", name)
		}
	}
}

func TestLookupOfUnknownNames(t *testing.T) {
	for _, name := range []string{"", "get ", "\u212aeys", strings.Repeat("get", 100)} {
		if spec := Builtin().Lookup([]byte(name)); spec != nil {
			t.Errorf("%q is taken for %s", name, spec.Name)
		}
	}
}

func TestLearn(t *testing.T) {
	before := maps.Clone(Builtin().specs)
	table := Learn([]Description{
		legacy("JSON.GET", -2, "readonly", 1, 1, 1),
		legacy("JSON.MSET", -4, "write denyoom", 1, -1, 3),
		legacy("q.pop", 2, "write blocking", 1, 1, 1),
		legacy("ft.dropindex", -2, "write", 0, 0, 0),
		legacy("far.key", -1, "", 3, 5, 1),
		legacy("ttl", 2, "readonly", 1, 1, 1),
		legacy("pexpire", 3, "write", 1, 1, 1),
	})
	for line, want := range map[string]struct {
		effects string
		flags   Flags
	}{
		"json.get k $":          {"read k", 0},
		"json.mset a $ 1 b $ 2": {"write a, write b", Writes | Grows},
		"q.pop k":               {"write k", Writes | Blocks},
		"ft.dropindex i":        {"", Writes | Scripted | Unvetted},
		"far.key a":             {"", Unvetted},
		"ttl k":                 {"inspect k", 0},
	} {
		if got, flags := render(table, line), table.Lookup(words(line)[0]).Flags; got != want.effects || flags != want.flags {
			t.Errorf("%s: got %q with flags %b, want %+v", line, got, flags, want)
		}
	}
	if !maps.Equal(before, Builtin().specs) {
		t.Error("Learn changed the built-in table")
	}
	if table.ExpireOptions() || Builtin().ExpireOptions() {
		t.Error("PEXPIRE's options are assumed of Redis 6.2, or of an unknown one")
	}
	conn := harness.Connect(t, harness.StartRedis(t).Addr)
	if want := !conn.Do("PEXPIRE", "k", "1", "LT").IsError(); Learn(describe(conn)).ExpireOptions() != want {
		t.Errorf("PEXPIRE's options were not learnt from Redis, which has them: %v", want)
	}
}
