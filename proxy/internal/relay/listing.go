package relay

import (
	"slices"
	"strconv"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// list handles KEYS, SCAN and RANDOMKEY, from whose replies records are hidden.
func (s *session) list(c call) {
	hide := facade.Keys
	switch c.spec.Role {
	case command.Scan:
		if s.relay.cluster && s.tx == nil {
			s.scanCluster(c)
			return
		}
		hide = func(reply resp.Reply) resp.Reply { return facade.Scan(reply, nil) }
	case command.RandomKey:
		hide = facade.RandomKey
	}
	if !s.fanOut(c, hide) {
		r := s.forward(c.Raw)
		r.pure, r.finish = true, hide
		s.submit(r)
	}
}

func (s *session) scanCluster(c call) {
	nodes := s.relay.primaries
	cursor, err := strconv.ParseUint(string(c.Args[1]), 10, 64)
	if err != nil || len(nodes) == 0 {
		s.submit(s.forward(c.Raw)) // for the error
		return
	}
	index, position := cluster.SplitCursor(cursor, len(nodes))
	words := slices.Clone(c.Args)
	words[1] = strconv.AppendUint(nil, position, 10)
	r := s.forward(resp.AppendCommand(nil, words...))
	r.node = nodes[index]
	r.finish = func(reply resp.Reply) resp.Reply {
		return facade.Scan(reply, func(position uint64) uint64 { return cluster.NextCursor(index, position, len(nodes)) })
	}
	s.submit(r)
}
