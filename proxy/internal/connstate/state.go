// Package connstate defines the settings that a client can give its connection,
// for both backends.
//
// A command is parsed into a [Change], which is applied separately: the relay must
// wait for Redis's consent, or for EXEC, where the standalone engine need not.
package connstate

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// State is the settings of one connection. Start with [New].
type State struct {
	DB                  int
	Protocol            resp.Protocol
	Name                string
	LibName, LibVersion string
	NoTouch             bool
	Tracking            Tracking

	replies    replyMode
	neverTouch bool // nothing turns NoTouch off
}

// New returns the state of a new connection to database db. With neverTouch, it is under
// CLIENT NO-TOUCH ON for good.
func New(db int, neverTouch bool) State {
	return State{DB: db, Protocol: resp.RESP2, NoTouch: neverTouch, neverTouch: neverTouch}
}

// Reset does what RESET does. As in Redis, the client's library stays, and a
// CLIENT REPLY SKIP before it still takes its reply away.
func (s *State) Reset(db int) {
	old := *s
	*s = New(db, old.neverTouch)
	s.LibName, s.LibVersion = old.LibName, old.LibVersion
	if old.replies == skipThisReply {
		s.replies = skipThisReply
	}
}

// Peeks reports whether CLIENT NO-TOUCH keeps a command's reads from being uses.
func (s *State) Peeks(spec *command.Spec) bool { return s.NoTouch && spec.Name != "touch" }

// A replyMode is where a connection stands with CLIENT REPLY.
type replyMode uint8

const (
	repliesOn replyMode = iota
	repliesOff
	skipNextReply
	skipThisReply
)

// BeginCommand must be called once for each command that the client sends.
func (s *State) BeginCommand() {
	switch s.replies {
	case skipNextReply:
		s.replies = skipThisReply
	case skipThisReply:
		s.replies = repliesOn
	}
}

// Muted reports whether the present command gets no reply.
func (s *State) Muted() bool { return s.replies != repliesOn }
