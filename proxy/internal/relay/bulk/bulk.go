// Package bulk takes the large values out of a command, so that planning never copies them.
//
// A short token stands for each. It survives whatever a plan does to the command, and the value
// takes its place again as the plan is written to Redis.
package bulk

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"iter"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	leastLifted = 8 << 10
	indexDigits = 9
)

var (
	// No client knows the stem, and a token never leaves the proxy.
	stem  = rand.Text()
	start = fmt.Appendf(nil, "$%d\r\n%s", len(stem)+indexDigits, stem)
)

// A Table has the values of one client's commands. The zero value is empty.
type Table struct {
	values [][]byte // in wire form
}

// Lift returns cmd, which is Stable, with tokens for its large values. If it has none, one token
// stands for all of its Raw. spec is nil for an unknown command. Keys stay, and so does the first
// argument, which may be a script.
func (t *Table) Lift(cmd *resp.Command, spec *command.Spec) *resp.Command {
	switch {
	case spec != nil && (spec.Role != command.Plain || !spec.Accepts(len(cmd.Args))):
		return cmd
	case !slices.ContainsFunc(cmd.Args, func(word []byte) bool { return len(word) >= leastLifted }):
		return &resp.Command{Raw: redcon.AppendBulk(nil, t.token(cmd.Raw)), Args: cmd.Args, Followed: cmd.Followed, Stable: true}
	}
	stays := map[int]bool{0: true, 1: true}
	if spec != nil {
		for _, effect := range spec.Effects(nil, cmd.Args) {
			if len(cmd.Args[effect.Key]) >= leastLifted {
				stays[effect.Key] = true
			}
		}
	}
	words := slices.Clone(cmd.Args)
	_, run, _ := resp.Reply(cmd.Raw).Elements()
	for i, word := range words {
		var value []byte
		if value, run = resp.Cut(run); len(word) >= leastLifted && !stays[i] {
			words[i] = t.token(value)
		}
	}
	return &resp.Command{Raw: resp.AppendCommand(nil, words...), Args: words, Followed: cmd.Followed, Stable: true}
}

func (t *Table) token(value []byte) []byte {
	t.values = append(t.values, value)
	return fmt.Appendf(nil, "%s%0*d", stem, indexDigits, len(t.values)-1)
}

// Pieces yields what to send for wire, and whether each piece is a value. t may be nil.
func (t *Table) Pieces(wire []byte) iter.Seq2[[]byte, bool] {
	return func(yield func([]byte, bool) bool) {
		for t != nil && len(t.values) > 0 {
			before, after, found := bytes.Cut(wire, start)
			if !found {
				break
			}
			index := 0
			for _, digit := range after[:indexDigits] {
				index = 10*index + int(digit-'0')
			}
			if wire = after[indexDigits+len("\r\n"):]; !yield(before, false) || !yield(t.values[index], true) {
				return
			}
		}
		yield(wire, false)
	}
}
