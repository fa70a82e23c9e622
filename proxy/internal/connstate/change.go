package connstate

import (
	"fmt"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// Redis's wording, which client libraries match on.
const (
	errSyntax       = "ERR syntax error"
	errSpecialChars = " cannot contain spaces, newlines or special characters."
	errClientName   = "ERR Client names" + errSpecialChars
)

// A Change is a parsed command that sets part of a State. It holds nothing of the
// command's bytes. The parsers below take a command's words after its subcommand,
// and return a nil Change with Redis's error if they are wrong.
type Change func(*State)

// Apply makes the change.
func (s *State) Apply(change Change) { change(s) }

// Select returns the change that SELECT makes. Only the backend knows which
// databases exist.
func Select(db int) Change { return func(s *State) { s.DB = db } }

// ParseName reads CLIENT SETNAME.
func ParseName(word []byte) (change Change, failure string) {
	if !printable(word) {
		return nil, errClientName
	}
	name := string(word)
	return func(s *State) { s.Name = name }, ""
}

// ParseInfo reads CLIENT SETINFO.
func ParseInfo(attribute, word []byte) (change Change, failure string) {
	value := string(word)
	switch {
	case !resp.Is(attribute, "lib-name") && !resp.Is(attribute, "lib-ver"):
		return nil, fmt.Sprintf("ERR Unrecognized option '%s'", attribute)
	case !printable(word):
		return nil, "ERR " + string(attribute) + errSpecialChars
	case resp.Is(attribute, "lib-name"):
		return func(s *State) { s.LibName = value }, ""
	}
	return func(s *State) { s.LibVersion = value }, ""
}

// ParseNoTouch reads CLIENT NO-TOUCH.
func ParseNoTouch(word []byte) (change Change, failure string) {
	on := resp.Is(word, "on")
	if !on && !resp.Is(word, "off") {
		return nil, errSyntax
	}
	return func(s *State) { s.NoTouch = on || s.neverTouch }, ""
}

// ParseReply reads CLIENT REPLY. Its reply is OK, unless the state is then Muted.
func ParseReply(word []byte) (change Change, failure string) {
	switch {
	case resp.Is(word, "on"):
		return func(s *State) { s.replies = repliesOn }, ""
	case resp.Is(word, "off"):
		return func(s *State) { s.replies = repliesOff }, ""
	case !resp.Is(word, "skip"):
		return nil, errSyntax
	}
	return func(s *State) {
		if s.replies != repliesOff {
			s.replies = skipNextReply
		}
	}, ""
}

func printable(word []byte) bool {
	for _, c := range word {
		if c < '!' || c > '~' {
			return false
		}
	}
	return true
}
