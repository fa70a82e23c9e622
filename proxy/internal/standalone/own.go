package standalone

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
)

// This file answers the proxy's own commands. The one user may run them all.

func ttiInfo(s *session, args [][]byte) error {
	e, _ := s.db.Peek(args[1])
	stamp, _ := e.Stamp()
	if stamp.Born != 0 {
		stamp.Born = s.srv.wall.toWall(stamp.Born)
	}
	rule, _ := s.srv.env.Rule(s.conn.DB, args[1])
	s.out = backend.KeyInfo{Rule: rule, TTL: s.timeOf(e, inMillis), State: stateOf(e.Deadline(), stamp)}.Append(s.out, s.conn.Protocol)
	return nil
}

func ttiPeek(s *session, args [][]byte) error {
	if _, text := backend.Peeked(command.Builtin(), args); text != "" {
		return failure(text)
	}
	read := args[1:]
	b, err := s.srv.commands.resolve(read)
	if err != nil {
		return err
	}
	if !b.spec.Accepts(len(read)) {
		return errArity(b.spec.Name)
	}
	s.peeking = true
	s.execute(b, read)
	s.peeking = false
	return nil
}

func ttiRules(s *session, _ [][]byte) error {
	s.out = s.srv.env.AppendRules(s.out)
	return nil
}

func ttiReload(s *session, _ [][]byte) error {
	s.out = s.srv.env.AppendReload(s.out)
	return nil
}

func ttiConfig(s *session, args [][]byte) error {
	s.out = backend.AppendConfig(s.out, s.conn.Protocol, s.srv.store, args)
	return nil
}

func ttiHelp(s *session, _ [][]byte) error {
	s.out = backend.AppendHelp(s.out)
	return nil
}
