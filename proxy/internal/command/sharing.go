package command

import (
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// vettedSubcommands lists, for each command that has subcommands, those that give one
// reply and leave nothing on the connection. A later Redis may add others that do not.
var vettedSubcommands = map[string]string{
	"acl":      "cat deluser dryrun genpass getuser help list load log save setuser users whoami",
	"command":  "count docs getkeys getkeysandflags help info list",
	"config":   "get help resetstat rewrite set",
	"debug":    "change-repl-id digest digest-value help loadaof object populate reload set-active-expire sleep",
	"function": "delete dump flush help kill list load restore stats",
	"hotkeys":  "get help reset start stop",
	"latency":  "doctor graph help histogram history latest reset",
	"memory":   "doctor help malloc-stats purge stats usage",
	"module":   "help list load loadex unload",
	"object":   "encoding freq help idletime refcount",
	"pubsub":   "channels help numpat numsub shardchannels shardnumsub",
	"script":   "exists flush help kill load show",
	"slowlog":  "get help len reset",
	"xgroup":   "create createconsumer delconsumer destroy help setid",
	"xinfo":    "consumers groups help stream",
}

// Vetted reports whether the proxy knows all that this call does to its connection:
// either it has a Role that accounts for that, or it gives exactly one reply and
// leaves no state. No other call may travel with another client's.
func (s *Spec) Vetted(args [][]byte) bool {
	switch {
	case s.Is(Unvetted):
		return false
	case !s.Accepts(len(args)): // an error for us, but perhaps not for the upstream
		return s.Role == Plain && s.vetted == nil
	case s.vetted == nil || len(args) == 1:
		return true
	}
	return slices.ContainsFunc(s.vetted, func(name string) bool { return resp.Is(args[1], name) })
}

func vettedOf(name string) []string {
	if names, ok := vettedSubcommands[name]; ok {
		return strings.Fields(names)
	}
	return nil
}
