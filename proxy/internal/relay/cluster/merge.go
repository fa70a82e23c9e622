package cluster

import (
	"bytes"
	"math/rand/v2"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A Merger adds to dst the one reply that stands for those of a command's parts.
type Merger func(dst []byte, parts []resp.Reply) []byte

// unlessFailed answers with the first error among the parts, if there is one.
func unlessFailed(merge Merger) Merger {
	return func(dst []byte, parts []resp.Reply) []byte {
		if i := slices.IndexFunc(parts, resp.Reply.IsError); i >= 0 {
			return append(dst, parts[i]...)
		}
		return merge(dst, parts)
	}
}

// Interleave merges arrays by taking, for each place, the next element of the given part.
func Interleave(partOf []int) Merger {
	return unlessFailed(func(dst []byte, parts []resp.Reply) []byte {
		runs := make([][]byte, len(parts))
		for i, part := range parts {
			_, runs[i], _ = part.Elements()
		}
		dst = redcon.AppendArray(dst, len(partOf))
		for _, i := range partOf {
			var element resp.Reply
			element, runs[i] = resp.Cut(runs[i])
			dst = append(dst, element...)
		}
		return dst
	})
}

func firstPart(dst []byte, parts []resp.Reply) []byte { return append(dst, parts[0]...) }

func addUp(dst []byte, parts []resp.Reply) []byte {
	var sum int64
	for _, part := range parts {
		n, _ := part.Int()
		sum += n
	}
	return redcon.AppendInt(dst, sum)
}

func concatenate(dst []byte, parts []resp.Reply) []byte {
	var total int
	var all []byte
	for _, part := range parts {
		n, run, _ := part.Elements()
		total, all = total+n, append(all, run...)
	}
	return append(redcon.AppendArray(dst, total), all...)
}

func anyKey(dst []byte, parts []resp.Reply) []byte {
	if found := slices.DeleteFunc(slices.Clone(parts), resp.Reply.IsNull); len(found) > 0 {
		parts = found
	}
	return append(dst, parts[rand.IntN(len(parts))]...)
}

// everywhere merges SCRIPT EXISTS: a script exists only if every node has it.
func everywhere(dst []byte, parts []resp.Reply) []byte {
	merged := bytes.Clone(parts[0]) // arrays of :0 and :1 line up byte for byte
	for _, part := range parts[1:] {
		for i := range min(len(merged), len(part)) {
			merged[i] = min(merged[i], part[i])
		}
	}
	return append(dst, merged...)
}

// killedAnywhere merges SCRIPT KILL, for which only the busy nodes count.
func killedAnywhere(dst []byte, parts []resp.Reply) []byte {
	if busy := slices.DeleteFunc(slices.Clone(parts), func(part resp.Reply) bool { return part.HasCode("NOTBUSY") }); len(busy) > 0 {
		parts = busy
	}
	return unlessFailed(firstPart)(dst, parts)
}
