package endpoint

import (
	"bytes"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

// callsOf returns calls in which every word but the keywords and counts is distinct.
func callsOf(d command.Description) (calls [][]string) {
	least := max(d.Arity, -d.Arity)
	for length := least; length <= least+6 && (length == least || d.Arity < 0); length++ {
		for _, count := range []string{"1", "2"} {
			call := strings.Split(d.Name, "|")
			for len(call) < length {
				call = append(call, "w"+strconv.Itoa(len(call)))
			}
			for _, k := range d.KeySpecs {
				index, _ := k.Begin.(command.Index)
				if counted, ok := k.Find.(command.KeyCount); ok {
					call[int(index)+counted.CountAt] = count
				}
				if keyword, ok := k.Begin.(command.Keyword); ok && 0 < keyword.From && keyword.From+2 < length {
					call[keyword.From] = keyword.Word
				}
			}
			calls = append(calls, call)
		}
	}
	return calls
}

// Each of the server's commands is learnt under another name, as if it were new.
func TestLearntKeysAgreeWithRedis(t *testing.T) {
	redis := harness.StartRedis(t)
	conn := harness.Connect(t, redis.Addr)
	described, err := open(t, Options{URL: redis.URL()}).Commands(t.Context(), redis.Addr, Credentials{})
	harness.Check(t, err)
	renamed := slices.Clone(described)
	for i, d := range renamed {
		renamed[i].Name = "new." + d.Name
		described = append(described, d.Subcommands...)
	}
	table, compared := command.Learn(renamed), map[string]bool{}
	for _, d := range described {
		partial := slices.ContainsFunc(d.KeySpecs, func(k command.KeySpec) bool {
			return k.Begin == nil || slices.Contains(k.Flags, "incomplete")
		})
		if partial || d.KeySpecs == nil && slices.Contains(d.Flags, "movablekeys") {
			continue
		}
		for _, call := range callsOf(d) {
			want := conn.Do(append([]string{"COMMAND", "GETKEYS"}, call...)...)
			if len(want.Elems) == 0 {
				continue
			}
			args := bytes.Fields([]byte("new." + strings.Join(call, " ")))
			got := map[string]command.Action{}
			for _, e := range table.Find(args).Effects(nil, args) {
				got[call[e.Key]] = e.Action
			}
			if keys := slices.Sorted(maps.Keys(got)); !slices.Equal(keys, slices.Compact(slices.Sorted(slices.Values(want.Strings())))) {
				t.Errorf("%s: got %v, Redis %v", call, keys, want)
			}
			compared[d.Name] = true
			// A key that the built-in table knows may be created must be given a TTL.
			args[0] = []byte(call[0])
			if known := command.Builtin().Find(args); known != nil && d.Name != "xgroup|destroy" && d.Name != "xgroup|delconsumer" {
				for _, e := range known.Effects(nil, args) {
					if action, found := got[call[e.Key]]; found && e.Action == command.Write && action != command.Write {
						t.Errorf("%s: word %d has action %d", call, e.Key, action)
					}
				}
			}
		}
	}
	wanted := []string{"get", "mset", "blpop"}
	if slices.ContainsFunc(described, func(d command.Description) bool { return d.KeySpecs != nil }) {
		wanted = append(wanted, "eval", "zunionstore", "xread", "georadius", "object|freq")
	}
	for _, name := range wanted {
		if !compared[name] {
			t.Errorf("%s was not compared", name)
		}
	}
}

// treeOf reads words as a reply, in which "[" and "]" enclose an array.
func treeOf(words []string) (tree []any, rest []string) {
	for len(words) > 0 {
		word := words[0]
		words = words[1:]
		switch n, err := strconv.ParseInt(word, 10, 64); {
		case word == "]":
			return tree, words
		case word == "[":
			var inner []any
			inner, words = treeOf(words)
			tree = append(tree, inner)
		case err == nil:
			tree = append(tree, n)
		default:
			tree = append(tree, word)
		}
	}
	return tree, nil
}

func FuzzCommands(f *testing.F) {
	entry := func(name, begin, find string) string {
		return "[ " + name + " -1 [ write ] 1 -1 1 [ ] [ ] [ [ flags [ RW ] begin_search [ type " + begin + " ] ] find_keys [ type " + find + " ] ] ] ] "
	}
	f.Add(entry("c", "index spec [ index 1", "keynum spec [ keynumidx 0 firstkey 1 keystep 1")+"]", "c 2 a b")
	f.Add(entry("set", "keyword spec [ keyword K startfrom -2", "range spec [ lastkey -1 keystep 1 limit 2")+"]", "set k")
	f.Add("[ c -2 [ ] 0 0 0 [ ] [ ] [ ] [ "+entry("c|s", "index spec [ index 2", "range spec [ lastkey 0 keystep 1"), "c s k")
	f.Fuzz(func(t *testing.T, reply, call string) {
		tree, _ := treeOf(strings.Fields(reply))
		described, _ := describeCommands(tree)
		args := append(bytes.Fields([]byte(call)), []byte("last"))
		if spec := command.Learn(described).Find(args); spec != nil {
			for _, e := range spec.Effects(nil, args) {
				if e.Key < 1 || e.Key >= len(args) || e.TTL.At >= len(args) {
					t.Fatalf("%+v lies outside the call", e)
				}
			}
		}
	})
}
