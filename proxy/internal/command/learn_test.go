package command

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func keyAt(index int, flags string) KeySpec {
	return KeySpec{strings.Fields(flags), Index(index), Range{Step: 1}}
}

func entry(name string, arity int, flags string, keys ...KeySpec) Description {
	return Description{Name: name, Arity: arity, Flags: strings.Fields(flags), KeySpecs: keys}
}

func container(name string, subcommands ...Description) Description {
	return Description{Name: name, Arity: -2, Subcommands: subcommands}
}

func legacy(name string, arity int, flags string, first, last, step int) Description {
	return Description{Name: name, Arity: arity, Flags: strings.Fields(flags), FirstKey: first, LastKey: last, Step: step}
}

type outcome struct {
	effects string
	flags   Flags
}

func wantOutcomes(t *testing.T, table *Table, wants map[string]outcome) {
	t.Helper()
	for line, want := range wants {
		if got := (outcome{render(table, line), table.Find(words(line)).Flags}); got != want {
			t.Errorf("%s: got %+v, want %+v", line, got, want)
		}
	}
}

func TestLearnKeySpecs(t *testing.T) {
	wantOutcomes(t, Learn([]Description{
		entry("card", -3, "readonly movablekeys", KeySpec{[]string{"RO", "access"}, Index(1), KeyCount{First: 1, Step: 1}}),
		entry("each", 6, "write", keyAt(1, "RO"), keyAt(2, "RW delete"), keyAt(3, "RW insert"), keyAt(4, "OW update"), keyAt(5, "RM delete")),
		entry("half", -2, "readonly", KeySpec{[]string{"RO"}, Keyword{"FROM", 1}, Range{-1, 1, 2}}),
		entry("back", -2, "write", KeySpec{[]string{"RW", "incomplete"}, Keyword{"KEYS", -2}, Range{-1, 1, 0}}),
		entry("vague", -2, "write", keyAt(1, "OW"), KeySpec{Flags: []string{"OW"}}),
		entry("module.get", 2, "readonly", keyAt(1, "RW access update")),
		entry("module.call", 2, "", keyAt(1, "RW access update")),
		entry("shout", 2, "write", keyAt(1, "not_key")),
		entry("mixed", 3, "write no_multi", keyAt(1, "not_key"), keyAt(2, "OW")),
	}), map[string]outcome{
		"card 2 a b LIMIT 1":   {"read a, read b", 0},
		"card 3 a b":           {"", 0},
		"each a b c d e":       {"read a, modify b, write c, write d, delete e", Writes},
		"half x from a b 0 0":  {"read a, read b", 0},
		"half a b":             {"", 0},
		"back keys x keys a b": {"write a, write b", Writes | Scripted},
		"vague a b":            {"write a", Writes | Scripted},
		"module.get k":         {"read k", 0},
		"module.call k":        {"run k", Writes | Unvetted},
		"shout c":              {"inspect c", Writes | Channels | Unvetted},
		"mixed c k":            {"write k", Writes | NoMulti},
	})
}

func TestLearnSubcommands(t *testing.T) {
	wantOutcomes(t, Learn([]Description{
		container("himport", entry("himport|prepare", -4, "denyoom"), entry("himport|set", -5, "write denyoom", keyAt(2, "OW update"))),
		container("tree", entry("tree|help", 2, ""), entry("tree|get", 3, "readonly", keyAt(2, "RO access"))),
		container("object", entry("object|later", 4, "readonly", keyAt(3, "RO")), entry("object|freq", 3, "write", keyAt(2, "OW"))),
	}), map[string]outcome{
		"himport PREPARE u name": {"", Grows | Unvetted},
		"himport SET k u alice":  {"write k", Writes | Grows | Unvetted},
		"himport other k":        {"", Unvetted},
		"himport":                {"", Unvetted},
		"tree get k":             {"read k", 0},
		"object later x k":       {"inspect k", 0},
		"object freq k":          {"inspect k", 0},
	})
}

func TestTheUpstreamsArityCounts(t *testing.T) {
	table := Learn([]Description{
		legacy("move", -3, "write", 1, 1, 1), legacy("hsetex", -5, "write denyoom", 1, 1, 1), legacy("get", -2, "readonly", 1, 1, 1),
		legacy("expire", 3, "write", 1, 1, 1), legacy("setex", -4, "write", 1, 1, 1), entry("multi", -1, "no_multi"),
	})
	wantOutcomes(t, table, map[string]outcome{
		"move k 1 REPLACE": {"leave k, write k in 1 inheriting", Writes},
		"move k":           {"", Writes},
		"hsetex k 9 f v":   {"write k", Writes | Grows},
		"hsetex k 9 f":     {"", Writes | Grows},
		"get k":            {"read k", Cacheable},
		"get k later":      {"read k", 0},
		"expire k 1 NX":    {"expire k", Writes},
		"multi":            {"", NoMulti},
	})
	if !effects(table, words("setex k 9 v later"))[0].TTL.Conditional {
		t.Error("an unknown option is taken to set no condition")
	}
	if args := words("multi later"); table.Find(args).Vetted(args) {
		t.Error("the proxy acts on a call whose syntax it does not know")
	}
}

func TestNoDescriptionPointsOutsideACall(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	numbers := []int{math.MinInt, -5, -2, -1, -1, 0, 0, 1, 1, 1, 2, 3, 5, maxPosition, math.MaxInt}
	n := func() int { return numbers[random.IntN(len(numbers))] }
	pool := words(`"" k 0 1 2 -1 9223372036854775807 streams store keys db ex persist enx byint`)
	names := append(slices.Sorted(maps.Keys(Builtin().specs)), "new")
	for range 100 {
		var described []Description
		for _, name := range names {
			d := legacy(name, n(), "write", n(), n(), n())
			for range random.IntN(3) {
				d.KeySpecs = append(d.KeySpecs, KeySpec{
					Begin: []Begin{nil, Index(n()), Keyword{"k", n()}}[random.IntN(3)],
					Find:  []Find{nil, Range{n(), n(), n()}, KeyCount{n(), n(), n()}}[random.IntN(3)],
				})
			}
			described = append(described, d)
		}
		table := Learn(described)
		for _, name := range names {
			for args := words(name); len(args) < 10; args = append(args, pool[random.IntN(len(pool))]) {
				got := effects(table, args)
				for i, e := range got {
					if e.Key < 1 || e.Key >= len(args) || e.TTL.At >= len(args) || e.Action == Leave && i+1 == len(got) {
						t.Fatalf("%q: %+v", args, got)
					}
				}
			}
		}
	}
}
