package cluster

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

// Split divides a command of several slots into one for each, and says how to merge
// their replies. parts is nil if the command's words do not come out even.
func Split(spec *command.Spec, args [][]byte) (parts [][][]byte, merge Merger) {
	step := spec.KeyStep()
	if (len(args)-1)%step != 0 {
		return nil, nil
	}
	var partOfKey []int
	bySlot := make(map[int]int)
	for words := range slices.Chunk(args[1:], step) {
		s := slot.Of(words[0])
		if _, known := bySlot[s]; !known {
			bySlot[s] = len(parts)
			parts = append(parts, [][]byte{args[0]})
		}
		parts[bySlot[s]] = append(parts[bySlot[s]], words...)
		partOfKey = append(partOfKey, bySlot[s])
	}
	switch spec.Spread {
	case command.SplitCount:
		return parts, unlessFailed(addUp)
	case command.SplitValues:
		return parts, Interleave(partOfKey)
	}
	return parts, unlessFailed(firstPart)
}

// FanOut returns how to merge the replies to a command that every primary must run,
// and nil for any other.
func FanOut(spec *command.Spec, args [][]byte) Merger {
	switch {
	case spec.Spread == command.AllCount:
		return unlessFailed(addUp)
	case spec.Spread == command.AllAgree:
		return unlessFailed(firstPart)
	case spec.Spread == command.AllValues:
		return unlessFailed(concatenate)
	case spec.Role == command.RandomKey:
		return unlessFailed(anyKey)
	case spec.Name == "config" && EventFlags(args) != nil:
		return unlessFailed(firstPart)
	case spec.Role != command.Script:
		return nil
	}
	switch sub := args[1]; {
	case resp.Is(sub, "load") || resp.Is(sub, "flush") || resp.Is(sub, "delete") || resp.Is(sub, "restore"):
		return unlessFailed(firstPart)
	case resp.Is(sub, "exists"):
		return unlessFailed(everywhere)
	case resp.Is(sub, "kill"):
		return killedAnywhere
	}
	return nil
}

// EventFlags returns the value that a call of CONFIG sets notify-keyspace-events to, or nil.
func EventFlags(args [][]byte) *string {
	for i := 2; i+1 < len(args) && resp.Is(args[1], "set"); i += 2 {
		if resp.Is(args[i], "notify-keyspace-events") {
			return new(string(args[i+1]))
		}
	}
	return nil
}
