package bulk

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

func TestLiftedCommandsAreSentAsTheyCame(t *testing.T) {
	big := strings.Repeat("x", leastLifted)
	var table Table
	for _, tc := range []struct {
		words []string
		stay  int // large words
	}{
		{[]string{"SET", "k", big + "1", "EX", "10"}, 0},
		{[]string{"MSET", "a", big + "2", big + "key", "v", "c", big + "3"}, 1},
		{[]string{"EVAL", big + "script", "1", "k", big + "4"}, 1},
		{[]string{"SCRIPT", "LOAD", big}, 1},
		{[]string{"MODULE.PUT", "k", big + "5"}, 0},
		{append([]string{"RPUSH", "k"}, strings.Split(big, "")...), 0},
	} {
		raw := resp.AppendCommand(nil, tc.words...)
		cmd, _, _ := new(resp.Parser).Next(raw, resp.Limits{MaxBulk: 1 << 20})
		lifted := table.Lift(cmd, command.Builtin().Find(cmd.Args))
		if stay := len(lifted.Raw) / leastLifted; stay != tc.stay || len(lifted.Args) != len(tc.words) {
			t.Errorf("%s keeps %d large words of %d, want %d", tc.words[0], stay, len(lifted.Args), tc.stay)
		}
		ping := resp.AppendCommand(nil, "PING")
		var sent []byte
		for piece := range table.Pieces(slices.Concat(ping, lifted.Raw, ping)) {
			sent = append(sent, piece...)
		}
		if !bytes.Equal(sent, slices.Concat(ping, raw, ping)) {
			t.Errorf("%s is sent as %.100q", tc.words[0], sent)
		}
	}
}
