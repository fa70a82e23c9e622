package relay

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A Cluster's SCAN cursor has the index of a primary in its low bits, and that
// node's own cursor above them.
const cursorNodeBits = 10

// list handles KEYS, SCAN and RANDOMKEY, from whose replies records are hidden.
func (s *session) list(c call) {
	everyNode := s.relay.cluster && s.tx == nil
	hide, merge := hideRecords, merger(concatenate)
	switch c.spec.Role {
	case command.Scan:
		if everyNode {
			s.scanCluster(c)
			return
		}
		hide = func(reply resp.Reply) resp.Reply { return rewriteScan(reply, nil) }
	case command.RandomKey:
		hide, merge = ownerOfRecord, anyKey
	}
	if everyNode {
		s.fanOutWith(c, merge, hide)
		return
	}
	r := s.forward(c.Raw)
	r.pure, r.finish = true, hide
	s.submit(r)
}

func hideRecords(reply resp.Reply) resp.Reply {
	n, run, ok := reply.Elements()
	if !ok || !bytes.Contains(run, []byte("tti:")) {
		return reply
	}
	var kept []byte
	for len(run) > 0 {
		var name resp.Reply
		name, run = resp.Cut(run)
		if _, isRecord := record.Owner(name.Text()); isRecord {
			n--
		} else {
			kept = append(kept, name...)
		}
	}
	return append(redcon.AppendArray(nil, n), kept...)
}

// ownerOfRecord gives a record's key in its place, which exists as long as it does.
func ownerOfRecord(reply resp.Reply) resp.Reply {
	if key, isRecord := record.Owner(reply.Text()); isRecord && !reply.IsError() {
		return redcon.AppendBulk(nil, key)
	}
	return reply
}

func anyKey(dst []byte, parts []resp.Reply) []byte {
	if found := slices.DeleteFunc(slices.Clone(parts), resp.Reply.IsNull); len(found) > 0 {
		parts = found
	}
	return append(dst, parts[rand.IntN(len(parts))]...)
}

// rewriteScan hides records, and passes the cursor through next unless that is nil.
func rewriteScan(reply resp.Reply, next func(uint64) uint64) resp.Reply {
	n, run, _ := reply.Elements()
	if n != 2 {
		return reply
	}
	cursor, keys := resp.Cut(run)
	if position, err := strconv.ParseUint(string(cursor.Text()), 10, 64); err == nil && next != nil {
		cursor = redcon.AppendBulkUint(nil, next(position))
	}
	return slices.Concat([]byte("*2\r\n"), []byte(cursor), []byte(hideRecords(keys)))
}

func (s *session) scanCluster(c call) {
	nodes := s.relay.primaries
	cursor, err := strconv.ParseUint(string(c.Args[1]), 10, 64)
	if err != nil || len(nodes) == 0 {
		s.submit(s.forward(c.Raw)) // for the error
		return
	}
	index := min(cursor&(1<<cursorNodeBits-1), uint64(len(nodes)-1))
	words := slices.Clone(c.Args)
	words[1] = strconv.AppendUint(nil, cursor>>cursorNodeBits, 10)
	r := s.forward(resp.AppendCommand(nil, words...))
	r.node = nodes[index]
	r.finish = func(reply resp.Reply) resp.Reply {
		return rewriteScan(reply, func(position uint64) uint64 {
			if position == 0 {
				return (index + 1) % uint64(len(nodes))
			}
			return position<<cursorNodeBits | index
		})
	}
	s.submit(r)
}
