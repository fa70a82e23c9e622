package connstate

import (
	"fmt"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A Hello is a parsed HELLO command.
type Hello struct {
	Protocol       resp.Protocol // 0 keeps the current one
	Auth           bool
	User, Password []byte // point into the command
	SetName        bool
	Name           string
}

// ParseHello reads a whole HELLO command, or returns Redis's error for it.
func ParseHello(args [][]byte) (h Hello, failure string) {
	if len(args) > 1 {
		version, ok := resp.ParseInt(args[1])
		switch {
		case !ok:
			return h, "ERR Protocol version is not an integer or out of range"
		case version != 2 && version != 3:
			return h, "NOPROTO unsupported protocol version"
		}
		h.Protocol = resp.Protocol(version)
	}
	for i := 2; i < len(args); i++ {
		switch left := len(args) - i - 1; {
		case resp.Is(args[i], "auth") && left >= 2:
			h.Auth, h.User, h.Password = true, args[i+1], args[i+2]
			i += 2
		case resp.Is(args[i], "setname") && left >= 1:
			if i++; !printable(args[i]) {
				return h, errClientName
			}
			h.SetName, h.Name = true, string(args[i])
		default:
			return h, fmt.Sprintf("ERR Syntax error in HELLO option '%s'", args[i])
		}
	}
	return h, ""
}

// Change returns what h changes once its login, if any, has succeeded.
func (h Hello) Change() Change {
	protocol, setName, name := h.Protocol, h.SetName, h.Name
	return func(s *State) {
		if protocol != 0 {
			s.Protocol = protocol
		}
		if setName {
			s.Name = name
		}
	}
}
