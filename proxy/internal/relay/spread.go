package relay

import (
	"bytes"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

const errCrossSlot = "CROSSSLOT Keys in request don't hash to the same slot"

func (rl *Relay) slotOfKey(key []byte) int {
	if !rl.cluster {
		return noSlot
	}
	return slot.Of(key)
}

// slotOf returns the slot of a call's first key, and whether all are in it.
func (rl *Relay) slotOf(c call, effects []command.Effect) (first int, same bool) {
	if !rl.cluster || len(effects) == 0 {
		return noSlot, true
	}
	first = slot.Of(c.Args[effects[0].Key])
	return first, !slices.ContainsFunc(effects[1:], func(e command.Effect) bool { return slot.Of(c.Args[e.Key]) != first })
}

// A merger makes one reply of those of several parts, none of which is an error.
type merger func(dst []byte, parts []resp.Reply) []byte

// gather has send start n requests, each with the finish that it is given, and
// answers the client with the first error or else what merge makes of them.
func (s *session) gather(n int, send func(i int, finish func(resp.Reply) resp.Reply), merge merger) {
	parts := make([]resp.Reply, n)
	for i := range parts {
		send(i, func(reply resp.Reply) resp.Reply {
			parts[i] = bytes.Clone(reply)
			return nil
		})
	}
	s.conclude(func(dst []byte) []byte {
		if slices.ContainsFunc(parts, func(part resp.Reply) bool { return len(part) == 0 }) {
			return dst // the session was lost
		}
		if i := slices.IndexFunc(parts, resp.Reply.IsError); i >= 0 {
			return append(dst, parts[i]...)
		}
		return merge(dst, parts)
	})
}

// spread handles c and returns true if it concerns more than one Cluster node.
func (s *session) spread(c call, oneSlot bool) bool {
	switch spread := c.spec.Spread; {
	case c.spec.Name == "role": // the real reply names the replicas
		s.answer(func() []byte { return []byte("*3\r\n$6\r\nmaster\r\n:0\r\n*0\r\n") })
	case !oneSlot && (s.tx != nil || spread == command.OneNode):
		s.refuse(errCrossSlot)
	case !oneSlot:
		s.splitBySlot(c)
	case s.tx != nil:
		return false
	case spread == command.AllCount:
		s.fanOut(c, addUp)
	case spread == command.AllAgree:
		s.fanOut(c, firstPart)
	default:
		return false
	}
	return true
}

func (s *session) fanOut(c call, merge merger) {
	s.fanOutWith(c, merge, func(reply resp.Reply) resp.Reply { return reply })
}

// fanOutWith sends c to every primary, and merges what each makes of their replies.
func (s *session) fanOutWith(c call, merge merger, each func(resp.Reply) resp.Reply) {
	nodes := s.relay.primaries
	if len(nodes) == 0 {
		s.reply(s.relay.unmapped())
		return
	}
	s.gather(len(nodes), func(i int, finish func(resp.Reply) resp.Reply) {
		r := s.forward(c.Raw)
		r.node, r.sweeps = nodes[i], c.spec.Is(command.Sweeps)
		r.finish = func(reply resp.Reply) resp.Reply { return finish(each(reply)) }
		s.submit(r)
	}, merge)
}

func (s *session) splitBySlot(c call) {
	step := c.spec.KeyStep()
	if (len(c.Args)-1)%step != 0 {
		s.refuse(backend.ErrArity(c.spec.Name))
		return
	}
	var groups [][][]byte
	var groupOfKey []int
	bySlot := make(map[int]int)
	for words := range slices.Chunk(c.Args[1:], step) {
		g, known := bySlot[slot.Of(words[0])]
		if !known {
			g = len(groups)
			bySlot[slot.Of(words[0])] = g
			groups = append(groups, [][]byte{c.Args[0]})
		}
		groups[g] = append(groups[g], words...)
		groupOfKey = append(groupOfKey, g)
	}
	merge := firstPart
	switch c.spec.Spread {
	case command.SplitCount:
		merge = addUp
	case command.SplitValues:
		merge = func(dst []byte, parts []resp.Reply) []byte { return interleave(dst, parts, groupOfKey) }
	}
	s.gather(len(groups), func(i int, finish func(resp.Reply) resp.Reply) {
		s.data(c.part(groups[i], finish))
	}, merge)
}

// part returns a call like c with other words.
func (c call) part(words [][]byte, finish func(resp.Reply) resp.Reply) call {
	c.Command, c.finish = &resp.Command{Raw: resp.AppendCommand(nil, words...), Args: words}, finish
	return c
}

// spreadScript handles c and returns true if every node must hear of it.
func (s *session) spreadScript(c call) bool {
	switch sub := c.Args[1]; {
	case s.tx != nil:
		return false
	case resp.Is(sub, "load") || resp.Is(sub, "flush") || resp.Is(sub, "delete") || resp.Is(sub, "restore"):
		s.fanOut(c, firstPart)
	case resp.Is(sub, "exists"):
		s.fanOut(c, everywhere)
	case resp.Is(sub, "kill"):
		var notBusy resp.Reply
		killed := false
		s.fanOutWith(c, func(dst []byte, _ []resp.Reply) []byte {
			if killed {
				return append(dst, okReply...)
			}
			return append(dst, notBusy...)
		}, func(reply resp.Reply) resp.Reply {
			if !reply.HasCode("NOTBUSY") {
				killed = true
				return reply
			}
			notBusy = bytes.Clone(reply)
			return okReply
		})
	default:
		return false
	}
	return true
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

// interleave takes the next element of the given part for each place.
func interleave(dst []byte, parts []resp.Reply, partOf []int) []byte {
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
