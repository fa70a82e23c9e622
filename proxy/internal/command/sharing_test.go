package command

import (
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestVetted(t *testing.T) {
	for line, want := range map[string]bool{
		"get k": true, "get": true, "config GET x": true, "object encoding k": true, "command": true, "multi": true,
		"config later": false, "object later k": false, "script debug yes": false, "debug protocol push": false,
		"shutdown": false, "multi later": false, "select 1 2": false, "config": false,
	} {
		if args := words(line); Builtin().Lookup(args[0]).Vetted(args) != want {
			t.Errorf("%s: want vetted to be %v", line, want)
		}
	}
}

// A subcommand that is missing from the list costs its client a connection for life.
func TestEverySubcommandOfRedisIsDecided(t *testing.T) {
	redis := harness.Connect(t, harness.StartRedis(t).Addr)
	var seen int
	for _, entry := range redis.Must("COMMAND").Elems {
		if len(entry.Elems) < 10 {
			t.Skip("before 7.0, Redis lists no subcommands")
		}
		spec := Builtin().Lookup([]byte(entry.Elems[0].Text))
		if spec == nil || spec.Role == Client || spec.Role == Cluster {
			continue
		}
		for _, sub := range entry.Elems[9].Elems {
			name := strings.Replace(sub.Elems[0].Text, "|", " ", 1)
			if seen++; spec.Vetted(words(name+" x x")) != (name != "script debug") {
				t.Errorf("%s is not listed as it should be", name)
			}
		}
	}
	if seen == 0 {
		t.Error("found no subcommand")
	}
}
