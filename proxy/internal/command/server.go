package command

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// OnlyInspects reports whether a call without keys changes nothing, so that it may be
// sent twice, or past a write that Redis has paused.
func (s *Spec) OnlyInspects(args [][]byte) bool {
	switch s.Name {
	case "ping", "echo", "time", "role", "dbsize", "lastsave", "lolwut", "command", "pubsub", "object", "xinfo":
		return true
	case "config", "slowlog", "latency", "memory", "module", "acl", "script", "function", "client":
		return len(args) > 1 && slices.ContainsFunc(inspectingSubcommands, func(name string) bool { return resp.Is(args[1], name) })
	}
	return false
}

var inspectingSubcommands = []string{
	"get", "len", "help", "latest", "history", "histogram", "doctor", "stats", "list", "exists", "show", "dump",
	"whoami", "users", "getuser", "cat", "dryrun", "getredir", "trackinginfo",
}

// Publishes reports whether the command may send a message, or count its subscribers.
func (s *Spec) Publishes() bool {
	return s.Is(Freeform) || s.Name == "publish" || s.Name == "spublish" || s.Name == "pubsub"
}

// Interrupts reports whether a call is one that Redis takes while a script is running,
// in order to end it.
func (s *Spec) Interrupts(args [][]byte) bool {
	return s.Name == "shutdown" || s.Role == Script && len(args) == 2 && (resp.Is(args[1], "kill") || resp.Is(args[1], "stats"))
}
