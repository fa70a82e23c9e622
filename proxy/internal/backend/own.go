package backend

import (
	"strings"
	"time"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/history"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// This file holds the replies to the proxy's own commands. The backends check
// the client's rights first.

// AppendHelp answers TTI.HELP.
func AppendHelp(dst []byte) []byte {
	lines := []string{
		"TTI.INFO <key>",
		"    The key's rule, window, time left and hard deadline, and whether it is cached.",
		"TTI.WHY <key>",
		"    Whether the key is alive, or else why and when it ended, if that is known.",
		"TTI.PEEK <read command> [<arg> ...]",
		"    Run the read without renewing its keys.",
		"TTI.RULES",
		"    The rules in force, in order.",
		"TTI.RELOAD",
		"    Read the rules from the configuration file again.",
		"TTI.CONFIG GET <pattern> [<pattern> ...] | SET <name> <value> [<name> <value> ...]",
		"    Read or change the settings of the local engine.",
		"TTI.HELP",
		"    Print this help.",
	}
	dst = redcon.AppendArray(dst, len(lines))
	for _, line := range lines {
		dst = redcon.AppendString(dst, line)
	}
	return dst
}

// AppendRules answers TTI.RULES.
func (e *Env) AppendRules(dst []byte) []byte {
	dst = redcon.AppendArray(dst, e.Rules.Len())
	for i := range e.Rules.Len() {
		dst = redcon.AppendBulkString(dst, e.Rules.Rule(i).String())
	}
	return dst
}

// AppendReload does TTI.RELOAD and answers it.
func (e *Env) AppendReload(dst []byte) []byte {
	if err := e.Reload(); err != nil {
		return resp.AppendError(dst, "ERR ttiproxy: kept the last good rules: "+err.Error())
	}
	return redcon.AppendOK(dst)
}

// Peeked returns the command inside a TTI.PEEK, or why it may not be there.
func Peeked(table *command.Table, args [][]byte) (spec *command.Spec, failure string) {
	spec = table.Find(args[1:])
	switch {
	case spec != nil && !spec.Accepts(len(args)-1):
		return nil, ErrArity(spec.Name)
	case spec == nil || spec.Role != command.Plain || spec.Is(command.Writes|command.Unvetted) || len(spec.Effects(nil, args[1:])) == 0:
		return nil, "ERR ttiproxy: TTI.PEEK takes only a command that reads keys"
	}
	return spec, ""
}

// KeyInfo is what TTI.INFO tells of a key.
type KeyInfo struct {
	Rule   *ttipolicy.Rule // nil if none matches
	TTL    int64           // as PTTL gives it
	State  ttipolicy.State // Born and Window, where known
	Cached bool
}

// Append answers TTI.INFO.
func (k KeyInfo) Append(dst []byte, p resp.Protocol) []byte {
	var window, deadline, cached int64
	dst = redcon.AppendBulkString(p.AppendMap(dst, 5), "rule")
	if k.Rule == nil {
		dst = p.AppendNull(dst)
	} else {
		dst = redcon.AppendBulkString(dst, k.Rule.String())
		if window = k.Rule.Idle.Milliseconds(); k.Rule.Mode == ttipolicy.Auto {
			window = k.State.Window
		}
		if k.Rule.MaxLife > 0 && k.State.Born > 0 {
			deadline = k.State.Born + k.Rule.MaxLife.Milliseconds()
		}
	}
	if k.Cached {
		cached = 1
	}
	optional := func(dst []byte, n int64) []byte {
		if n == 0 {
			return p.AppendNull(dst)
		}
		return redcon.AppendInt(dst, n)
	}
	dst = optional(redcon.AppendBulkString(dst, "window"), window)
	dst = redcon.AppendInt(redcon.AppendBulkString(dst, "ttl"), k.TTL)
	dst = optional(redcon.AppendBulkString(dst, "deadline"), deadline)
	return redcon.AppendInt(redcon.AppendBulkString(dst, "cached"), cached)
}

// AppendWhy answers TTI.WHY.
func AppendWhy(dst []byte, p resp.Protocol, fate history.Fate) []byte {
	dst = redcon.AppendBulkString(redcon.AppendBulkString(p.AppendMap(dst, 3), "status"), fate.Cause.String())
	if dst = redcon.AppendBulkString(dst, "at"); fate.At == 0 {
		return p.AppendNull(redcon.AppendBulkString(p.AppendNull(dst), "utc"))
	}
	dst = redcon.AppendBulkString(redcon.AppendInt(dst, fate.At), "utc")
	return redcon.AppendBulkString(dst, time.UnixMilli(fate.At).UTC().Format(time.RFC3339))
}

// AppendConfig does TTI.CONFIG on store and answers it. A bad SET changes nothing.
func AppendConfig(dst []byte, p resp.Protocol, store *keyspace.Store, args [][]byte) []byte {
	config := store.Config()
	switch words := args[2:]; {
	case resp.Is(args[1], "get") && len(words) > 0:
		var found []byte
		var count int
		for _, name := range keyspace.SettingNames() {
			for _, pattern := range words {
				if ttipolicy.Match([]byte(strings.ToLower(string(pattern))), []byte(name)) {
					value, _ := config.Get(name)
					found = redcon.AppendBulkString(redcon.AppendBulkString(found, name), value)
					count++
					break
				}
			}
		}
		return append(p.AppendMap(dst, count), found...)
	case resp.Is(args[1], "set") && len(words) > 0 && len(words)%2 == 0:
		for i := 0; i < len(words); i += 2 {
			name := strings.ToLower(string(words[i]))
			if _, known := config.Get(name); !known {
				return resp.AppendError(dst, ErrUnknownSetting(string(words[i])))
			}
			if err := config.Set(name, string(words[i+1])); err != nil {
				return resp.AppendError(dst, ErrBadSetting(name, err.Error()))
			}
		}
		store.Configure(config)
		return redcon.AppendOK(dst)
	}
	return resp.AppendError(dst, "ERR ttiproxy: TTI.CONFIG takes GET <pattern> or SET <name> <value>")
}
