package connstate

import (
	"slices"
	"strconv"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// Tracking is the options of CLIENT TRACKING. The zero value is tracking off.
type Tracking struct {
	On                               bool
	Broadcast, OptIn, OptOut, NoLoop bool

	Redirect int64 // the id of the client that is told, or 0
	Prefixes []string
}

// ParseTracking reads CLIENT TRACKING from its ON or OFF on, or returns Redis's
// error for it. exists reports whether a client has the given id.
func ParseTracking(words [][]byte, exists func(id int64) bool) (t Tracking, failure string) {
	if len(words) == 0 {
		return t, errSyntax
	}
	for i := 1; i < len(words); i++ {
		switch word, more := words[i], i+1 < len(words); {
		case resp.Is(word, "bcast"):
			t.Broadcast = true
		case resp.Is(word, "optin"):
			t.OptIn = true
		case resp.Is(word, "optout"):
			t.OptOut = true
		case resp.Is(word, "noloop"):
			t.NoLoop = true
		case resp.Is(word, "prefix") && more:
			i++
			t.Prefixes = append(t.Prefixes, string(words[i]))
		case resp.Is(word, "redirect") && more:
			i++
			if failure = t.setRedirect(words[i], exists); failure != "" {
				return t, failure
			}
		default:
			return t, errSyntax
		}
	}
	switch t.On = resp.Is(words[0], "on"); {
	case t.On:
		return t, ""
	case resp.Is(words[0], "off"):
		return Tracking{}, ""
	}
	return t, errSyntax
}

func (t *Tracking) setRedirect(word []byte, exists func(id int64) bool) (failure string) {
	id, ok := resp.ParseInt(word)
	switch {
	case t.Redirect != 0:
		return "ERR A client can only redirect to a single other client"
	case !ok:
		return "ERR value is not an integer or out of range"
	case !exists(id):
		return "ERR The client ID you want redirect to does not exist"
	}
	t.Redirect = id
	return ""
}

// Conflict returns Redis's error if the options conflict with each other or with
// those in force, and otherwise "".
func (t Tracking) Conflict(old Tracking) (failure string) {
	const mustDisable = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !t.On:
	case !t.Broadcast && len(t.Prefixes) > 0:
		return "ERR PREFIX option requires BCAST mode to be enabled"
	case old.On && old.Broadcast != t.Broadcast:
		return "ERR You can't switch BCAST mode on/off" + mustDisable
	case t.Broadcast && (t.OptIn || t.OptOut):
		return "ERR OPTIN and OPTOUT are not compatible with BCAST"
	case t.OptIn && t.OptOut:
		return "ERR You can't specify both OPTIN mode and OPTOUT mode"
	case t.OptIn && old.OptOut || t.OptOut && old.OptIn:
		return "ERR You can't switch OPTIN/OPTOUT mode" + mustDisable
	}
	return ""
}

// Change returns the change that puts t in force. Prefixes add up until tracking
// is turned off.
func (t Tracking) Change() Change {
	return func(s *State) {
		old := s.Tracking.Prefixes
		if s.Tracking = t; !t.Broadcast {
			return
		}
		added := t.Prefixes
		if len(added) == 0 {
			added = []string{""}
		}
		s.Tracking.Prefixes = slices.Compact(slices.Sorted(slices.Values(slices.Concat(added, old))))
	}
}

// words returns the command that gives a new connection these options.
func (t Tracking) words() []string {
	words := []string{"CLIENT", "TRACKING", "ON"}
	for i, set := range [...]bool{t.Broadcast, t.OptIn, t.OptOut, t.NoLoop} {
		if set {
			words = append(words, [...]string{"BCAST", "OPTIN", "OPTOUT", "NOLOOP"}[i])
		}
	}
	if t.Redirect != 0 {
		words = append(words, "REDIRECT", strconv.FormatInt(t.Redirect, 10))
	}
	if slices.Contains(t.Prefixes, "") {
		return words // it covers every key, and Redis refuses prefixes that overlap
	}
	for _, prefix := range t.Prefixes {
		words = append(words, "PREFIX", prefix)
	}
	return words
}
